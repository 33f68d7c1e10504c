"""Even cover of a front on which two objectives vary.

A ray along the diagonal keeps its place (see `outline.py`), so evenly spaced rays give evenly spaced points. A ray
that finds no point marks a gap. Each round aims at one of three things, the first that has any places:

1. the edges of the gaps, since the layout depends on them;
2. the places of the even layout that lack a point, and with them
3. the places just inside each gap, once for each point beside it: the gap may date from a worse basin.
"""

import numpy as np

from pyomo_mal.engine.batch import VALLEY_BARRIER, Jobs
from pyomo_mal.records.points import Points
from pyomo_mal.search.archive import Ranges
from pyomo_mal.search.smooth.basins.crossover import cross_over
from pyomo_mal.search.smooth.basins.landscape import jumps
from pyomo_mal.search.smooth.cover.interpolation import bent, continued, cubic_shares
from pyomo_mal.search.smooth.cover.outline import Outline, share_out
from pyomo_mal.search.smooth.cover.probes import GAP, Finding, Misses, Outcomes, Persistence, classify, next_effort
from pyomo_mal.search.smooth.state import Search, blend, resumed
from pyomo_mal.search.spacing import filled_up
from pyomo_mal.search.starts import Starts

_ROUNDS = 200  # a front with endless gaps must end too
_LAYOUTS = 14  # times that the points may be laid out anew, as gaps come to light
_SAME_RANGES = 1e-3  # of the ranges: if they move by more, the places of the misses mean something else
_SAME_PLACE = 0.05  # spacings
_RECHECKED = 0.25  # spacings: a place this near to one that was rechecked would only repeat it
_NEARLY_FEASIBLE = 100  # tolerances: a run with less violation has about the values that it would end with
_ON_RAY = 1e-4  # of the ranges
_LEAST_SLACK, _MOST_SLACK = 0.08, 0.45  # spacings; at a half, two places could claim one point
_SLACK_GROWTH, _LARGE_SLACK_GROWTH = 0.05, 0.12  # spacings for each layout
_HOLE = 3  # spacings: failed runs that leave a wider interval are reported
_EDGE_PLACES = 12  # beside each gap in one round on a small model, where many runs cost little more than one
_STEPS = 40  # for a short run on a small model, where the slowest run sets the time of its batch
_LARGE_STEPS = 120


def slack(layouts: int, is_small: bool) -> float:
    """How many spacings a point may be from its place.

    It grows with each new layout, or every gap that is found would have all points solved again. It grows faster
    where runs are dear.
    """
    growth = _SLACK_GROWTH if is_small else _LARGE_SLACK_GROWTH
    return float(np.clip(growth * (layouts - 1), _LEAST_SLACK, _MOST_SLACK))


def _is_new_layout(slots: np.ndarray, last: np.ndarray, spacing: float) -> bool:
    return len(last) != len(slots) or np.abs(last - slots).max() > _SAME_PLACE * spacing


class Curve:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._ranges: Ranges | None = None
        self._misses = Misses.empty_at(np.empty(0))
        self._rechecked = np.empty(0)  # the places that `_inside_gaps` has given

    def _is_current(self) -> bool:
        return self._ranges is not None and self._search.archive.ranges.is_near(self._ranges, _SAME_RANGES)

    def memory(self) -> dict[str, np.ndarray]:
        """For a checkpoint. Places where no run converged are left out, and so get another try."""
        return {"empty_places": np.unique(self._misses.places(Finding.EMPTY))} if self._is_current() else {}

    def recall(self, memory: dict[str, np.ndarray]) -> None:
        if "empty_places" in memory:
            self._ranges, self._misses = self._search.archive.ranges, Misses.empty_at(memory["empty_places"])

    def _outline(self) -> Outline:
        archive = self._search.archive
        if not self._is_current():
            self._ranges, self._misses, self._rechecked = archive.ranges, self._misses[:0], np.empty(0)
        return Outline.of(archive.scaled[:, archive.ranges.varies], self._misses, archive.augmentation.min())

    def cover(self) -> None:
        """Solve until every place of the even layout has its point. Stops if the front turns out to be no curve."""
        search, layouts, last = self._search, 0, np.empty(0)
        cross_over(search)
        for _ in range(_ROUNDS):
            if search.archive.ranges.varies.sum() != 2:
                return
            outline = self._outline()
            slots, spacing = share_out(outline.pieces(), search.options.points)
            spacing = max(spacing, 2 * search.apart)
            wanted = outline.edge_places(spacing, _EDGE_PLACES if search.is_small else 1)
            if not len(wanted):
                if _is_new_layout(slots, last, spacing):
                    layouts, last = layouts + 1, slots
                lacking = slots[outline.distance(slots) > slack(layouts, search.is_small) * spacing]
                wanted = np.append(self._next_of(lacking, outline), self._inside_gaps(outline, spacing))
            if not len(wanted) or layouts > _LAYOUTS:
                break
            self._probe(outline, wanted, spacing)
        self._report_holes(spacing)

    def _next_of(self, lacking: np.ndarray, outline: Outline) -> np.ndarray:
        """Where runs are dear, only the middle place of each interval: its point gives the others a better start."""
        if self._search.is_small or not len(lacking):
            return lacking
        workers = self._search.session.workers
        if workers is None:
            return outline.paired_middles(lacking) if self._search.runner.suits_cores else outline.middles(lacking, 1)
        middles = outline.middles(lacking, -(-workers.count // outline.holds(lacking).sum()))
        # A last round with a few places would leave workers idle.
        return lacking if len(lacking) < len(middles) + 2 * workers.count else middles

    def _inside_gaps(self, outline: Outline, spacing: float) -> np.ndarray:
        if self._search.problem.convex:
            return np.empty(0)
        has_miss = outline.holds(self._misses.places(*GAP))
        k = np.flatnonzero(has_miss & (np.diff(outline.places) > spacing))
        places = np.append(outline.places[k] + spacing / 2, outline.places[k + 1] - spacing / 2)
        places = places[np.abs(places[:, None] - self._rechecked).min(axis=1, initial=np.inf) > _RECHECKED * spacing]
        self._rechecked = np.append(self._rechecked, places)
        unfinished = self._misses.places(Finding.UNFINISHED)
        return np.append(places, unfinished[has_miss[outline.interval(unfinished)]])

    def _report_holes(self, spacing: float) -> None:
        """A failure inside a gap is what a gap looks like. Elsewhere it may hide a part of the front."""
        search = self._search
        if search.archive.ranges.varies.sum() != 2:
            return
        outline = self._outline()
        failed, empty = (outline.holds(self._misses.places(finding)) for finding in (Finding.FAILED, Finding.EMPTY))
        is_hole = failed | empty if search.problem.convex else failed & ~empty  # a convex front is connected
        k = np.flatnonzero(is_hole & (np.diff(outline.places) > _HOLE * spacing))
        values = search.archive.values[outline.order]
        search.unsolved = (values[k] + values[k + 1]) / 2

    def _efforts(self, outline: Outline) -> np.ndarray:
        """For each interval."""
        search, misses = self._search, self._misses
        suspect = outline.has_gap | outline.holds(misses.places(Finding.MISSED))
        if search.is_small and not search.problem.convex:
            suspect |= jumps(search, outline.order[:-1], outline.order[1:])
        unfinished, in_gap = outline.holds(misses.places(Finding.UNFINISHED)), outline.holds(misses.places(*GAP))
        return next_effort(suspect, unfinished, in_gap, search.is_small)

    def _probe(self, outline: Outline, places: np.ndarray, spacing: float) -> None:
        """Aim at these places, and note what is found there."""
        search, k = self._search, outline.interval(places)
        frame, effort = search.archive.ranges, self._efforts(outline)[k]
        jobs, aimed_at = self._jobs(outline, places, effort)
        found = search.solve(jobs)
        hits = self._hits(found, jobs, frame, places[aimed_at], spacing)
        below = outline.is_below(search.scaled(found.transformed, frame)[:, frame.varies], places[aimed_at], _ON_RAY)
        promising = ~found.solved & below & (found.violation <= _NEARLY_FEASIBLE * search.options.feasibility_tol)
        marks = (hits, found.solved, ~found.solved, promising)
        hit, converged, cut_off, promising = (np.bincount(aimed_at, runs) > 0 for runs in marks)
        findings = classify(effort, Outcomes(hit, converged, ~cut_off, promising), search.problem.convex)
        # Where the round has brought a nearer neighbour, a short run from that one is the cheaper next try.
        findings[(findings == Finding.UNFINISHED) & outline.holds(places[hit])[k]] = Finding.MISSED
        # A point inside a gap refutes all that was concluded in that interval.
        refuted = outline.holds(places[hit & (outline.gaps[k, 0] < places) & (places < outline.gaps[k, 1])])
        is_void = np.where(
            self._misses.are(*GAP), refuted[outline.interval(self._misses.place)], np.isin(self._misses.place, places)
        )
        self._misses = Misses.join([self._misses[~is_void], Misses(places, findings)[~hit]])

    def _jobs(self, outline: Outline, places: np.ndarray, effort: np.ndarray) -> tuple[Jobs, np.ndarray]:
        """The runs of each place, and the number of each run's place."""
        search, archive, k = self._search, self._search.archive, outline.interval(places)
        points, span, pairs = (
            archive.points,
            archive.transformed_ranges.span,
            outline.order[np.column_stack([k, k + 1])],
        )
        along = (places - outline.places[k]) / (outline.places[k + 1] - outline.places[k])
        straight = np.column_stack([1 - along, along])
        numbers, shares = cubic_shares(outline.places, places)
        between = bent(
            blend(points, pairs, straight, span), search.problem, points, outline.order[numbers], shares, span
        )
        wide = np.flatnonzero(effort != Persistence.FIRST)
        between.barrier[wide] = VALLEY_BARRIER
        nearer = k[wide] + along[wide].round().astype(int)
        neighbours, aimed_at = (
            np.append(nearer, 2 * k[wide] + 1 - nearer),
            np.concatenate([np.arange(len(places)), wide, wide]),
        )
        targets = np.einsum("ik,ikj->ij", straight, archive.scaled[pairs])[aimed_at]
        beside = self._from_neighbours(outline, neighbours, np.tile(places[wide], 2), targets[len(places) :])
        jobs = search.rays(Starts.join([between, beside]), targets)
        is_short = effort[aimed_at] != Persistence.LONG
        jobs.step_limit[is_short] = np.minimum(jobs.step_limit[is_short], _STEPS if search.is_small else _LARGE_STEPS)
        jobs.spare[:] = is_short & (search.is_small and not search.problem.convex)
        jobs.spare[len(places) + np.flatnonzero(effort[wide] == Persistence.IN_GAP)] = False
        return jobs, aimed_at

    def _from_neighbours(
        self, outline: Outline, neighbours: np.ndarray, places: np.ndarray, targets: np.ndarray
    ) -> Starts:
        search, numbers = self._search, outline.order[neighbours]
        starts = resumed(search.archive.points[numbers])
        if len(places):
            behind, here = outline.behind(neighbours, places), outline.places[neighbours]
            base = here - outline.places[behind]
            reach = np.divide(places - here, base, out=np.zeros(len(base)), where=base != 0)
            starts.x = continued(search, numbers, outline.order[behind], reach, targets)
        return starts

    def _hits(self, found: Points, jobs: Jobs, frame: Ranges, places: np.ndarray, spacing: float) -> np.ndarray:
        """Marks the runs that ended on their ray or at its place, with a point that nothing beats."""
        search = self._search
        landed = search.scaled(found.transformed, frame)[:, frame.varies]
        offsets = ((found.transformed - jobs.reference) / jobs.unit)[:, frame.varies]
        on_ray = np.abs(offsets[:, 0] - offsets[:, 1]) < _ON_RAY
        in_place = np.abs(landed[:, 0] - landed[:, 1] - places) < _SAME_PLACE * spacing
        kept = frame.scaled(search.archive.values)[:, frame.varies]
        if len(kept) > 1:
            after = Outline.of(kept, self._misses[:0], 0.0)
            kept = after.points[after.nearest(landed[:, 0] - landed[:, 1])]
        return found.solved & (on_ray | in_place) & (np.abs(kept - landed).max(axis=1) < _SAME_PLACE * search.apart)

    def chosen(self) -> list[int]:
        """The archive's points that are nearest to the even layout."""
        search, outline = self._search, self._outline()
        count, pieces = search.options.points, outline.pieces()
        nearest = np.unique(outline.nearest(share_out(pieces, count)[0])) if len(pieces) < count else np.array([0, -1])
        distinct = np.diff(outline.places[nearest], prepend=-np.inf) > 2 * search.apart
        # Of two twins at the far end, the end itself stays.
        distinct[-1], distinct[-2:-1] = True, distinct[-2:-1] & (distinct[-1] | (len(nearest) == 2))
        return filled_up(search.archive.scaled, outline.order[nearest[distinct]].tolist(), count, search.apart)
