"""Hands a stage's scalarisations to the subsolver, here or on workers, each with its share of the time and ticks."""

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
from pyomo_mal.mip.milp_settings import MilpSettings
from pyomo_mal.mip.parameters import Parameters
from pyomo_mal.mip.waiting import watching
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.lanes import Lanes
from pyomo_mal.running.session import OutOfTime, Session
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.stopping import is_requested
from pyomo_mal.subsolvers.protocol import Answer, Reply, Subsolver, Task

_SEEDS = 6  # known plans that go with each subproblem, as starts
_JOBS_PER_LANE = 3  # are queued, so that no lane waits for a slow job whose answer is due first
_HARD_JOBS_PER_LANE = 2  # hard subproblems are aimed by the answers before them, so fewer are asked ahead
_OPENING_SUBPROBLEMS = 2  # for each objective, its end and that end's tie: they say little about the later ones
LONE_SHARE = 0.95  # of the time, for a MILP that could have it all: its solution has yet to be made a point
_HEAVY_NODE_ENTRIES = 50_000  # in one subproblem: from here on weighted sums save more than their misses cost
_MOST_SHARES = 20  # into which the remaining time is cut. With more, no subproblem might finish
_SHARES_PER_SUBPROBLEM = 2.5  # at most: subproblems differ much, and one that is cut short begins anew
_FIRST_TRY_SECONDS = 30.0  # after which a subproblem gives way to the others, however much time there is
_RETRY_TIME_FACTOR = 4.0  # a subproblem that is asked again begins anew, so most of its time should go to its last try

Arrival = list[tuple[Scalarisation, Answer]]


@dataclass
class TickBudget:
    """The work that a subsolver may do. Ticks are a deterministic count of work, about a microsecond each."""

    left: float = math.inf  # ticks in all
    per_subproblem: float = math.inf  # ticks
    failures_left: int = 1  # subproblems that may be given up: the others would then be as hard
    trees_per_end: float = math.inf  # a first end that takes more branch and bound trees counts as a failure


def with_plan_ends(asked: Scalarisation) -> Scalarisation:
    """Adds probes for each objective's best value in the answer's plan. They show whether it has a segment."""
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
    """Sends subproblems to one subsolver, and learns from the replies how much time to give the next ones."""

    def __init__(self, kit: Kit, known: Knowledge, session: Session, budget: TickBudget) -> None:
        self._kit = kit
        self._known = known
        self._session = session
        self._budget = budget
        self._traits = known.traits
        self._lanes = Lanes(session, known.archive.problem, kit, known.traits.is_local, known.traits.branches)
        self._milp_settings = MilpSettings()
        self._tasks = self._replies = 0
        self._is_interrupted = False
        self._is_late = False  # a task has run into the deadline
        self._is_heavy = False  # a task has exceeded `_HEAVY_NODE_ENTRIES`
        self._least_seconds = 0.0  # that a subproblem gets, since less has brought nothing
        self._durations: deque[float] = deque(maxlen=_MOST_SHARES)  # of the latest finished subproblems
        self._cut_short_seconds = 0.0  # that the latest unfinished subproblem had
        self.cut_short = False  # some subproblem has run out of its share of the time

    def arrivals(self, source: Callable[[], Scalarisation | None], unlimited: bool = False) -> Iterator[Arrival]:
        """Yields the answers of each task, until the source has nothing to ask and all answers are in.

        They come in order, so timing steers nothing. With `unlimited`, only the deadline ends a subproblem.
        """
        options = self._session.options
        on_worker = partial(_answer_on_worker, options.mip_solver, options.mip_options)
        job = on_worker if self._lanes.are_elsewhere else _answer
        lanes = self._lanes.count
        with self._lanes.queue() as queue:
            while self._lanes.count == lanes:
                limit = self._queue_limit()
                while len(queue) < limit and not self._must_stop():
                    asked = list(islice(iter(source, None), self._batch_size()))
                    if not asked:
                        break
                    seconds = math.inf if unlimited else self._seconds(asked[0].optional)
                    task = self._task(asked, seconds)
                    queue.submit((asked, task), job, self._kit, task)
                arrival = next(queue, None)
                if arrival is None:
                    self._raise_stops(unanswered=len(queue))
                    return
                (asked, task), reply = arrival
                self._learn(task, reply)
                yield list(zip(asked, reply.answers, strict=False))
        yield from self.arrivals(source, unlimited)  # on more lanes. The single lane before them has no job left

    @property
    def is_spent(self) -> bool:
        """Whether the subsolver has used up its `TickBudget`. Nothing more is then asked of it."""
        return self._budget.failures_left <= 0 or self._budget.left <= 0

    def _must_stop(self) -> bool:
        return self._is_interrupted or self._is_late or self.is_spent or is_requested()

    def _raise_stops(self, unanswered: int = 0) -> None:
        """Raises for an interrupt or the deadline. Call it after the last answer: each may hold a point."""
        if self._is_interrupted or is_requested():
            raise KeyboardInterrupt
        if unanswered or self._is_late:
            raise OutOfTime

    def begin_again(self) -> None:
        """Prepares to ask again what was cut short, with more time than it had."""
        self.cut_short = False
        self._least_seconds = max(self._least_seconds, _RETRY_TIME_FACTOR * self._cut_short_seconds)

    def plans_solved(self, x: np.ndarray, asked: list[Scalarisation]) -> Iterator[Answer]:
        """Solves each scalarisation within the plan of its row of x, in this process.

        Integers that are NaN in x are left to the subsolver.
        """
        task = Task(asked, self._known.archive.points[:0], self._milp_settings, self._seconds(), starts=x)
        reply = _answer(self._kit.tool, task, self._session.deadline)
        self._note_stops(task, reply)
        yield from reply.answers
        self._raise_stops()

    def least_violation(self) -> np.ndarray:
        return self._kit.tool.least_violation(self._session.deadline)

    def _queue_limit(self) -> int:
        """Returns how many jobs may be out. It grows with the answers, since the first ones show what is hard."""
        if not self._lanes.are_elsewhere:
            return 1
        lanes = self._lanes.count
        most = lanes * (_HARD_JOBS_PER_LANE if self._known.is_hard else _JOBS_PER_LANE)
        if not self._traits.branches:
            return most
        q = self._known.objectives
        at_first = min(q, lanes)
        return min(most, max(at_first, self._replies - _OPENING_SUBPROBLEMS * q))

    def _batch_size(self) -> int:
        """Returns how many subproblems go into one task. The first few go alone, and so do hard ones."""
        if not self._traits.branches:
            return self._traits.batch
        if self._known.is_hard:
            return 1
        since_opening = self._tasks - _OPENING_SUBPROBLEMS * self._known.objectives
        return min(self._traits.batch, max(since_opening, 1))

    def _seconds(self, is_optional: bool = False) -> float:
        """Returns a subproblem's share of the remaining time, so that one hard MILP cannot cost the whole front."""
        left = self._session.deadline - time.monotonic()
        options = self._known.options
        q = self._known.objectives
        if q == 1:
            return LONE_SHARE * left
        wanted = options.points if options.gap is None else min(1 / options.gap, options.points)
        shares = np.clip(wanted - self._known.archive.taken.sum(), q, _MOST_SHARES)
        if not is_optional:
            shares = max(shares / _SHARES_PER_SUBPROBLEM, q)
        seconds = left / max(shares / self._lanes.count, 1)
        if self._traits.branches:
            seconds = min(seconds, _FIRST_TRY_SECONDS)
        if not is_optional:
            # Near the deadline, shares below what the others took would all be lost.
            needed = _SHARES_PER_SUBPROBLEM * fmean(self._durations or [0.0])
            seconds = max(seconds, self._least_seconds, needed)
        return min(seconds, LONE_SHARE * left)

    def _task(self, asked: list[Scalarisation], seconds: float) -> Task:
        """Returns the task for these scalarisations, with the nearest known plans as seeds."""
        known = self._known
        archive = known.archive
        settings = self._milp_settings
        self._milp_settings = settings.after_task()
        self._tasks += 1
        if self._traits.is_local:
            return Task(asked, archive.none, settings, seconds)
        nearest = [archive.best_of_plans(each.distances(archive.transformed))[:_SEEDS] for each in asked]
        seeds = archive.points[np.unique(np.concatenate(nearest))]
        may_have_segments = known.objectives > 1 and len(archive.problem.integers)
        if may_have_segments and (known.options.all_points or not known.has_segment):
            asked = [with_plan_ends(each) for each in asked]
        # One job tries plain branching again, not all those in the queue.
        if settings.defeats and not settings.tasks_to_skip:
            self._milp_settings = settings.defeated()
        return Task(asked, seeds, settings, seconds, ticks=min(self._budget.left, self._budget.per_subproblem))

    def _note_stops(self, task: Task, reply: Reply) -> None:
        self._is_interrupted |= any(answer.interrupted for answer in reply.answers)
        self._is_late |= len(reply.answers) < len(task.scalarisations)

    def _learn(self, task: Task, reply: Reply) -> None:
        """Charges the reply to the budget, and updates the settings and time shares of later tasks."""
        self._note_stops(task, reply)
        self._replies += 1
        self._lanes.note(reply.node_entries, reply.ticks)
        if any(answer.gave_up for answer in reply.answers):
            self._budget.failures_left -= 1
        self._budget.left -= reply.ticks
        if reply.milp_settings != task.milp_settings:
            self._milp_settings = reply.milp_settings
        self._is_heavy |= reply.node_entries > _HEAVY_NODE_ENTRIES * len(task.scalarisations)
        # A finite front is worth having exactly, as long as plain branching can give it.
        self._known.is_hard = self._milp_settings.is_hard or (self._is_heavy and self._known.has_segment)
        self._session.steps += reply.steps
        for asked, answer in zip(task.scalarisations, reply.answers, strict=False):
            is_first_end = bool(asked.relative_tolerance)
            if is_first_end and answer.trees > self._budget.trees_per_end:
                self._budget.failures_left -= 1
            if answer.finished and answer.seconds and asked.lone_objective is None:
                self._durations.append(answer.seconds)
            elif not answer.finished and not asked.optional:
                self.cut_short = True
                self._cut_short_seconds = task.seconds
                if answer.bound == -math.inf or not len(answer.points) + len(task.seeds):
                    self._least_seconds = _RETRY_TIME_FACTOR * task.seconds
