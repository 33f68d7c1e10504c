"""The loop of every search: ask a stage, solve, check at the gate, store, report and save.

New points reach the archive through `Driver.offer`, and a subsolver's bounds reach the gate from here. Bounds from
multipliers do not: `Gate.verify` adds them whenever it checks points, for any caller.
"""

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
from pyomo_mal.running.session import Session
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.dispatch import Arrival, Dispatcher, TickBudget
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.result import Summary
from pyomo_mal.search.stages.stage import Script, Scripted, Stage
from pyomo_mal.subsolvers.lp_certificates import find_ray
from pyomo_mal.subsolvers.protocol import Answer, Traits

_GAP_REPORT_SECONDS = 1.0  # the least time between two reports of the gap
_GAP_REPORT_FACTOR = 50.0  # they are also this many times their own duration apart, since a gap can be slow to compute


class Driver:
    """Runs stages against a subsolver, and holds the gate, the archive and the checkpoint of one search."""

    dispatcher: Dispatcher

    def __init__(self, problem: Problem, session: Session, gate: Gate | None = None, is_aside: bool = False) -> None:
        """Reads the checkpoint, if there is one. With `is_aside` the search is auxiliary: neither saved nor shown."""
        self.problem = problem
        self.session = session
        self.options = session.options
        self.gate = gate or Gate(problem, self.options, trust=session.trust)
        self._reset()
        self._next_gap = time.monotonic() + _GAP_REPORT_SECONDS
        self._is_aside = is_aside
        self._checkpoint = None if is_aside else session.checkpoint(problem)
        self.resumed = None if self._checkpoint is None else self._checkpoint.read()

    def _reset(self) -> None:
        """Sets up all that belongs to one recipe. The gate and its bounds belong to the whole solve."""
        self.archive = Archive(self.problem, np.ones(self.problem.objectives))
        self.known = Knowledge(self.gate, self.archive, self.options)
        self.summary = Summary()
        # Gives what the recipe wants back from a checkpoint: its name under "recipe", arrays, and what JSON can hold.
        self.recipe_state: Callable[[], dict] = dict
        self.after_report: Callable[[], None] = lambda: None  # may raise, to end the recipe's search

    def use(self, kit: Kit, traits: Traits, ticks: TickBudget | None = None) -> None:
        """Sets the subsolver that answers from now on, and the work that it may do."""
        self.known.traits = traits
        self.known.is_hard = False
        self.dispatcher = Dispatcher(kit, self.known, self.session, ticks or TickBudget())

    def run(self, stage: Stage, before_each: Callable[[], bool | None] = lambda: None, unlimited: bool = False) -> int:
        """Solves what the stage asks, until it is done or `before_each` returns True. Returns the number of answers.

        With `unlimited`, each subproblem may take all the remaining time.
        """

        def source() -> Scalarisation | None:
            return None if before_each() else stage.next(self.known)

        count = 0
        for arrival in self.dispatcher.arrivals(source, unlimited):
            for asked, answer in arrival:
                self._absorb(asked, answer)
                stage.update(asked, answer, self.known)
            self._raise_failures(arrival)
            self.report()
            count += len(arrival)
        return count

    def ask(self, asked: Scalarisation) -> None:
        """Solves one subproblem, with all the remaining time."""

        def once() -> Script:
            yield asked

        self.run(Scripted(once()), unlimited=True)

    def offer(self, points: Points, taken: bool = False) -> tuple[Points, np.ndarray]:
        """Adds the feasible points to the archive. Returns all as the gate measures them, and which are feasible."""
        if not len(points):
            return points, np.empty(0, bool)
        points, is_feasible = self.gate.measured(points)
        feasible = points if is_feasible.all() else points[is_feasible]
        self.archive.add(feasible, self.gate.noise(feasible), taken)
        self.known.has_segment = self.known.has_segment or self.archive.has_segment
        return points, is_feasible

    def drop_unproven_bounds(self) -> None:
        """Drops the bounds that only steered the search, such as those of heuristics."""
        self.gate.bounds = self.gate.bounds[self.gate.bounds.proven]

    def _absorb(self, asked: Scalarisation, answer: Answer) -> None:
        """Passes an answer's points and bound through the gate, and marks the best point as answered."""
        gate, archive, known = self.gate, self.archive, self.known
        before = archive.transformed
        points, is_feasible = self.offer(answer.points)
        answer.points = points[is_feasible]
        frame = archive.frame if len(archive) else None
        if not is_feasible.all() or (known.has_complete_front and archive.transformed is not before):
            gate.doubt_completeness()
        known.has_complete_front |= answer.exhaustive
        if answer.caveat:
            gate.caveats[Obstacle(answer.caveat)] = None
        if frame is not None:
            gate.refute(answer.points.transformed, frame)
            if answer.library_bound > answer.bound:
                gate.audit_bound(asked, answer.library_bound, archive.transformed, frame)
            slack = archive.noise + frame.noise + asked.slack(has_continuous_variables=True)
            scores = asked.scores(archive.transformed, slack)
            if scores.min() < np.inf and not asked.heuristic:
                archive.mark(answered=[int(scores.argmin())])
        if not gate.has_dual_bounds:  # where multipliers give the bounds, no subsolver's word is needed
            gate.admit(asked, answer.bound, known.traits.proves, archive.transformed, frame)

    def _raise_failures(self, arrival: Arrival) -> None:
        """Raises `Unbounded` or `Infeasible` if the answer for one objective alone says so."""
        for asked, answer in arrival:
            j = asked.lone_objective
            if j is None:
                continue
            if answer.unbounded:
                path = self.archive.points.x[:1] if answer.path is None else answer.path
                reached = self.archive.values[:, j].min(initial=math.inf)
                raise Unbounded(j, path, find_ray(self.problem, j, self.session), reached)
            is_proof = self.known.traits.proves and self.gate.trusts_libraries
            if answer.bound == math.inf and not len(self.archive) and is_proof:
                raise Infeasible(self.dispatcher.least_violation(), is_exhaustive=True)
            if answer.doubtful is not None:
                self.known.doubtful.append(answer.doubtful)

    def counterexamples(self) -> np.ndarray:
        """Returns points near the archive's that refute a library's bounds, as far as evaluation alone finds them."""
        archive = self.archive
        if not len(archive):
            return archive.points.x
        return self.gate.counterexamples(archive.points.x[archive.taken_or_all], archive.frame)

    def report(self) -> None:
        """Shows the progress, saves if that is due, and calls the user's callback, which may raise to end the solve."""
        if self._is_aside:
            return
        archive = self.archive
        wanted = self.options.points if self.problem.objectives > 1 else 1
        found = int(archive.taken.sum()) if archive.taken.any() and not self.known.takes_all else len(archive)
        self.session.monitor.points(min(found, wanted), wanted)
        if time.monotonic() >= self._next_gap and len(archive):
            self._report_gap()
        self.save()
        self.session.on_points()
        self.after_report()

    def _report_gap(self) -> None:
        bounds = self.gate.bounds[self.gate.bounds.proven]
        if not len(bounds):
            return
        began = time.monotonic()
        self.session.monitor.gap(bounds.gap(self.archive.transformed, self.archive.frame)[0])
        self._next_gap = began + max(_GAP_REPORT_SECONDS, _GAP_REPORT_FACTOR * (time.monotonic() - began))

    def save(self, force: bool = False) -> None:
        if self._checkpoint is not None:
            self._checkpoint.save(self._state, force)

    def _state(self) -> State:
        archive = self.archive
        kept = {f"bounds_{name}": array for name, array in vars(self.gate.bounds).items()}
        kept |= {"answered": archive.answered, "taken": archive.taken, "wanted": self.options.points}
        kept |= self.recipe_state()
        arrays = {name: value for name, value in kept.items() if isinstance(value, np.ndarray)}
        return State(archive.points, {name: kept[name] for name in kept if name not in arrays}, arrays)

    def hand_over(self) -> None:
        """Clears the driver for another recipe, which finds the state so far in `resumed`, as from a checkpoint."""
        self.resumed = self._state()
        self._reset()

    def resume(self, rows: np.ndarray | slice = slice(None)) -> bool:
        """Adds these rows of the checkpoint to the archive, and restores its bounds.

        Returns whether the archive now has all the saved points. Only then are their marks restored. Before version 3 a
        library's bounds had passed no gate, so only the half-spaces of such a file are kept.
        """
        assert self.resumed is not None
        arrays = self.resumed.arrays
        archive = self.archive
        points = self.resumed.points[rows]
        points = points[self.gate.measured(points)[1]]  # with the very values that were saved
        archive.add(points, self.gate.noise(points))
        self.known.has_segment = archive.has_segment
        if "bounds_bound" in arrays:
            self.gate.bounds = LowerBounds(*(arrays[f"bounds_{field.name}"] for field in fields(LowerBounds)))
        elif "cut_weights" in arrays:
            self.gate.bounds = LowerBounds.half_spaces(arrays["cut_weights"], arrays["cut_bounds"])
        if len(archive) != len(self.resumed.points):
            self.drop_unproven_bounds()
            return False
        if "taken" in arrays:
            archive.mark(np.flatnonzero(arrays["answered"]), np.flatnonzero(arrays["taken"]))
        return True
