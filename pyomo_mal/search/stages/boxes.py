"""A box algorithm (compare Dächert and Klamroth, 2015), for any number of objectives and any shape of front.

The region that the taken points do not dominate is a union of boxes, one below each local upper bound. A box's *depth*
bounds how far a feasible point can lie inside it, in shares of the ranges. The deepest box is searched until there are
enough points, the gap is met, or no box is left.
"""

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

_SHALLOW_DEPTH = 0.05  # from here on the front is evenly outlined, and the order of its other points does not matter
# A known point is taken, without another subproblem, if it has this share of the deepest box's bound.
_DEEP_ENOUGH_ON_CURVE = 0.35
_DEEP_ENOUGH_ON_SURFACE = 0.6


class DuePoints(Stage):
    """A stage that asks nothing. It takes the ends, and every point as long as all of them fit the front."""

    _took_all = False

    def next(self, known: Knowledge) -> None:
        archive, options = known.archive, known.options
        if known.has_complete_front:
            archive.take_only(representatives(archive, options.points, options.gap))
            return
        if self._took_all and not known.takes_all:  # the front has outgrown `points`, so now they must be chosen
            archive.take_only([])
        self._took_all = known.takes_all
        best = archive.scaled[archive.taken].min(axis=0, initial=np.inf)
        margin = min(known.tolerances.subproblem, PROVEN) * ~archive.frame.has_penalty_range
        ends = [k for k in archive.ends() if (archive.scaled[k] < best - margin).any()]
        archive.mark(taken=np.arange(len(archive)) if known.takes_all else ends)


def has_moved_within_plan(before: Archive, after: Archive) -> bool:
    """Returns whether the only change is that one point has moved within its plan, at a loss that noise hides."""
    if len(before) != len(after) or before.transformed is after.transformed:
        return False
    is_gone = (before.points.transformed[:, None] != after.points.transformed).any(axis=2).all(axis=1)
    old = before.points[is_gone]
    new = after.points[-1:]
    integers = after.problem.integers
    return np.array_equal(old.x[:, integers], new.x[:, integers]) and bool((new.transformed > old.transformed).any())


def _is_futile(known: Knowledge, asked: Scalarisation, depth: float) -> bool:
    """Returns whether an inexact subsolver would search this shallow box in vain.

    It cannot close a box that holds a known point but for a solver's error, and it would find no better one.
    """
    archive, traits = known.archive, known.traits
    if traits.is_exact or not traits.proves or depth > known.tolerances.point or known.options.gap:
        return False
    slack = asked.slack(has_continuous_variables=bool(archive.resolution.any()))
    return archive.has_segment or asked.scores(archive.transformed, slack).min() < np.inf


class Boxes(Stage):
    """A stage that searches the deepest box, and takes the points that the front lacks most."""

    def __init__(self) -> None:
        super().__init__()
        self._open: OpenBoxes | None = None
        self._before: Archive | None = None
        self._moves_within_plans = 0

    def begin_again(self) -> None:
        super().begin_again()
        self._moves_within_plans = 0

    def next(self, known: Knowledge) -> Scalarisation | None:
        archive = known.archive
        wanted = known.options.points
        if known.has_complete_front or wanted == 1 or known.objectives == 1:
            return None
        self._before = copy(archive)
        while known.takes_all or archive.taken.sum() + len(self._pending) < wanted:
            boxes = self._boxes(known)
            if self._meets_gap(known, boxes):
                return None
            asked, key, deepest = self._deepest(known, boxes, self._least_depth(known))
            if not self._take_deepest(known, deepest):
                return None if asked is None else self._ask(asked, key)
        return None

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        super().update(asked, answer, known)
        if self._before is not None and has_moved_within_plan(self._before, known.archive):
            self._moves_within_plans += 1
        self._before = copy(known.archive)

    def _boxes(self, known: Knowledge) -> OpenBoxes:
        """Returns the open boxes, brought up to date with the taken points and the bounds."""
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
        """Returns the subproblem for the deepest box still to be searched, its key, and the greatest open depth.

        Boxes shallower than `least` are left. A box is searched at most twice: with the usual augmentation, and then
        with the least one.
        """
        deepest = 0.0
        for upper_bound, depth in zip(boxes.upper_bounds, boxes.depths, strict=True):
            if depth < least:
                break
            keys = [(is_usual, upper_bound.tobytes()) for is_usual in (True, False)]
            is_pending = any(key in keys for key in self._pending.values())
            unasked = [key for key in keys if key not in self._asked]
            if is_pending or unasked:
                deepest = max(deepest, depth)
            if is_pending or not unasked:
                continue
            key = unasked[0]
            is_usual = key[0]
            tolerances = known.tolerances
            if is_usual and known.options.all_points and depth < _SHALLOW_DEPTH and boxes.frame.grid.all():
                return scalarisations.least_in(boxes.frame, upper_bound, tolerances.subproblem), key, deepest
            augmentation = tolerances.augmentation if is_usual else LEAST_AUGMENTATION
            asked = scalarisations.deepest_in(boxes.frame, upper_bound, depth, augmentation, tolerances.subproblem)
            if not _is_futile(known, asked, depth):
                return asked, key, deepest
            self._asked.update(keys)
        return None, (), deepest

    def _least_depth(self, known: Knowledge) -> float:
        """Returns the least depth at which a box is worth searching.

        On a nearly flat segment, the search of a shallow box only moves its point a little.
        """
        gap = known.options.gap
        if self._moves_within_plans > SOLVES_PER_POINT * known.objectives:
            return min(PROVEN, gap or PROVEN)
        return APART / 2 if known.has_segment and known.archive.has_segment and gap is None else 0.0

    def _meets_gap(self, known: Knowledge, boxes: OpenBoxes) -> bool:
        wanted = known.options.gap
        if wanted is None or boxes.depths.max(initial=0.0) > 2 * wanted:
            return False
        return known.meets_gap

    def _take_deepest(self, known: Knowledge, bound: float) -> bool:
        """Takes the known point that the front lacks most, and returns whether it took one.

        It takes none if a box with this bound on its depth may hold a much deeper point.
        """
        archive = known.archive
        q = known.objectives
        rows = np.flatnonzero(~archive.taken & (archive.answered | (bound == 0)))
        if not len(rows):
            return False
        worse = archive.scaled[archive.taken] - archive.scaled[rows, None]
        depths = worse.max(axis=2).min(axis=1)
        if archive.has_segment:
            depths[np.abs(worse).max(axis=2).min(axis=1) < min(APART, known.tolerances.subproblem)] = -np.inf
        is_slow = len(self._asked) > SOLVES_PER_POINT * (archive.taken.sum() + q)
        share = _DEEP_ENOUGH_ON_CURVE if q == 2 else _DEEP_ENOUGH_ON_SURFACE
        if depths.max() < (0.0 if is_slow else share * bound):
            return False
        archive.mark(taken=[rows[depths.argmax()]])
        return True
