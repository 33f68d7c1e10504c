"""Hands a stage's scalarisations to the subsolver, here or on workers, each with its share of the time."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from statistics import fmean

import numpy as np

from pyomo_mal.mip.libraries import using_library
from pyomo_mal.mip.milp import MilpSettings
from pyomo_mal.mip.parameters import Parameters
from pyomo_mal.mip.waiting import watching
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.lanes import Lanes
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.stopping import is_requested
from pyomo_mal.subsolvers.protocol import Answer, Reply, Subsolver, Task

_SEEDS = 6  # known plans that go with each subproblem
# Jobs for each worker, so that none waits for a slow one whose answer is due first. Hard ones are aimed by the answers
# before them, so fewer of those are asked ahead.
_QUEUED = {False: 3, True: 2}
_OPENING = 2  # subproblems for each objective, its end and that one's tie, which say little of the others
LONE_SHARE = 0.95  # of the time, for a MILP that could have it all: its solution has yet to be made a point
_HEAVY = 50_000  # the work of a subproblem from which weighted sums save more than their misses cost
_MOST_SHARES = 20  # into which the time that is left is cut. With more, no subproblem might finish
_UNEVEN = 2.5  # shares that one may take: subproblems differ much, and one that is cut short begins anew
_FIRST_SLICE = 30.0  # seconds after which a subproblem gives way to the others, however much time there is
_MORE_PATIENCE = 4.0  # a subproblem that is asked again begins anew, so most of its time should go to its last try

Arrival = list[tuple[Scalarisation, Answer]]


@dataclass
class TickBudget:
    """Counted work, as `Task.ticks`."""

    left: float = math.inf
    each: float = math.inf  # that one subproblem may take
    failures: int = 1  # subproblems that may be given up: the others would then be as hard
    trees: float = math.inf  # a first end that takes more counts as one of those


def with_plan_ends(asked: Scalarisation) -> Scalarisation:
    """Also asks for the best value of each objective in the answer's plan, which shows whether that has a segment."""
    return replace(asked, probes=(*asked.probes, *(weighted(row, asked.span) for row in np.diag(1 / asked.span))))


def _answer(subsolver: Subsolver, task: Task, deadline: float) -> Reply:
    with np.errstate(all="ignore"):
        return subsolver.answer(task, deadline)


def _answer_on_worker(
    library: str, parameters: Parameters | None, subsolver: Subsolver, task: Task, deadline: float
) -> Reply:
    with using_library(library, parameters), watching(is_requested, lambda *progress: None):
        return _answer(subsolver, task, deadline)


class Dispatcher:
    def __init__(self, kit: Kit, known: Knowledge, session: Session, ticks: TickBudget) -> None:
        self._ticks = ticks
        self._is_interrupted = self._is_late = False
        self._kit, self._known, self._session, self._traits = kit, known, session, known.traits
        self._lanes = Lanes(session, known.archive.problem, kit, known.traits.is_local, known.traits.branches)
        self._replies = 0
        self._milp_settings, self._tasks, self._is_heavy = MilpSettings(), 0, False
        self._patience = 0.0  # seconds that a subproblem gets at least, since less has brought nothing
        self._durations: deque[float] = deque(maxlen=_MOST_SHARES)  # of the latest that were finished
        self._last_share = 0.0  # of one that ran out of it
        self.cut_short = False  # some subproblem has run out of its share of the time

    def arrivals(self, source: Callable[[], Scalarisation | None], whole_time: bool = False) -> Iterator[Arrival]:
        """Until the source has nothing to ask and all answers are in. They come in order, so timing steers nothing."""
        options = self._session.options
        on_worker = partial(_answer_on_worker, options.mip_solver, options.mip_options)
        lanes, job = self._lanes.count, on_worker if self._lanes.are_elsewhere else _answer
        with self._lanes.queue() as queue:
            while self._lanes.count == lanes:
                room = self._room()
                while (
                    len(queue) < room
                    and not self._must_stop()
                    and (asked := list(islice(iter(source, None), self._batch())))
                ):
                    task = self._task(asked, math.inf if whole_time else self._seconds(asked[0].optional))
                    queue.submit((asked, task), job, self._kit, task)
                if (arrival := next(queue, None)) is None:
                    return self._raise_stops(len(queue))
                (asked, task), reply = arrival
                self._learn(task, reply)
                yield list(zip(asked, reply.answers, strict=False))
        yield from self.arrivals(source, whole_time)  # on more lanes. The one before has no job left

    @property
    def is_spent(self) -> bool:
        """Whether the subsolver has done as much work as it was allowed. Nothing more is then asked of it."""
        return self._ticks.failures <= 0 or self._ticks.left <= 0

    def _must_stop(self) -> bool:
        return self._is_interrupted or self._is_late or self.is_spent or is_requested()

    def _raise_stops(self, unanswered: int = 0) -> None:
        """Only once all answers are in, since each may hold an incumbent."""
        if self._is_interrupted or is_requested():
            raise KeyboardInterrupt
        if unanswered or self._is_late:
            raise OutOfTime

    def begin_again(self) -> None:
        """What was cut short gets more time than it had, as long as there is any."""
        self.cut_short, self._patience = False, max(self._patience, _MORE_PATIENCE * self._last_share)

    def plans_solved(self, x: np.ndarray, asked: list[Scalarisation]) -> Iterator[Answer]:
        """The plan of each point for its scalarisation, in this process. Integers that are NaN are chosen."""
        task = Task(asked, self._known.archive.points[:0], self._milp_settings, self._seconds(), starts=x)
        self._note_stops(task, reply := _answer(self._kit.tool, task, self._session.deadline))
        yield from reply.answers
        self._raise_stops()

    def least_violation(self) -> np.ndarray:
        return self._kit.tool.least_violation(self._session.deadline)

    def _room(self) -> int:
        """Gives the number of jobs that may be out. It grows with the answers, since the first show what is hard."""
        if not self._lanes.are_elsewhere:
            return 1
        most, q = _QUEUED[self._known.is_hard] * self._lanes.count, self._known.objectives
        if not self._traits.branches:
            return most
        return min(most, max(min(q, self._lanes.count), self._replies - _OPENING * q))

    def _batch(self) -> int:
        """Hard subproblems are worth choosing one by one, and the first few show whether they are hard."""
        if not self._traits.branches:
            return self._traits.batch
        return 1 if self._known.is_hard else min(self._traits.batch, max(self._tasks - 2 * self._known.objectives, 1))

    def _seconds(self, is_optional: bool = False) -> float:
        """A subproblem's share of the time that is left, so that one hard MILP cannot cost the whole front."""
        left, known = self._session.deadline - time.monotonic(), self._known
        if known.objectives == 1:
            return LONE_SHARE * left
        wanted = known.options.points if known.options.gap is None else 1 / known.options.gap
        due = np.clip(min(wanted, known.options.points) - known.archive.taken.sum(), known.objectives, _MOST_SHARES)
        due = due if is_optional else max(due / _UNEVEN, known.objectives)
        share = left / max(due / self._lanes.count, 1)
        share = min(share, _FIRST_SLICE) if self._traits.branches else share
        needed = _UNEVEN * fmean(self._durations or [0.0])  # near the deadline, smaller shares would all be lost
        return min(share if is_optional else max(share, self._patience, needed), LONE_SHARE * left)

    def _task(self, asked: list[Scalarisation], seconds: float) -> Task:
        known, archive, problem = self._known, self._known.archive, self._known.archive.problem
        milp_settings, self._milp_settings, self._tasks = (
            self._milp_settings,
            self._milp_settings.aged(),
            self._tasks + 1,
        )
        if self._traits.is_local:
            return Task(asked, archive.none, milp_settings, seconds)
        nearest = [archive.best_of_plans(each.distances(archive.transformed))[:_SEEDS] for each in asked]
        ticks = min(self._ticks.left, self._ticks.each)
        if known.objectives > 1 and len(problem.integers) and (known.options.all_points or not known.has_segment):
            asked = [with_plan_ends(each) for each in asked]
        if (
            milp_settings.defeats and not milp_settings.rest
        ):  # one job tries plain branching again, not all those in the queue
            self._milp_settings = milp_settings.defeated()
        return Task(asked, archive.points[np.unique(np.concatenate(nearest))], milp_settings, seconds, ticks=ticks)

    def _note_stops(self, task: Task, reply: Reply) -> None:
        self._is_interrupted |= any(answer.interrupted for answer in reply.answers)
        self._is_late |= len(reply.answers) < len(task.scalarisations)

    def _learn(self, task: Task, reply: Reply) -> None:
        self._note_stops(task, reply)
        self._replies += 1
        self._lanes.note(reply.node_entries, reply.ticks)
        self._ticks.failures -= any(answer.gave_up for answer in reply.answers)
        self._ticks.left -= reply.ticks
        if reply.milp_settings != task.milp_settings:
            self._milp_settings = reply.milp_settings
        self._is_heavy |= reply.node_entries > _HEAVY * len(task.scalarisations)
        # A finite front is worth having exactly, as long as plain branching can give it.
        self._known.is_hard = self._milp_settings.is_hard or (self._is_heavy and self._known.has_segment)
        self._session.steps += reply.steps
        for asked, answer in zip(task.scalarisations, reply.answers, strict=False):
            self._ticks.failures -= bool(asked.relative_tolerance) and answer.trees > self._ticks.trees
            if answer.finished and answer.seconds and asked.lone_objective is None:
                self._durations.append(answer.seconds)
            elif not answer.finished and not asked.optional:
                self.cut_short, self._last_share = True, task.seconds
                if answer.bound == -math.inf or not len(answer.points) + len(task.seeds):
                    self._patience = _MORE_PATIENCE * task.seconds
