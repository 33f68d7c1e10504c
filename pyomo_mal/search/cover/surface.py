"""Even cover of a front on which three or more objectives vary.

Such a front has no order, and its dimension and outline are unknown. So a pool of points grows into its widest
holes and outwards, and the points returned are an even subset of the pool.
"""

import numpy as np

from pyomo_mal.search.basins.rivals import contest
from pyomo_mal.search.spacing import even_subset, farthest_first, filled_up, neighbours
from pyomo_mal.search.state import COLD, LUKEWARM, Search, blend

_ROUNDS = 14
_STEPS = 25
_CONTESTS = 8
_WIDE, _OUTWARD, _NEAR = range(3)  # the kinds of candidate


def _spacing(points: np.ndarray) -> float:
    return float(np.median(neighbours(points, points, 2)[0][:, -1]))


class Surface:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._tried = np.empty((0, search.problem.objectives))  # targets, in the model's units
        self.vetted = self._tried  # the points that have been contested, likewise

    def _candidates(self, pool: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mixtures of three pool points: their numbers, their shares, and their kinds."""
        random, dimension = self._search.random, pool.shape[1]
        near = neighbours(pool, pool, 2 * dimension + 1)[1]
        first = random.integers(len(pool), size=count)
        others = near[first[:, None], random.integers(near.shape[1], size=(count, 2))]
        kind = np.resize([_WIDE, _OUTWARD, _NEAR, _NEAR], count)
        wide, outward = kind == _WIDE, kind == _OUTWARD
        others[wide] = random.integers(len(pool), size=others[wide].shape)  # these reach across the wide holes
        shares = random.dirichlet([2, 2, 1], count)
        reach = random.uniform(0.3, 1.2, (outward.sum(), 1))
        shares[outward] = np.hstack([1 + reach, -reach / 2, -reach / 2])
        return np.column_stack([first, others]), shares, kind

    def _grow(self, count: int) -> np.ndarray | None:
        """Aim at the widest holes. Gives the targets where no run converged, or None if there is no hole."""
        search, archive = self._search, self._search.archive
        frame, distinct = archive.frame, self._distinct()
        pool = archive.scaled[distinct]
        # Mixtures from the whole pool would crowd where it is already dense.
        thinned = np.array(filled_up(pool, [], max(8 * pool.shape[1], min(len(pool) // 3, 300)), search.apart))
        numbers, shares, kind = self._candidates(pool[thinned], 8 * count)
        numbers, outward = thinned[numbers], kind == _OUTWARD
        targets = np.einsum("ik,ikj->ij", shares, pool[numbers])
        if len(pool) < 8 * pool.shape[1]:  # the first points say little of the outline
            targets[outward] = search.random.random((outward.sum(), pool.shape[1])) * frame.varies
        # Targets on one diagonal lead to one point, so distances are taken across the diagonal.
        across = np.diag(frame.varies * 1.0) - 0.7 * np.outer(frame.varies, frame.varies) / frame.varies.sum()
        known = np.vstack([pool, frame.scaled(self._tried)]) @ across
        distance = neighbours(targets @ across, known, 1)[0][:, 0]
        picks = []
        for k, wanted in ((_WIDE, count // 5), (_OUTWARD, count // 4), (_NEAR, count - count // 5 - count // 4)):
            group = np.flatnonzero(kind == k)
            picks += group[farthest_first(targets[group] @ across, wanted, distance[group], search.apart)].tolist()
        if not picks:
            return None
        shares[outward] = (1.0, 0.0, 0.0)
        starts = blend(archive.points, distinct[numbers[picks]], shares[picks], archive.inner_frame.span)
        if not search.problem.convex:
            # Between basins a mixture is no better than a random point, so every other run starts on the front.
            plain = np.arange(len(picks)) % 2 == 0
            nearest = distinct[neighbours(targets[picks][plain] @ across, pool @ across, 1)[1]]
            single = blend(archive.points, nearest, np.ones(nearest.shape), archive.inner_frame.span)
            starts.x[plain], starts.y[plain], starts.weights[plain] = single.x, single.y, single.weights
        starts.barrier[distance[picks] > 0.2] = LUKEWARM
        self._tried = np.vstack([self._tried, frame.ideal + targets[picks] * frame.span])
        jobs = search.rays(starts, targets[picks], _STEPS if search.is_small else 3 * _STEPS)
        jobs.spare[:] = (kind[picks] != _NEAR) & (not search.problem.convex)
        found = search.solve(jobs)
        failed = np.flatnonzero(~found.solved)
        if len(failed) and search.problem.convex:  # there a start that knows nothing is the safer one
            jobs.barrier[:], jobs.budget[:] = COLD, search.max_steps
            failed = failed[~search.solve(jobs[failed]).solved]
        return self._tried[-len(picks) :][failed]

    def _distinct(self) -> np.ndarray:
        cells = np.round(self._search.archive.scaled / (5 * self._search.apart))
        return np.sort(np.unique(cells, axis=0, return_index=True)[1])

    def _found_new_ground(self, before: np.ndarray) -> bool:
        """Whether a new point is as far from all the earlier ones as the points to be returned are from each other."""
        search, archive = self._search, self._search.archive
        if len(before) < search.options.points:
            return True
        chosen = archive.scaled[filled_up(archive.scaled, [], min(search.options.points, 300), search.apart)]
        spacing = _spacing(chosen)
        return neighbours(archive.scaled, archive.frame.scaled(before) * archive.frame.varies, 1)[0].max() > spacing

    def cover(self) -> None:
        search, wanted = self._search, self._search.options.points
        size = int(wanted + min(2.5 * wanted, 1000) if search.is_small else 1.5 * wanted) + 10
        failures = [np.empty((0, search.problem.objectives))]
        has_holes = len(self._tried) > 0  # called again, the pool has new points with nothing around them
        for _ in range(_ROUNDS + int(np.log2(size))):
            have, before = len(self._distinct()), search.archive.values
            if search.archive.frame.varies.sum() < 3 or (have >= size and not has_holes):
                break
            step = max(3 * have, 60) if search.is_small else max(have, 8)
            failed = self._grow(min(step, max(size - have, size // 5) * 6 // 5, size // 2))
            if failed is None:
                break
            failures.append(failed)
            has_holes = search.is_small and self._found_new_ground(before)
        # A failed run matters only if it leaves a hole wider than the spacing of the points.
        archive, lost = search.archive, np.vstack(failures)
        chosen = archive.scaled[filled_up(archive.scaled, [], wanted, search.apart)] if len(lost) else None
        if chosen is not None and len(chosen) < wanted:
            search.unsolved = lost
        elif chosen is not None and search.problem.convex:
            spacing = _spacing(chosen)
            inside = (np.abs(archive.frame.scaled(lost) - 0.5) <= 0.5).all(axis=1)
            excess = (archive.frame.scaled(lost)[:, None] - chosen) * archive.frame.varies
            search.unsolved = lost[
                inside & (np.abs(excess).max(axis=2).min(axis=1) > 4 * spacing) & (excess.min(axis=2).max(axis=1) > 0)
            ]

    def vet(self) -> None:
        """Contest each point that will be returned, and then those that take the places of the beaten ones."""
        search, archive = self._search, self._search.archive
        for _ in range(_CONTESTS):
            if archive.frame.varies.sum() < 3:
                return
            vetted, chosen = self._standing(), self.chosen()
            new = np.setdiff1d(chosen, vetted)
            if not len(new):
                return
            self.vetted = archive.values[chosen]
            contest(search, new)

    def _standing(self) -> list[int]:
        """The vetted points that are still in the archive, or whose twins are."""
        archive = self._search.archive
        if not 0 < len(self.vetted) <= self._search.options.points:  # more come from a checkpoint of a larger front
            return []
        distance, nearest = neighbours(archive.frame.scaled(self.vetted) * archive.frame.varies, archive.scaled, 1)
        return np.unique(nearest[distance < self._search.apart / 4]).tolist()

    def chosen(self) -> list[int]:
        search, scaled = self._search, self._search.archive.scaled
        return even_subset(scaled, search.options.points, search.apart, self._standing())
