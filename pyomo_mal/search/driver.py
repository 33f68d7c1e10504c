"""The one loop: ask, solve, check, store, report, save. It alone adds to the archive and to the bounds."""

import math
import time
from collections.abc import Callable
from dataclasses import fields

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.gate import Gate
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.records.diagnosis import Infeasible, Obstacle, Unbounded
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.running.checkpoint import State
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.runner import Session
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.dispatch import Arrival, Dispatcher, TickBudget
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.result import Summary
from pyomo_mal.search.stages.stage import Script, Scripted, Stage
from pyomo_mal.subsolvers.lp_certificates import find_ray
from pyomo_mal.subsolvers.protocol import Answer, Traits

_GAP_EVERY, _GAP_IDLE = 1.0, 50.0  # seconds between reports of the gap, and as a multiple of what one takes
Memory = Callable[[], dict]  # what a recipe wants back from a checkpoint: arrays, and what JSON can hold


class Driver:
    dispatcher: Dispatcher

    def __init__(self, problem: Problem, session: Session, gate: Gate | None = None, is_aside: bool = False) -> None:
        """A search aside is neither saved nor shown."""
        self.problem, self.session, self.options = problem, session, session.options
        self.gate = gate or Gate(problem, self.options, trust=session.trust)
        self.archive = Archive(problem, np.ones(problem.objectives))
        self.known, self.summary = Knowledge(self.gate, self.archive, self.options), Summary()
        self.memories: list[Memory] = []
        self._next_gap = time.monotonic() + _GAP_EVERY
        self._checkpoint, self._is_aside = None if is_aside else session.checkpoint(problem), is_aside
        self.resumed = None if self._checkpoint is None else self._checkpoint.read()

    def use(self, kit: Kit, traits: Traits, ticks: TickBudget | None = None) -> None:
        """The subsolver that answers from now on."""
        self.known.traits, self.known.is_hard = traits, False
        self.dispatcher = Dispatcher(kit, self.known, self.session, ticks or TickBudget())

    def run(self, stage: Stage, before_each: Callable[[], bool | None] = lambda: None, whole_time: bool = False) -> int:
        """Until the stage has nothing more to ask, or `before_each` gives True. Gives the number of answers."""

        def source() -> Scalarisation | None:
            return None if before_each() else stage.next(self.known)

        count = 0
        for arrival in self.dispatcher.arrivals(source, whole_time):
            for asked, answer in arrival:
                self._absorb(asked, answer)
                stage.update(asked, answer, self.known)
            self._raise_failures(arrival)
            self.report()
            count += len(arrival)
        return count

    def ask(self, asked: Scalarisation) -> None:
        """One subproblem, with all the time that is left."""

        def once() -> Script:
            yield asked

        self.run(Scripted(once()), whole_time=True)

    def offer(self, points: Points, taken: bool = False) -> tuple[Points, np.ndarray]:
        """The points as the gate measures them, and which it lets into the archive."""
        if not len(points):
            return points, np.empty(0, bool)
        points, holds = self.gate.measured(points)
        feasible = points if holds.all() else points[holds]
        self.archive.add(feasible, self.gate.noise(feasible), taken)
        self.known.has_segment = self.known.has_segment or self.archive.has_segment
        return points, holds

    def _absorb(self, asked: Scalarisation, answer: Answer) -> None:
        gate, archive, known, before = self.gate, self.archive, self.known, self.archive.transformed
        points, holds = self.offer(answer.points)
        answer.points, frame = points[holds], archive.frame if len(archive) else None
        if not holds.all() or (known.has_everything and archive.transformed is not before):
            gate.doubt_completeness()
        known.has_everything |= answer.exhaustive
        if answer.caveat:
            gate.caveats[Obstacle(answer.caveat)] = None
        if frame is not None:
            gate.refute(answer.points.transformed, frame)
            if answer.library_bound > answer.bound:
                gate.audit_bound(asked, answer.library_bound, archive.transformed, frame)
            scores = asked.scores(archive.transformed, archive.noise + frame.noise + asked.slack(True))
            archive.mark(answered=[int(scores.argmin())] if scores.min() < np.inf and not asked.heuristic else [])
        gate.admit(asked, answer.bound, known.traits.proves, archive.transformed, frame)

    def _raise_failures(self, arrival: Arrival) -> None:
        for asked, answer in arrival:
            if (j := asked.lone_objective) is None:
                continue
            if answer.unbounded:
                path = self.archive.points.x[:1] if answer.path is None else answer.path
                reached = self.archive.values[:, j].min(initial=math.inf)
                raise Unbounded(j, path, find_ray(self.problem, j, self.session), reached)
            is_proof = self.known.traits.proves and self.gate.trusts_libraries
            if answer.bound == math.inf and not len(self.archive) and is_proof:
                raise Infeasible(self.dispatcher.least_violation(), is_exhaustive=True)
            self.known.doubtful += [] if answer.doubtful is None else [answer.doubtful]

    def counterexamples(self) -> np.ndarray:
        """Points near the archive's that refute a library's bounds, as far as evaluation alone finds them."""
        archive = self.archive
        if not len(archive):
            return archive.points.x
        return self.gate.counterexamples(archive.points.x[archive.taken | ~archive.taken.any()], archive.frame)

    def report(self) -> None:
        """The front may have grown. The user's callback may raise here, to end the solve."""
        if self._is_aside:
            return
        archive, monitor = self.archive, self.session.monitor
        wanted = self.options.points if self.problem.objectives > 1 else 1
        found = int(archive.taken.sum()) if archive.taken.any() and not self.known.takes_all else len(archive)
        monitor.points(min(found, wanted), wanted)
        if (
            time.monotonic() >= self._next_gap
            and len(archive)
            and len(bounds := self.gate.bounds[self.gate.bounds.proven])
        ):
            began = time.monotonic()
            monitor.gap(bounds.gap(archive.transformed, archive.frame)[0])
            self._next_gap = began + max(_GAP_EVERY, _GAP_IDLE * (time.monotonic() - began))
        self.save()
        self.session.on_points()

    def save(self, force: bool = False) -> None:
        if self._checkpoint is not None:
            self._checkpoint.save(self._state, force)

    def _state(self) -> State:
        archive = self.archive
        kept = {f"bounds_{name}": array for name, array in vars(self.gate.bounds).items()}
        kept |= {"answered": archive.answered, "taken": archive.taken, "wanted": self.options.points}
        for memory in self.memories:
            kept |= memory()
        arrays = {name: value for name, value in kept.items() if isinstance(value, np.ndarray)}
        return State(archive.points, {name: kept[name] for name in kept if name not in arrays}, arrays)

    def hand_over(self) -> None:
        """To another recipe, which finds what is known so far as it would in a checkpoint."""
        self.resumed, self.archive = self._state(), Archive(self.problem, np.ones(self.problem.objectives))
        self.known, self.summary, self.memories = Knowledge(self.gate, self.archive, self.options), Summary(), []

    def resume(self, rows: np.ndarray | slice = slice(None)) -> bool:
        """Takes up these points of the checkpoint. True if that is all of them: only then do its marks hold.

        Before version 3 a library's bounds had passed no gate, so they are proven again. Half-spaces had.
        """
        assert self.resumed is not None
        arrays, archive = self.resumed.arrays, self.archive
        points = self.resumed.points[rows]
        points = points[self.gate.measured(points)[1]]  # with the very values that were saved
        archive.add(points, self.gate.noise(points))
        self.known.has_segment = archive.has_segment
        if "bounds_bound" in arrays:
            self.gate.bounds = LowerBounds(*(arrays[f"bounds_{field.name}"] for field in fields(LowerBounds)))
        elif "cut_weights" in arrays:
            self.gate.bounds = LowerBounds.half_spaces(arrays["cut_weights"], arrays["cut_bounds"])
        if len(archive) != len(self.resumed.points):
            self.gate.bounds = self.gate.bounds[self.gate.bounds.proven]
            return False
        if "taken" in arrays:
            archive.mark(np.flatnonzero(arrays["answered"]), np.flatnonzero(arrays["taken"]))
        return True
