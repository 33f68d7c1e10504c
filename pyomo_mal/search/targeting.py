"""Single points of a smooth model's front, for the rules of `choice.py`."""

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.search.state import LUKEWARM, Search, resumed

_TIE = 1e-7


class Targeter:
    def __init__(self, search: Search) -> None:
        self._search, self.problem = search, search.problem

    def least(self, weights: np.ndarray, caps: np.ndarray) -> Points:
        return self.nearest(self._search.archive.frame.ideal, 1 / weights, caps)

    def nearest(self, reference: np.ndarray, unit: np.ndarray, caps: np.ndarray) -> Points:
        frame = self._search.archive.frame
        slant = unit / frame.span
        return _minimax(self._search, frame.scaled(reference), slant / slant.min(), frame.scaled(caps) + _TIE)


def _minimax(search: Search, target: np.ndarray, slant: np.ndarray, caps: np.ndarray) -> Points:
    """The point with the least max (scaled − target)/slant, among those whose scaled values are within the caps.

    An objective whose slant is infinite takes no part in the max. The result is empty if no run converges.
    """
    archive, frame = search.archive, search.archive.frame
    counts = np.isfinite(slant)
    excess = np.maximum(archive.scaled - caps, 0).max(axis=1)
    score = (
        np.where(counts & frame.varies, (archive.scaled - target) / slant, -np.inf).max(axis=1).clip(-1e3)
        + 1e3 * excess
    )
    nearest = np.argsort(score)[: 1 if search.problem.convex else 3]
    starts = resumed(archive.points[nearest], LUKEWARM)
    inner = search.problem.inner_caps(frame.ideal + caps * frame.span)
    solver = search
    if (inner < np.inf).any():
        solver = Search(search.problem.with_caps(inner), search.session)
        solver.runner.rescale(search.scales.extended(np.empty(0), archive.inner_frame.span[inner < np.inf]))
        starts.y = np.hstack([starts.y, np.zeros((len(starts), int((inner < np.inf).sum())))])
    best, slant, near = archive.points[:0], np.where(counts, slant, 1.0), archive.scaled[nearest[0]]
    # A ray through a peeled function is a tangent, so it is aimed again from where it lands.
    for _ in range(4 if any(outer.layers for outer in search.problem.outers) else 1):
        reach = ((near - target) / slant)[counts].mean() if counts.any() else 0.0
        jobs = search.rays(
            starts, np.tile(np.where(counts, target + reach * slant, near), (len(starts), 1)), slant=slant
        )
        jobs.reference[:, ~counts] += 1e3 * jobs.unit[:, ~counts]
        jobs.aim[:] = 1e-10
        found, holds = solver.archive.checked(solver.runner.solve(jobs))
        if not holds.any():
            break
        found = found[holds]
        scaled = search.scaled(found.inner, frame)
        k = np.argmin(np.where(counts, (scaled - target) / slant, -1e3).max(axis=1) + scaled @ archive.floor)
        best, near, starts = found[k : k + 1], scaled[k], resumed(found[k : k + 1])
    return archive.checked(best.without_caps(inner))[0] if len(best) else best
