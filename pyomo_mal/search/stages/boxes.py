"""The deepest box is opened until there are enough points, the gap is met, or no box is left."""

from copy import copy

import numpy as np

from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.archive import APART, Archive
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.search.stages import scalarisations
from pyomo_mal.search.stages.open_boxes import OpenBoxes
from pyomo_mal.search.stages.settling import SOLVES_PER_POINT
from pyomo_mal.search.stages.stage import Stage
from pyomo_mal.search.subset import representatives
from pyomo_mal.search.tolerances import LEAST_AUGMENTATION
from pyomo_mal.subsolvers.protocol import Answer
from pyomo_mal.tolerances import PROVEN

_SHALLOW = 0.05  # from here on the front is evenly outlined, and the order of its other points does not matter
_DEEP_ENOUGH = {True: 0.35, False: 0.6}  # of the deepest box's bound, with two objectives or more: the point is taken


class DuePoints(Stage):
    """Asks nothing. It takes the ends, and every point while all of them fit."""

    _took_all = False

    def next(self, known: Knowledge) -> None:
        archive, options = known.archive, known.options
        if known.has_everything:
            return archive.take_only(representatives(archive, options.points, options.gap))
        if self._took_all and not known.takes_all:  # the front has outgrown `points`, so now they must be chosen
            archive.take_only([])
        self._took_all = known.takes_all
        best = archive.scaled[archive.taken].min(axis=0, initial=np.inf)
        margin = min(known.tolerances.subproblem, PROVEN) * ~archive.frame.has_penalty_range
        ends = [k for k in archive.ends() if (archive.scaled[k] < best - margin).any()]
        archive.mark(taken=np.arange(len(archive)) if known.takes_all else ends)


def has_slid(before: Archive, after: Archive) -> bool:
    """Whether a point has moved within its plan, at a loss that noise hides, and nothing else has changed."""
    if len(before) != len(after) or before.transformed is after.transformed:
        return False
    old = before.points[(before.points.transformed[:, None] != after.points.transformed).any(axis=2).all(axis=1)]
    new, integers = after.points[-1:], after.problem.integers
    return np.array_equal(old.x[:, integers], new.x[:, integers]) and bool((new.transformed > old.transformed).any())


def _is_futile(known: Knowledge, asked: Scalarisation, depth: float) -> bool:
    """A box cannot be closed if a known point is in it but for a solver's error, and only an exact one finds better."""
    archive, traits = known.archive, known.traits
    if traits.is_exact or not traits.proves or depth > known.tolerances.point or known.options.gap:
        return False
    slack = asked.slack(has_continuous_variables=bool(archive.resolution.any()))
    return archive.has_segment or asked.scores(archive.transformed, slack).min() < np.inf


class Boxes(Stage):
    def __init__(self) -> None:
        super().__init__()
        self._open: OpenBoxes | None = None
        self._before: Archive | None = None
        self._slides = 0

    def begin_again(self) -> None:
        super().begin_again()
        self._slides = 0

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive, wanted = known.archive, known.options.points
        if known.has_everything or wanted == 1 or known.objectives == 1:
            return None
        self._before = copy(archive)
        while known.takes_all or archive.taken.sum() + len(self._pending) < wanted:
            if self._meets_gap(known, boxes := self._boxes(known)):
                return None
            asked, key, deepest = self._deepest(known, boxes, self._least_depth(known))
            if not self._take_deepest(known, deepest):
                return asked and self._ask(asked, key)
        return None

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        super().update(asked, answer, known)
        self._slides += self._before is not None and has_slid(self._before, known.archive)
        self._before = copy(known.archive)

    def _boxes(self, known: Knowledge) -> OpenBoxes:
        archive = known.archive
        for _ in range(2):  # once more if all the boxes that were kept are now closed
            taken = archive.transformed[archive.taken]
            if self._open is None or not self._open.suits(archive.frame, known.bounds, taken):
                self._open = OpenBoxes(archive.frame, known.bounds)
            self._open.update(taken, known.bounds)
            if not self._open.has_run_dry:
                break
        assert self._open is not None
        return self._open

    def _deepest(self, known: Knowledge, boxes: OpenBoxes, least: float) -> tuple[Scalarisation | None, tuple, float]:
        """The deepest box that is still to be opened, its key, and the depth that an open box may yet show."""
        deepest, tolerances = 0.0, known.tolerances
        for corner, depth in zip(boxes.corners, boxes.depths, strict=True):
            if depth < least:
                break
            keys = [(is_usual, corner.tobytes()) for is_usual in (True, False)]
            is_pending = any(key in keys for key in self._pending.values())
            unasked = [key for key in keys if key not in self._asked]
            deepest = max(deepest, depth * (is_pending or bool(unasked)))
            if unasked and not is_pending:
                if unasked[0][0] and known.options.all_points and depth < _SHALLOW and boxes.frame.grid.all():
                    return scalarisations.least_in(boxes.frame, corner, tolerances.subproblem), unasked[0], deepest
                augmentation = tolerances.augmentation if unasked[0][0] else LEAST_AUGMENTATION
                asked = scalarisations.deepest_in(boxes.frame, corner, depth, augmentation, tolerances.subproblem)
                if not _is_futile(known, asked, depth):
                    return asked, unasked[0], deepest
                self._asked.update(keys)
        return None, (), deepest

    def _least_depth(self, known: Knowledge) -> float:
        """Of a box that is worth opening. On a nearly flat segment, a shallow one only moves its point a little."""
        gap = known.options.gap
        if self._slides > SOLVES_PER_POINT * known.objectives:
            return min(PROVEN, gap or PROVEN)
        return APART / 2 if known.has_segment and known.archive.has_segment and gap is None else 0.0

    def _meets_gap(self, known: Knowledge, boxes: OpenBoxes) -> bool:
        wanted = known.options.gap
        if wanted is None or boxes.depths.max(initial=0.0) > 2 * wanted:
            return False
        return known.meets_gap

    def _take_deepest(self, known: Knowledge, bound: float) -> bool:
        """Takes the known point that the front lacks most, unless a box with this bound may hold a much deeper one."""
        archive, q = known.archive, known.objectives
        rows = np.flatnonzero(~archive.taken & (archive.answered | (bound == 0)))
        if not len(rows):
            return False
        worse = archive.scaled[archive.taken] - archive.scaled[rows, None]
        depths = worse.max(axis=2).min(axis=1)
        if archive.has_segment:
            depths[np.abs(worse).max(axis=2).min(axis=1) < min(APART, known.tolerances.subproblem)] = -np.inf
        is_slow = len(self._asked) > SOLVES_PER_POINT * (archive.taken.sum() + q)
        if depths.max() < (0.0 if is_slow else _DEEP_ENOUGH[q == 2] * bound):
            return False
        archive.mark(taken=[rows[depths.argmax()]])
        return True
