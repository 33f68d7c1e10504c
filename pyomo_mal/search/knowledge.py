"""What a search knows so far, as the stages see it.

A stage reads it, marks points of the archive, and notes which ties it has broken. New points come through the driver.
The *taken* points are those that a stage has marked for the front. `stages/settling.py` says what a *tie* is.
"""

from collections.abc import Callable

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.proof.gate import Gate
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.tolerances import Tolerances
from pyomo_mal.subsolvers.protocol import Traits


class Knowledge:
    """The archive, the lower bounds, and what has been learnt about the front and the subsolver."""

    def __init__(self, gate: Gate, archive: Archive, options: Options) -> None:
        self.gate = gate
        self.archive = archive
        self.options = options
        self.objectives = gate.problem.objectives
        self.traits = Traits(proves=False)  # of the subsolver that answers
        self.is_hard = False  # the dispatcher has found the subproblems too costly to solve exactly
        # The answers that broke a tie. One may exceed its caps by noise, and its bound then does not show that it did.
        self.tie_broken = np.empty((0, self.objectives))
        self.tie_broken_spans = np.empty((0, self.objectives))  # the ranges in which each tie was broken
        self.tie_breaking_timed_out = False  # breaking one tie took too long, so no more are broken
        self.has_segment = False  # some plan has been seen to give more than one point
        self.has_complete_front = False  # the subsolver says that it has given every non-dominated point
        self.doubtful: list[
            np.ndarray
        ] = []  # the x near an end whose plan the engine left unfinished, for `PlanReview`

    @property
    def bounds(self) -> LowerBounds:
        return self.gate.bounds

    @property
    def tolerances(self) -> Tolerances:
        return Tolerances(self.options, self.traits, self.is_hard)

    @property
    def takes_all(self) -> bool:
        """Whether every known point is to be taken: all are asked for, or they are isolated and within `points`."""
        fits = self.options.gap is None and len(self.archive) <= self.options.points
        return self.options.all_points or (fits and not self.has_segment)

    @property
    def meets_gap(self) -> bool:
        """Whether the option `gap` is given, and the taken points meet it."""
        gap = self.options.gap
        archive = self.archive
        if gap is None or not archive.taken.any():
            return False
        return self.bounds.gap(archive.transformed[archive.taken], archive.frame_of(archive.taken))[0] <= gap

    def end_depths(self) -> np.ndarray:
        """Returns for each objective the share of its range by which its best value could still fall."""
        if not len(self.archive):
            return np.full(self.objectives, np.inf)
        return self.bounds.end_depths(self.archive.transformed, self.archive.frame)


Layout = Callable[[], np.ndarray]  # a recipe's own choice of the archive's rows for the front, in `Summary.layout`
