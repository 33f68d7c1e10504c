"""What a search knows so far. Stages read it and mark its points; only the driver adds points and bounds."""

from collections.abc import Callable

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.proof.gate import Gate
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.tolerances import Tolerances
from pyomo_mal.subsolvers.protocol import Traits


class Knowledge:
    def __init__(self, gate: Gate, archive: Archive, options: Options) -> None:
        self.gate, self.archive, self.options, self.objectives = gate, archive, options, gate.problem.objectives
        self.traits = Traits(proves=False)  # of the subsolver that answers
        self.is_hard = False  # its subproblems are too dear to solve exactly
        # Answers that broke a tie. One may pass its caps by noise, and its bound then seems to say nothing of it.
        self.untied = np.empty((0, self.objectives))
        self.untied_spans = np.empty((0, self.objectives))  # the ranges in which each was broken
        self.are_ties_dear = False  # ruling one out took too long, so no more are
        self.has_segment = False  # some plan has been seen to give more than one point
        self.has_everything = False  # the subsolver says that it has given every non-dominated point
        self.doubtful: list[np.ndarray] = []  # points near an end whose plan the engine did not finish

    @property
    def bounds(self) -> LowerBounds:
        return self.gate.bounds

    @property
    def tolerances(self) -> Tolerances:
        return Tolerances(self.options, self.traits, self.is_hard)

    @property
    def takes_all(self) -> bool:
        """Whether every known point belongs to the front, as far as can be seen."""
        fits = self.options.gap is None and len(self.archive) <= self.options.points
        return self.options.all_points or (fits and not self.has_segment)

    @property
    def meets_gap(self) -> bool:
        """Whether the option `gap` is given, and the taken points meet it."""
        gap, archive = self.options.gap, self.archive
        if gap is None or not archive.taken.any():
            return False
        return self.bounds.gap(archive.transformed[archive.taken], archive.frame_of(archive.taken))[0] <= gap

    def end_depths(self) -> np.ndarray:
        """For each objective, by how much its best value could still fall."""
        if not len(self.archive):
            return np.full(self.objectives, np.inf)
        return self.bounds.end_depths(self.archive.transformed, self.archive.frame)


Layout = Callable[[], np.ndarray]  # the rows of the archive that make an even front
