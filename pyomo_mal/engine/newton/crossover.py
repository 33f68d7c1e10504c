"""The last step on a linear model: from beside the optimal face exactly onto it, after Ye (1992).

A barrier leaves every variable a little off its bound, and every idle constraint a little price. The bounds that a
full Newton step would all but reach are taken for the face. Their variables are put on them, and the least change of
the others restores the equalities. Where it cannot, or crosses a bound, the guess is mended. Likewise the least change
of y takes the price off all that is not at a bound.
"""

from copy import copy
from typing import TypeVar

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import regularisation_of
from pyomo_mal.engine.newton.matrix.system import Factored, NewtonSystem
from pyomo_mal.engine.newton.measuring import measure
from pyomo_mal.engine.newton.runs import Iterate, Measures, Runs, Shifts
from pyomo_mal.options import Options

Record = TypeVar("Record", Iterate, Measures)

_REACHED = 0.5  # of its distance: a step towards the solution takes either all of that, or all of the multiplier
_DUST = 1e-12  # of its size: a variable this near a bound, or a row this near its limit, is on it but for rounding
_HELD = 1e-100  # the distance that stands for none in the matrix
_SHIFT = 1e-4  # a least change loses nothing by so large a δ, and its factors keep their digits
_HELPFUL = 1e-2  # of the most that a bound could help
_GUESSES = 16
_SOLVES = 3  # each takes most of what 1/τ left of the last one's residuals
_AS_GOOD = 2.0  # times the run's own errors
_FEASIBLE = 0.1  # tolerances


def on_face(system: NewtonSystem, runs: Runs, gradients: np.ndarray, options: Options) -> tuple[Iterate, Measures]:
    """For runs at their end, with these gradients of the φ_j. One that would lose by the move stays where it is."""
    geometry, at, now, posed = system.geometry, runs.iterate, runs.measures, copy(runs)
    dv = system.factor(runs, gradients, regularisation_of(geometry, runs)).step(now.gradient, now.residuals).dv
    active = geometry.has_bound & (geometry.sign * dv[:, None] < -_REACHED * at.distance)
    # The point may slide along the front: to hold it to its target as well could ask too much of the face.
    posed.measures, posed.refines = now._replace(offsets=np.zeros_like(now.offsets)), np.zeros_like(runs.refines)
    posed.shifts = Shifts(np.full_like(runs.penalty, _SHIFT), *np.zeros((2, len(runs.penalty))))
    regularisation = regularisation_of(geometry, posed)
    for _ in range(_GUESSES):
        posed.iterate = at._replace(distance=np.where(active, _HELD, at.distance))
        factored = system.factor(posed, gradients, regularisation)
        v = _feasible(factored, _on_bounds(geometry, at.v, active), ~active.any(axis=1))
        room = geometry.distances(v) / geometry.size
        needed = active & _would_help(geometry, runs, v)
        crossed = (room < -_DUST) & ~needed.any(axis=(1, 2), keepdims=True)
        if not (needed | crossed).any():
            break
        active = (active | crossed) & ~needed
    v = _on_bounds(geometry, v, (room < _DUST) & geometry.has_bound)
    moved = at._replace(v=v, distance=geometry.distances(v), values=_values(geometry, v))
    best = at, now
    for new in (moved, _complementary(factored, runs, moved, ~active.any(axis=1))):
        measured, old = measure(geometry, runs.task, new, options), best[1]
        is_good = measured.stationarity <= _AS_GOOD * np.maximum(old.stationarity, now.goal)
        is_good &= measured.unmet <= np.maximum(now.unmet, _FEASIBLE)
        best = _either(is_good, new, best[0]), _either(is_good, measured, old)
    return best


def _feasible(factored: Factored, v: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    geometry = factored.geometry
    for _ in range(_SOLVES):
        residuals = geometry.residuals(v, _values(geometry, v)[:, geometry.problem.objectives :])
        v = v + factored.correction(residuals) * is_free
    return v


def _would_help(geometry: Geometry, runs: Runs, v: np.ndarray) -> np.ndarray:
    """Where v misses the constraints, marks the bounds whose old distances would do the most to mend that."""
    residuals = geometry.residuals(v, _values(geometry, v)[:, geometry.problem.objectives :])
    pull = -residuals * (np.abs(residuals) > _DUST * geometry.scales.row) / geometry.scales.pivot_row**2
    slope = geometry.gradient(runs.measures.slopes, np.zeros_like(runs.measures.weights), pull)
    gain = geometry.sign * slope[:, None] * runs.iterate.distance * (geometry.distances(v) == 0)
    return gain > _HELPFUL * gain.max(axis=(1, 2), keepdims=True, initial=0.0)


def _complementary(factored: Factored, runs: Runs, at: Iterate, is_free: np.ndarray) -> Iterate:
    """With multipliers and weights under which the free variables have no slope, and idle constraints no price."""
    geometry, task, y, share = factored.geometry, runs.task, at.y, at.share
    for _ in range(_SOLVES):
        weights = (task.augmentation + task.free[:, None] * share) / task.unit
        step = factored.step(geometry.gradient(runs.measures.slopes, weights, y) * is_free, np.zeros_like(y))
        y, share = y + step.dy, np.maximum(share + step.dshare, 0.0)
    return at._replace(y=np.where(geometry.on_rows(is_free[:, geometry.problem.columns :]), 0.0, y), share=share)


def _values(geometry: Geometry, v: np.ndarray) -> np.ndarray:
    return geometry.problem.functions.values(v[:, : geometry.problem.columns])


def _on_bounds(geometry: Geometry, v: np.ndarray, marked: np.ndarray) -> np.ndarray:
    return np.where(marked[:, 0], geometry.lower, np.where(marked[:, 1], geometry.upper, v))


def _either(marked: np.ndarray, new: Record, old: Record) -> Record:
    return type(new)._make(np.where(marked, a.T, b.T).T for a, b in zip(new, old, strict=True))
