"""Finite termination on a linear model (Ye, 1992): the last step, from beside the optimal face exactly onto it.

A barrier leaves every variable a little off its bound, and every inactive constraint a small multiplier. The bounds
that a full Newton step would nearly reach are taken for the face. Their variables are put on them, and the least change
of the others restores the equalities. Where that fails, or crosses a bound, the guess is corrected. Likewise the least
change of y zeroes the reduced cost of all that is not at a bound.
"""

from copy import copy
from typing import TypeVar

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import regularisation_of
from pyomo_mal.engine.newton.matrix.system import Factored, NewtonSystem
from pyomo_mal.engine.newton.measuring import measure
from pyomo_mal.engine.newton.runs import Iterate, Measures, Runs, Shifts
from pyomo_mal.engine.termination import FEASIBILITY_MARGIN
from pyomo_mal.options import Options
from pyomo_mal.tolerances import NEGLIGIBLE

Record = TypeVar("Record", Iterate, Measures)

_ACTIVE_SHARE = 0.5  # of its distance: a step towards the solution takes either all of that, or all of the multiplier
# Of its size. Along an edge of the front the step can be vast, and the bounds that it meets would carry the point off.
_FARTHEST_ACTIVE = 1e-2
_HELD_DISTANCE = 1e-100  # stands for a distance of zero in the matrix
_PROJECTION_SHIFT = 1e-4  # a least change loses nothing by so large a δ, and its factors keep their digits
_HELPFUL_SHARE = 1e-2  # a bound is released if that helps by this share of the most that any bound would
_GUESSES = 16  # the most faces that are tried, at one factorisation each
_SOLVES = 3  # each takes most of what 1/τ left of the last one's residuals
_ALLOWED_WORSENING = 2.0  # the moved point may have this many times the run's own stationarity


def on_face(system: NewtonSystem, runs: Runs, gradients: np.ndarray, options: Options) -> tuple[Iterate, Measures]:
    """Returns the iterates of ended runs moved onto the optimal face, and their measures.

    `gradients` are those of the φ_j. A run that would lose by the move stays where it is.
    """
    geometry = system.geometry
    at = runs.iterate
    now = runs.measures
    modified = copy(runs)
    factored = system.factor(runs, gradients, regularisation_of(geometry, runs))
    dv = factored.step(now.gradient, now.residuals).dv
    active = geometry.has_bound & (geometry.sign * dv[:, None] < -_ACTIVE_SHARE * at.distance)
    active &= at.distance < _FARTHEST_ACTIVE * geometry.size
    # The point may slide along the front: to hold it to its target as well could ask too much of the face.
    modified.measures = now._replace(offsets=np.zeros_like(now.offsets))
    modified.refines = np.zeros_like(runs.refines)
    zeros = np.zeros(len(runs.penalty))
    modified.shifts = Shifts(np.full_like(runs.penalty, _PROJECTION_SHIFT), inertia=zeros, damping=zeros)
    regularisation = regularisation_of(geometry, modified)
    for _ in range(_GUESSES):
        modified.iterate = at._replace(distance=np.where(active, _HELD_DISTANCE, at.distance))
        factored = system.factor(modified, gradients, regularisation, trust_inertia=True)  # δ is large
        v = _feasible(factored, _on_bounds(geometry, at.v, active), ~active.any(axis=1))
        room = geometry.distances(v) / geometry.size
        released = active & _would_help(geometry, runs, v)
        crossed = (room < -NEGLIGIBLE) & ~released.any(axis=(1, 2), keepdims=True)
        if not (released | crossed).any():
            break
        active = (active | crossed) & ~released
    v = _on_bounds(geometry, v, (room < NEGLIGIBLE) & geometry.has_bound)
    moved = at._replace(v=v, distance=geometry.distances(v), values=_values(geometry, v))
    best = at
    best_measures = now
    for new in (moved, _complementary(factored, runs, moved, ~active.any(axis=1))):
        measured = measure(geometry, runs.task, new, options)
        is_good = measured.stationarity <= _ALLOWED_WORSENING * np.maximum(best_measures.stationarity, now.goal)
        is_good &= measured.unmet <= np.maximum(now.unmet, FEASIBILITY_MARGIN)
        best = _either(is_good, new, best)
        best_measures = _either(is_good, measured, best_measures)
    return best, best_measures


def _feasible(factored: Factored, v: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Returns v with the least change of its free entries that restores the constraints."""
    geometry = factored.geometry
    for _ in range(_SOLVES):
        residuals = geometry.residuals(v, _values(geometry, v)[:, geometry.problem.objectives :])
        v = v + factored.correction(residuals) * is_free
    return v


def _would_help(geometry: Geometry, runs: Runs, v: np.ndarray) -> np.ndarray:
    """Marks the active bounds whose release would do the most to mend the constraints that v misses."""
    residuals = geometry.residuals(v, _values(geometry, v)[:, geometry.problem.objectives :])
    pull = -residuals * (np.abs(residuals) > NEGLIGIBLE * geometry.scales.row) / geometry.scales.pivot_row**2
    slope = geometry.gradient(runs.measures.slopes, np.zeros_like(runs.measures.weights), pull)
    gain = geometry.sign * slope[:, None] * runs.iterate.distance * (geometry.distances(v) == 0)
    return gain > _HELPFUL_SHARE * gain.max(axis=(1, 2), keepdims=True, initial=0.0)


def _complementary(factored: Factored, runs: Runs, at: Iterate, is_free: np.ndarray) -> Iterate:
    """Returns the iterate with multipliers and weights that leave free variables no slope, and inactive rows y = 0."""
    geometry = factored.geometry
    task = runs.task
    y = at.y
    share = at.share
    for _ in range(_SOLVES):
        weights = (task.augmentation + task.free[:, None] * share) / task.unit
        step = factored.step(geometry.gradient(runs.measures.slopes, weights, y) * is_free, np.zeros_like(y))
        y = y + step.dy
        share = np.maximum(share + step.dshare, 0.0)
    is_inactive = geometry.on_rows(is_free[:, geometry.problem.columns :])
    return at._replace(y=np.where(is_inactive, 0.0, y), share=share)


def _values(geometry: Geometry, v: np.ndarray) -> np.ndarray:
    return geometry.problem.functions.values(v[:, : geometry.problem.columns])


def _on_bounds(geometry: Geometry, v: np.ndarray, marked: np.ndarray) -> np.ndarray:
    return np.where(marked[:, 0], geometry.lower, np.where(marked[:, 1], geometry.upper, v))


def _either(marked: np.ndarray, new: Record, old: Record) -> Record:
    """Returns the record with the new values for the marked runs, and the old values for the others."""
    return type(new)._make(np.where(marked, a.T, b.T).T for a, b in zip(new, old, strict=True))
