"""Covers evenly a continuous model's front on which two objectives vary. The front may be nonconvex and disconnected.

Like normal-boundary intersection (Das and Dennis, 1998), it solves along evenly spaced parallel rays. A ray along the
diagonal keeps its place (see `outline.py`), so they give evenly spaced points. A ray that finds no point marks a break
in the front. Each round aims at

1. the edges of the breaks, since the layout depends on them; or, once those are known,
2. the places of the even layout that lack a point, and the places just inside each break, which may date from a worse
   basin.
"""

import math

import numpy as np

from pyomo_mal.engine.batch import VALLEY_BARRIER, Jobs
from pyomo_mal.records.points import Points
from pyomo_mal.search.archive import Ranges
from pyomo_mal.search.smooth.basins.crossover import cross_over
from pyomo_mal.search.smooth.basins.landscape import jumps
from pyomo_mal.search.smooth.cover.interpolation import bent, continued, cubic_shares
from pyomo_mal.search.smooth.cover.outline import Outline, share_out
from pyomo_mal.search.smooth.cover.probes import (
    BREAK,
    Finding,
    Misses,
    Outcomes,
    Persistence,
    classify,
    next_persistence,
)
from pyomo_mal.search.smooth.state import Search, blend, resumed
from pyomo_mal.search.spacing import filled_up
from pyomo_mal.search.starts import Starts

_MOST_ROUNDS = 200  # the cover must end even on a front with infinitely many breaks
_MOST_LAYOUTS = 14  # times that the points may be laid out anew, as breaks come to light
_SAME_RANGES = 1e-3  # of the ranges: if they move by more, the places of the misses mean something else
_SAME_PLACE = 0.05  # spacings: nearer places count as one
_RECHECK_DISTANCE = 0.25  # spacings: a place this near to one that was rechecked would only repeat it
_NEARLY_FEASIBLE = 100  # tolerances: a run with less violation has about the values that it would end with
_ON_RAY = 1e-4  # of the ranges: a point that is nearer to its ray counts as on it
_REPORTED_HOLE = 3  # spacings: failed runs that leave a wider interval are reported
_EDGE_PLACES = 12  # beside each break in one round on a small model, where many runs cost little more than one
_SMALL_MODEL_STEPS = 40  # of a short run, where the slowest run sets the time of its batch
_LARGE_MODEL_STEPS = 120  # of a short run, where a second try is expensive
# The numbers of `slack`, in spacings.
_LEAST_SLACK = 0.08
_MOST_SLACK = 0.45  # at a half, two places could claim one point
_SMALL_MODEL_SLACK_GROWTH = 0.05
_LARGE_MODEL_SLACK_GROWTH = 0.12


def slack(layouts: int, is_small: bool) -> float:
    """Returns how many spacings a point may be from its place, after so many layouts.

    It grows with each new layout, or every break that is found would have all points solved again. It grows faster
    where runs are expensive.
    """
    growth = _SMALL_MODEL_SLACK_GROWTH if is_small else _LARGE_MODEL_SLACK_GROWTH
    return float(np.clip(growth * (layouts - 1), _LEAST_SLACK, _MOST_SLACK))


def _is_new_layout(layout: np.ndarray, last_layout: np.ndarray, spacing: float) -> bool:
    return len(last_layout) != len(layout) or np.abs(last_layout - layout).max() > _SAME_PLACE * spacing


class Curve:
    """The cover of a two-objective front, with the places at which rays have found no point."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._ranges: Ranges | None = None
        self._misses = Misses.empty_at(np.empty(0))
        self._rechecked = np.empty(0)  # the places that `_inside_breaks` has given

    def _is_current(self) -> bool:
        """Returns whether the ranges are still those in which the misses were noted."""
        return self._ranges is not None and self._search.archive.ranges.is_near(self._ranges, _SAME_RANGES)

    def memory(self) -> dict[str, np.ndarray]:
        """Returns what a checkpoint keeps. Places where no run converged are left out, and so get another try."""
        return {"empty_places": np.unique(self._misses.places(Finding.EMPTY))} if self._is_current() else {}

    def recall(self, memory: dict[str, np.ndarray]) -> None:
        """Restores what `memory` returned."""
        if "empty_places" in memory:
            self._ranges = self._search.archive.ranges
            self._misses = Misses.empty_at(memory["empty_places"])

    def _outline(self) -> Outline:
        """Returns the archive's outline. Forgets the misses if the ranges have moved."""
        archive = self._search.archive
        if not self._is_current():
            self._ranges = archive.ranges
            self._misses = self._misses[:0]
            self._rechecked = np.empty(0)
        return Outline.of(archive.scaled[:, archive.ranges.varies], self._misses, archive.augmentation.min())

    def cover(self) -> None:
        """Solves until every place of the even layout has its point, or the front turns out to be no curve."""
        search = self._search
        layouts = 0
        last_layout = np.empty(0)
        cross_over(search)
        for _ in range(_MOST_ROUNDS):
            if search.archive.ranges.varies.sum() != 2:
                return
            outline = self._outline()
            layout, spacing = share_out(outline.pieces(), search.options.points)
            spacing = max(spacing, 2 * search.apart)
            wanted = outline.edge_places(spacing, _EDGE_PLACES if search.is_small else 1)
            if not len(wanted):
                if _is_new_layout(layout, last_layout, spacing):
                    layouts += 1
                    last_layout = layout
                lacking = layout[outline.distance(layout) > slack(layouts, search.is_small) * spacing]
                wanted = np.append(self._next_of(lacking, outline), self._inside_breaks(outline, spacing))
            if not len(wanted) or layouts > _MOST_LAYOUTS:
                break
            self._probe(outline, wanted, spacing)
        self._report_holes(spacing)

    def _next_of(self, lacking: np.ndarray, outline: Outline) -> np.ndarray:
        """Returns those of the lacking places to solve in this round.

        A large model gets only the middle places of each interval, whose points give the others a better start.
        """
        search = self._search
        if search.is_small or not len(lacking):
            return lacking
        workers = search.session.workers
        if workers is None:
            return outline.paired_middles(lacking) if search.runner.suits_cores else outline.middles(lacking, 1)
        middles = outline.middles(lacking, math.ceil(workers.count / outline.contains(lacking).sum()))
        # A last round with a few places would leave workers idle.
        return lacking if len(lacking) < len(middles) + 2 * workers.count else middles

    def _inside_breaks(self, outline: Outline, spacing: float) -> np.ndarray:
        """Returns the places just inside each wide break that have not been rechecked, and its unfinished ones."""
        if self._search.problem.convex:
            return np.empty(0)
        has_miss = outline.contains(self._misses.places(*BREAK))
        k = np.flatnonzero(has_miss & (np.diff(outline.places) > spacing))
        places = np.append(outline.places[k] + spacing / 2, outline.places[k + 1] - spacing / 2)
        places = places[
            np.abs(places[:, None] - self._rechecked).min(axis=1, initial=np.inf) > _RECHECK_DISTANCE * spacing
        ]
        self._rechecked = np.append(self._rechecked, places)
        unfinished = self._misses.places(Finding.UNFINISHED)
        return np.append(places, unfinished[has_miss[outline.interval(unfinished)]])

    def _report_holes(self, spacing: float) -> None:
        """Sets `search.unsolved` to the middles of the wide intervals in which runs have failed.

        Failures are to be expected inside a break. Elsewhere they may hide a part of the front.
        """
        search = self._search
        if search.archive.ranges.varies.sum() != 2:
            return
        outline = self._outline()
        failed = outline.contains(self._misses.places(Finding.FAILED))
        empty = outline.contains(self._misses.places(Finding.EMPTY))
        is_hole = failed | empty if search.problem.convex else failed & ~empty  # a convex front is connected
        k = np.flatnonzero(is_hole & (np.diff(outline.places) > _REPORTED_HOLE * spacing))
        values = search.archive.values[outline.order]
        search.unsolved = (values[k] + values[k + 1]) / 2

    def _persistence(self, outline: Outline) -> np.ndarray:
        """Returns, for each interval, how its places are to be tried next."""
        search = self._search
        suspect = outline.has_break | outline.contains(self._misses.places(Finding.MISSED))
        if search.is_small and not search.problem.convex:
            suspect |= jumps(search, outline.order[:-1], outline.order[1:])
        unfinished = outline.contains(self._misses.places(Finding.UNFINISHED))
        in_break = outline.contains(self._misses.places(*BREAK))
        return next_persistence(suspect, unfinished, in_break, search.is_small)

    def _probe(self, outline: Outline, places: np.ndarray, spacing: float) -> None:
        """Aims at these places, and notes what is found there."""
        search = self._search
        ranges = search.archive.ranges
        persistence = self._persistence(outline)[outline.interval(places)]
        jobs, aimed_at = self._jobs(outline, places, persistence)
        found = search.solve(jobs)

        def at_each_place(runs: np.ndarray) -> np.ndarray:
            return np.bincount(aimed_at, runs) > 0

        landed = search.scaled(found.transformed, ranges)[:, ranges.varies]
        is_below = outline.is_below(landed, places[aimed_at], _ON_RAY)
        is_nearly_feasible = found.violation <= _NEARLY_FEASIBLE * search.options.feasibility_tol
        outcomes = Outcomes(
            hit=at_each_place(self._hits(found, jobs, ranges, places[aimed_at], spacing)),
            any_converged=at_each_place(found.solved),
            all_converged=~at_each_place(~found.solved),
            promising=at_each_place(~found.solved & is_below & is_nearly_feasible),
        )
        self._update_misses(outline, places, classify(persistence, outcomes, search.problem.convex))

    def _update_misses(self, outline: Outline, places: np.ndarray, findings: np.ndarray) -> None:
        """Notes the findings at these places, and drops the earlier misses that they replace or refute."""
        k = outline.interval(places)
        hit = findings == Finding.POINT
        # Where the round has brought a nearer neighbour, a short run from that one is the cheaper next try.
        findings[(findings == Finding.UNFINISHED) & outline.contains(places[hit])[k]] = Finding.MISSED
        # A point inside a break refutes all that was concluded in that interval.
        in_break = (outline.breaks[k, 0] < places) & (places < outline.breaks[k, 1])
        old = self._misses
        is_refuted = outline.contains(places[hit & in_break])[outline.interval(old.place)]
        is_void = np.where(old.are(*BREAK), is_refuted, np.isin(old.place, places))
        self._misses = Misses.join([old[~is_void], Misses(places, findings)[~hit]])

    def _jobs(self, outline: Outline, places: np.ndarray, persistence: np.ndarray) -> tuple[Jobs, np.ndarray]:
        """Returns the jobs for these places, and for each job the index of its place.

        First comes one job for each place, from between its neighbours. A place that is past its first try gets two
        more: next come all those from the nearer neighbours, and last those from the farther ones.
        """
        search = self._search
        archive = search.archive
        span = archive.transformed_ranges.span
        k = outline.interval(places)
        pairs = outline.order[np.column_stack([k, k + 1])]
        along = (places - outline.places[k]) / (outline.places[k + 1] - outline.places[k])
        linear_shares = np.column_stack([1 - along, along])
        straight = blend(archive.points, pairs, linear_shares, span)
        nodes, shares = cubic_shares(outline.places, places)
        between = bent(straight, search.problem, archive.points, outline.order[nodes], shares, span)

        wide = np.flatnonzero(persistence != Persistence.FIRST)
        between.barrier[wide] = VALLEY_BARRIER
        nearer = k[wide] + along[wide].round().astype(int)
        farther = 2 * k[wide] + 1 - nearer
        aimed_at = np.concatenate([np.arange(len(places)), wide, wide])
        targets = np.einsum("ik,ikj->ij", linear_shares, archive.scaled[pairs])[aimed_at]
        beside = self._from_neighbours(
            outline, np.append(nearer, farther), np.tile(places[wide], 2), targets[len(places) :]
        )
        jobs = search.rays(Starts.join([between, beside]), targets)

        # On an LP a slow run still gets there, and sooner than three new ones.
        is_short = (persistence[aimed_at] != Persistence.LONG) & (not search.problem.is_linear)
        step_limit = _SMALL_MODEL_STEPS if search.is_small else _LARGE_MODEL_STEPS
        jobs.step_limit[is_short] = np.minimum(jobs.step_limit[is_short], step_limit)
        if search.is_small and not search.problem.convex:
            jobs.spare[:] = is_short
            deciding = len(places) + np.flatnonzero(persistence[wide] == Persistence.IN_BREAK)
            jobs.spare[deciding] = False
        return jobs, aimed_at

    def _from_neighbours(
        self, outline: Outline, neighbours: np.ndarray, places: np.ndarray, targets: np.ndarray
    ) -> Starts:
        """Returns starts at these points of the outline, each extrapolated towards its place where that gains."""
        search = self._search
        rows = outline.order[neighbours]
        starts = resumed(search.archive.points[rows])
        if len(places):
            behind = outline.behind(neighbours, places)
            here = outline.places[neighbours]
            base = here - outline.places[behind]
            reach = np.divide(places - here, base, out=np.zeros(len(base)), where=base != 0)
            starts.x = continued(search, rows, outline.order[behind], reach, targets)
        return starts

    def _hits(self, found: Points, jobs: Jobs, ranges: Ranges, places: np.ndarray, spacing: float) -> np.ndarray:
        """Marks the runs that ended on their ray or at its place, with a point that nothing beats."""
        search = self._search
        landed = search.scaled(found.transformed, ranges)[:, ranges.varies]
        offsets = ((found.transformed - jobs.reference) / jobs.unit)[:, ranges.varies]
        on_ray = np.abs(offsets[:, 0] - offsets[:, 1]) < _ON_RAY
        in_place = np.abs(landed[:, 0] - landed[:, 1] - places) < _SAME_PLACE * spacing
        kept = ranges.scaled(search.archive.values)[:, ranges.varies]
        if len(kept) > 1:
            after = Outline.of(kept, self._misses[:0], 0.0)
            kept = after.points[after.nearest(landed[:, 0] - landed[:, 1])]
        return found.solved & (on_ray | in_place) & (np.abs(kept - landed).max(axis=1) < _SAME_PLACE * search.apart)

    def chosen(self) -> list[int]:
        """Returns the archive's rows that are nearest to the even layout."""
        search = self._search
        outline = self._outline()
        count = search.options.points
        pieces = outline.pieces()
        nearest = np.unique(outline.nearest(share_out(pieces, count)[0])) if len(pieces) < count else np.array([0, -1])
        is_kept = np.diff(outline.places[nearest], prepend=-np.inf) > 2 * search.apart
        if not is_kept[-1]:  # of two duplicates at the far end, the end itself stays
            is_kept[-1] = True
            if len(nearest) > 2:
                is_kept[-2] = False
        return filled_up(search.archive.scaled, outline.order[nearest[is_kept]].tolist(), count, search.apart)
