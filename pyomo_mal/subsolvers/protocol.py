"""What the search asks, and what a subsolver answers. Values are those of the transformed objectives."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pyomo_mal.mip.milp_settings import MilpSettings
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation


@dataclass
class Answer:
    """A subsolver's answer to one subproblem."""

    points: Points  # all that were met, each checked
    bound: float = -math.inf  # no feasible point has a lower score; if the solver proves nothing, none was found
    finished: bool = True  # if not, time ran out
    unbounded: bool = False
    interrupted: bool = False
    exhaustive: bool = False  # every non-dominated point has now been given
    doubtful: np.ndarray | None = None  # a point whose plan the engine did not finish, and which may be unbounded
    seconds: float = 0.0  # that it took
    trees: int = 0  # of branch and bound, each from its root
    gave_up: bool = False  # its ticks were spent, or its bound would not move
    caveat: str = ""  # a sentence for the user: why there is no bound, or only a weak one
    library_bound: float = -math.inf  # before it was lowered to the score of the best known point
    path: np.ndarray | None = None  # of feasible points ever farther out, if it is unbounded without a ray


@dataclass
class Task:
    """The work of one job. It carries all that the solver needs to know, since any worker may get it."""

    scalarisations: list[Scalarisation]
    seeds: Points  # known points near the answers
    milp_settings: MilpSettings = field(default_factory=MilpSettings)
    seconds: float = math.inf  # for each subproblem
    starts: np.ndarray | None = None  # a point for each subproblem, NaN where unknown: only its plan is to be solved
    ticks: float = math.inf  # that it may take: a deterministic count of work, about a microsecond each


@dataclass
class Reply:
    """The answers to a task, in its order, and what they cost. An interrupted task may have fewer answers."""

    answers: list[Answer]
    milp_settings: MilpSettings
    steps: int = 0  # of the engine
    node_entries: int = 0  # of the MILPs, as `Milp.node_entries` counts it
    ticks: float = 0.0  # that it took


class Subsolver(Protocol):
    def answer(self, task: Task, deadline: float) -> Reply:
        """Solves the task's subproblems until `deadline`, on time.monotonic's clock."""

    def least_violation(self, deadline: float) -> np.ndarray:
        """Returns a nearly feasible point with integer values, for a model in which no feasible one was found."""


@dataclass(frozen=True)
class Traits:
    """What the search must know of a subsolver."""

    proves: bool  # whether its bounds are true bounds
    batch: int = 1  # the number of subproblems that it likes in one task
    is_exact: bool = True  # whether easy subproblems are solved to `SCORE_TOLERANCE`
    branches: bool = True  # whether branch and bound chooses the plan for each subproblem
    is_local: bool = False  # it is not worth sending to workers, and needs no seeds
