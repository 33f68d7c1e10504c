"""The point that is written back, solved exactly where the nearest sample would not do."""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.problem.problem import Problem
from pyomo_mal.search.state import LUKEWARM, Search, resumed

_TIE = 1e-7  # of its range: how much a more important objective may lose for the sake of the next
_GAIN = 1e-3  # a smaller gain is only that loss, traded where the front is steep


@dataclass(frozen=True)
class Choice:
    rule: str  # "compromise", "knee", "best", "lexicographic" or "aspiration"
    importance: np.ndarray
    priorities: np.ndarray
    aspirations: np.ndarray  # minimised, and NaN where none is given


def inner_caps(problem: Problem, caps: np.ndarray) -> np.ndarray:
    """Caps on the user's objectives as caps on the solver's; minus infinity for one that no value meets."""
    inner = np.array([outer.inverse(np.array(cap)) for outer, cap in zip(problem.outers, caps, strict=True)])
    somewhere = problem.outer_values(np.zeros(problem.objectives))
    return np.where(np.isnan(inner) | (caps == np.inf), np.where(caps >= somewhere, np.inf, -np.inf), inner)


def without_caps(points: Points, caps: np.ndarray) -> Points:
    """A cap's multiplier is so much more weight on its objective."""
    capped, plain = np.flatnonzero(caps < np.inf), points[:]
    kept = points.y.shape[1] - len(capped)
    plain.y, plain.weights = points.y[:, :kept], points.weights.copy()
    plain.weights[:, capped] += np.maximum(points.y[:, kept:], 0.0)
    return plain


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
    inner = inner_caps(search.problem, frame.ideal + caps * frame.span)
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
    return archive.checked(without_caps(best, inner))[0] if len(best) else best


def _slant(importance: np.ndarray, counts: np.ndarray) -> np.ndarray:
    weights = np.where(counts, importance, 0.0)
    weights = weights if weights.any() else counts * 1.0
    return np.where(weights > 0, weights.max() / weights, np.inf)


def _lexicographic(search: Search, choice: Choice) -> Points:
    """Each priority in turn. Objectives of equal priority are taken in the order of their declaration."""
    archive, frame, q = search.archive, search.archive.frame, search.problem.objectives
    order = [j for j in np.argsort(-choice.priorities, kind="stable") if frame.varies[j]]
    first = int(np.argmin(archive.scaled[:, order[0]] + 1e-9 * archive.scaled.sum(axis=1)))
    best, caps = archive.points[first : first + 1], np.full(q, np.inf)
    for done, j in zip(order[:-2], order[1:-1], strict=True):
        caps[done] = search.scaled(best.inner, frame)[0, done] + _TIE
        found = _minimax(search, np.zeros(q), np.where(np.arange(q) == j, 1.0, np.inf), caps)
        if len(found) and search.scaled(found.inner, frame)[0, j] < search.scaled(best.inner, frame)[0, j] - _GAIN:
            best = found
    return best


def _aspiration(search: Search, choice: Choice) -> Points:
    """With every objective named, the nearest point. Else the named values are limits and the rest compromise."""
    frame, q = search.archive.frame, search.problem.objectives
    named, free = ~np.isnan(choice.aspirations), np.full(q, np.inf)
    wanted = np.nan_to_num(frame.scaled(choice.aspirations))
    others = frame.varies & ~named
    if not others.any():
        return _minimax(search, wanted, np.ones(q), free)
    named &= frame.varies
    if named.any():
        nearest = _minimax(search, wanted, np.where(named, 1.0, np.inf), free)
        if not len(nearest) or (search.scaled(nearest.inner, frame)[0] - wanted)[named].max() > -_TIE:
            return nearest  # the aspirations leave no room
    return _minimax(search, np.zeros(q), _slant(choice.importance, others), np.where(named, wanted, np.inf))


def _knee(search: Search) -> Points:
    archive, varies = search.archive, search.archive.frame.varies
    least = archive.scaled.sum(axis=1).min()
    for _ in range(3):
        k = int(archive.scaled.sum(axis=1).argmin())
        near = np.full((1, len(varies)), 0.3) if archive.scaled[k].max() > 0.99 else archive.scaled[k : k + 1]
        jobs = search.rays(resumed(archive.points[k : k + 1], LUKEWARM), near)
        jobs.floor[:] = 1 / len(varies)
        search.solve(jobs)
    k = int(archive.scaled.sum(axis=1).argmin())
    bulges = archive.scaled[k].sum() < least - 1e-4 or archive.scaled[k].max() < 0.99
    return archive.points[k : k + 1 if bulges else k]


def exact_point(search: Search, choice: Choice) -> Points:
    """One point, or none where the front's own best sample is the answer."""
    archive, q = search.archive, search.problem.objectives
    point = archive.points[:0]
    if archive.frame.varies.sum() < 2:
        return point
    if choice.rule == "lexicographic":
        point = _lexicographic(search, choice)
    elif choice.rule == "aspiration":
        point = _aspiration(search, choice)
    elif search.options.points == 1 and choice.rule != "best":
        point = _knee(search) if choice.rule == "knee" else point
        if not len(point):
            point = _minimax(search, np.zeros(q), _slant(choice.importance, archive.frame.varies), np.full(q, np.inf))
    if not len(point):
        return point
    lag = (archive.scaled - search.scaled(point.inner, archive.frame))[:, archive.frame.varies].max(axis=1)
    return point[:0] if lag.min() < -1e-6 else point  # the front may already beat a local optimum
