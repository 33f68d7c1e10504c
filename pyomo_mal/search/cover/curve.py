"""Even cover of a front on which two objectives vary.

With both as shares of their ranges, the place of a point is u = first − second, and the distance between two
places is the length of the front between them, measured along the axes. A ray along the diagonal keeps its u, so
evenly spaced rays give evenly spaced points. A ray that finds no point marks a gap: see `_Map`.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from pyomo_mal.search.archive import Frame
from pyomo_mal.search.basins.multistart import jumps
from pyomo_mal.search.spacing import filled_up
from pyomo_mal.search.state import LUKEWARM, Search, blend

_PLANS = 14  # times that the points may be laid out anew, as gaps come to light
_EDGE = 0.3  # spacings: how closely the edge of a gap is looked for
_STEPS = 40  # for the first run to a place; it is tried again, at length, if that fails


@dataclass
class _Map:
    """The archive in order along the front, and what is known of each interval between neighbours."""

    order: np.ndarray
    points: np.ndarray  # (points, 2)
    places: np.ndarray
    void: np.ndarray  # (intervals, 2): the part of each that is known to be empty, or NaN

    def pieces(self) -> np.ndarray:
        """(pieces, 2): the first and last place of each stretch between gaps."""
        gaps = np.flatnonzero(~np.isnan(self.void[:, 0]))
        return np.column_stack([self.places[np.append(0, gaps + 1)], self.places[np.append(gaps, -1)]])

    def interval(self, places: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.places, places) - 1, 0, len(self.places) - 2)

    def nearest(self, places: np.ndarray) -> np.ndarray:
        left = self.interval(places)
        return left + (self.places[left + 1] - places < places - self.places[left])


def share_out(pieces: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """`count` places over the pieces, with their ends where there are enough, and the widest spacing."""
    lengths = pieces[:, 1] - pieces[:, 0]
    spacing = lengths.sum() / max(count - len(pieces), 1)
    counts = 1 + np.floor(lengths / max(spacing, 1e-300) * (count > len(pieces))).astype(int)
    widest = [
        (-length / (n - 0.999), k)
        for k, (length, n) in enumerate(zip(lengths, counts, strict=True))
        if length > spacing / 3
    ]
    heapq.heapify(widest)
    for _ in range(count - counts.sum() if widest else 0):
        k = widest[0][1]
        counts[k] += 1
        heapq.heapreplace(widest, (-lengths[k] / (counts[k] - 1), k))
    rows = [np.linspace(first, last, n) for (first, last), n in zip(pieces, counts, strict=True)]
    rows[-1][-1] = pieces[-1, 1]
    return np.concatenate(rows), spacing


class Curve:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._frame: Frame | None = None
        self._forget()

    def _forget(self) -> None:
        self._empty = np.empty(0)  # places where every start was tried and none gave a point
        self._failed = np.empty(0)  # those of them where no run converged, which proves no gap
        self._doubted = np.empty(0)  # places where one start gave none
        self._brinks = np.empty(0)  # places that `_past_brinks` has given

    def memory(self) -> dict[str, np.ndarray]:
        """For a checkpoint. Places where no run converged are left out, and so get another try."""
        current = self._frame is not None and self._search.archive.frame.is_near(self._frame, 1e-3)
        return {"empty_places": np.setdiff1d(self._empty, self._failed)} if current else {}

    def recall(self, memory: dict[str, np.ndarray]) -> None:
        if "empty_places" in memory:
            self._frame, self._empty = self._search.archive.frame, memory["empty_places"]

    def _map(self) -> _Map:
        archive = self._search.archive
        if self._frame is None or not archive.frame.is_near(self._frame, 1e-3):
            self._frame = archive.frame
            self._forget()
        scaled = archive.scaled[:, archive.frame.varies]
        order = np.argsort(scaled[:, 0] - scaled[:, 1])
        points = scaled[order]
        places, void = points[:, 0] - points[:, 1], np.full((len(order) - 1, 2), np.nan)
        front = _Map(order, points, places, void)
        steps = np.abs(np.diff(points, axis=0))
        level = (steps.min(axis=1) < 1.5 * archive.floor.min() * steps.max(axis=1)) & (steps.max(axis=1) > 1e-3)
        void[level] = np.column_stack([places[:-1], places[1:]])[level]
        # No point beats the nearer neighbour on an empty ray, so there is none between the two either.
        empty = self._empty[np.abs(places[front.nearest(self._empty)] - self._empty) > 1e-6]
        k = front.interval(empty)
        before_corner = empty < points[k + 1, 0] - points[k, 1]
        proven = ~np.isin(empty, self._failed)
        np.fmin.at(void[:, 0], k, np.where(before_corner & proven, places[k], empty))
        np.fmax.at(void[:, 1], k, np.where(before_corner | ~proven, empty, places[k + 1]))
        return front

    def _edges(self, front: _Map, spacing: float) -> np.ndarray:
        """Places that narrow down where the gaps begin and end."""
        gaps = np.flatnonzero(~np.isnan(front.void[:, 0]))
        margins = [(front.places[k], front.void[k, 0]) for k in gaps] + [
            (front.void[k, 1], front.places[k + 1]) for k in gaps
        ]
        most = 12 if self._search.is_small else 1
        cuts = [
            np.linspace(low, high, 2 + min(most, int((high - low) / (_EDGE * spacing))))[1:-1]
            for low, high in margins
            if high - low > _EDGE * spacing
        ]
        return np.concatenate([np.empty(0), *cuts])

    def _past_brinks(self, front: _Map, spacing: float) -> np.ndarray:
        """Places just inside each gap, once for each point beside it: the gap may date from a worse basin."""
        gaps = np.unique(front.interval(self._empty))
        gaps = gaps[np.diff(front.places)[gaps] > spacing]
        places = np.append(front.places[gaps] + spacing / 2, front.places[gaps + 1] - spacing / 2)
        is_new = np.abs(places[:, None] - self._brinks).min(axis=1, initial=np.inf) > spacing / 4
        places = places[is_new & (not self._search.problem.convex)]
        self._brinks = np.append(self._brinks, places)
        return places

    def cover(self) -> None:
        """Solve until every place of the even layout has its point. Stops if the front turns out to be no curve."""
        search, plans, last = self._search, 0.0, None
        for _ in range(200):
            if search.archive.frame.varies.sum() != 2:
                return
            front = self._map()
            slots, spacing = share_out(front.pieces(), search.options.points)
            spacing = max(spacing, 2 * search.apart)
            if last is None or len(last) != len(slots) or np.abs(last - slots).max() > 0.05 * spacing:
                plans, last = plans + 1, slots
            slack = min(0.45, max(0.08, (0.05 if search.is_small else 0.12) * (plans - 1))) * spacing
            wanted = slots[np.abs(front.places[front.nearest(slots)] - slots) > slack]
            if len(edges := self._edges(front, spacing)):
                wanted, plans = edges, plans - 0.5
            else:
                wanted = wanted if search.is_small else self._middles(front, wanted)
                wanted = np.append(wanted, self._past_brinks(front, spacing))
            if not len(wanted) or plans > _PLANS:
                break
            self._probe(front, wanted, spacing)
        front = self._map()
        # A failure inside a gap is what a gap looks like.
        k = front.interval(self._failed)
        lost = ~np.isin(k, front.interval(np.setdiff1d(self._empty, self._failed)))
        lost &= np.diff(front.places)[k] > 3 * spacing
        values = search.archive.values[front.order]
        search.unsolved = (values[np.unique(k[lost])] + values[np.unique(k[lost]) + 1]) / 2

    def _middles(self, front: _Map, wanted: np.ndarray) -> np.ndarray:
        """Only the middle place of each interval: its point then gives the places beside it a better start."""
        _, first, counts = np.unique(front.interval(wanted), return_index=True, return_counts=True)
        workers = self._search.session.workers
        each = 1 if workers is None or not len(first) else -(-workers.count // len(first))
        middles = wanted[np.unique(first[:, None] + counts[:, None] * np.arange(1, each + 1) // (each + 1))]
        # A last round with a few places would leave workers idle.
        return wanted if workers is not None and len(wanted) < len(middles) + 2 * workers.count else middles

    def _probe(self, front: _Map, places: np.ndarray, spacing: float) -> None:
        """Aim at these places from between their neighbours and, where in doubt, from each neighbour too."""
        search, archive = self._search, self._search.archive
        frame, k = archive.frame, front.interval(places)
        along = (places - front.places[k]) / (front.places[k + 1] - front.places[k])
        in_doubt = ~np.isnan(front.void[k, 0]) | np.isin(k, front.interval(self._doubted))
        if not search.problem.convex and search.is_small:
            in_doubt |= jumps(search, front.order[:-1], front.order[1:])[k]
        extra = np.flatnonzero(in_doubt)
        probe = np.concatenate([np.arange(len(places)), extra, extra])
        mix = np.concatenate([along, np.zeros(len(extra)), np.ones(len(extra))])
        pairs = np.column_stack([front.order[k], front.order[k + 1]])
        starts = blend(archive.points, pairs[probe], np.column_stack([1 - mix, mix]), archive.inner_frame.span)
        starts.barrier[extra] = LUKEWARM
        scaled = archive.scaled
        targets = (scaled[pairs[:, 0]] * (1 - along[:, None]) + scaled[pairs[:, 1]] * along[:, None])[probe]
        jobs = search.rays(starts, targets)
        quick = ~in_doubt[probe] | search.is_small & np.isin(k, front.interval(self._empty))[probe]
        jobs.budget[quick] = np.minimum(jobs.budget[quick], _STEPS if search.is_small else 3 * _STEPS)
        found = search.solve(jobs)
        landed = search.scaled(found.inner, frame)[:, frame.varies]
        offsets = ((found.inner - jobs.reference) / jobs.unit)[:, frame.varies]
        kept = np.isin(search.problem.outer_values(found.inner) @ (1 / frame.span), archive.values @ (1 / frame.span))
        on_ray = np.abs(offsets[:, 0] - offsets[:, 1]) < 1e-4
        near = np.abs(landed[:, 0] - landed[:, 1] - places[probe]) < 0.05 * spacing
        hit = np.bincount(probe, found.solved & kept & (on_ray | near), len(places)) > 0
        converged = np.bincount(probe, found.solved, len(places)) > 0
        settled = ~hit & (in_doubt | (converged & search.problem.convex))
        refuted = k[hit & (front.void[k, 0] < places) & (places < front.void[k, 1])]
        self._empty, self._failed = (old[~np.isin(front.interval(old), refuted)] for old in (self._empty, self._failed))
        self._empty = np.append(self._empty, places[settled])
        self._failed = np.append(self._failed, places[settled & ~converged])
        self._doubted = np.append(self._doubted, places[~hit & ~settled])

    def chosen(self) -> list[int]:
        """The archive's points that are nearest to the even layout."""
        search, front = self._search, self._map()
        count, pieces = search.options.points, front.pieces()
        nearest = np.unique(front.nearest(share_out(pieces, count)[0])) if len(pieces) < count else np.array([0, -1])
        distinct = np.diff(front.places[nearest], prepend=-np.inf) > 2 * search.apart
        distinct[-1], distinct[-2:-1] = True, distinct[-2:-1] & (distinct[-1] | (len(nearest) == 2))
        return filled_up(search.archive.scaled, front.order[nearest[distinct]].tolist(), count, search.apart)
