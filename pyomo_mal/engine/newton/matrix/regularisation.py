"""The primal and dual regularisation of the Newton matrix: the shift δ, and the softness 1/τ.

The factors are not pivoted, so their rounding errors grow with τ/δ, while the step's bias grows with δ and 1/τ.
Both are measured in the balanced sizes of `Scales`, times the level of the multipliers.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Runs, Shifts

_PENALTY_UNIT = 1e6  # τ = 1 in the options. A Newton step bears a τ that would stop steepest descent
_LARGEST_PENALTY = 1e14  # with a larger τ the factors would be all rounding errors
LEAST_SHIFT = 1e-8  # the δ with which a run begins
LARGEST_SHIFT = 1e16  # a matrix that needs more counts as failed
_OUTGROWN_SIZES = 10.0  # a variable that has gone farther would creep under a δ for its size
_SHRUNK_SIZES = 1e-6  # a positive one that is smaller may need more than the largest δ, as log x does at 1e-10

# Lowering the least δ.
NEARLY_FULL = 0.5  # only a step of this length tells whether δ or 1/τ has held it back
_BIAS_SHARE = 0.1  # the least δ holds a run back if it explains this share of the stationarity
_RELIEF_FACTOR = 30.0  # then it is divided by this
_RELIEF_FLOOR = 1e-6  # down to this share of `LEAST_SHIFT`
_LINEAR_RELIEF_FLOOR = 1e-3  # on an LP τ gives way to rounding errors, so only δ holds a variable that has no cost

# The inertia correction, after Wächter and Biegler (2006).
_SHIFT_PER_ERROR = 0.01  # the first δ to try on a non-convex model, within the next two limits
_LARGEST_FIRST_SHIFT = 1e-4  # as in Ipopt
_ROUNDING_SHIFT = 30.0  # times the least δ: enough to cure a wrong count that is only a rounding error
_CONVEX_SHIFT = 1e3  # times the least δ: the first to try on a convex model
_RETRY_SHARE = 0.2  # of the last δ that was needed: the first to try if there is one
_FADING_SHARE = 1 / 3  # what is remembered of that δ after each step that needs none
_SHIFT_GROWTH = 8.0  # after each failed try
_FIRST_SHIFT_GROWTH = 30.0  # the same if no δ is remembered

# Levenberg's damping.
_CUT_SHORT = 0.2  # a search that keeps less of a long step asks for damping
_DAMPING_GROWTH_RANGE = (4.0, 1e8)  # of the factor by which it then grows
_LARGEST_DAMPING = 1e3  # more would freeze the run
_DAMPING_DECAY = 5.0  # divides the damping after each full step


class Regularisation(NamedTuple):
    """δ and 1/τ of each run, for one factorisation."""

    level: np.ndarray  # the size of a typical scaled multiplier
    least_shift: np.ndarray  # δ, before the inertia asks for more
    shift_unit: np.ndarray  # of δ for each variable, in the model's units
    softness: np.ndarray  # 1/τ for each constraint, in the model's units


def regularisation_of(geometry: Geometry, runs: Runs) -> Regularisation:
    """Returns δ and 1/τ at the runs' iterates, before any inertia correction."""
    problem = geometry.problem
    row = geometry.scales.pivot_row
    at = runs.iterate
    shifts = runs.shifts
    level = np.maximum(dot(np.abs(at.y), row) / max(problem.constraints, 1), 1 / max(problem.columns, 1))
    outgrowth = np.maximum(np.abs(at.v[:, : problem.columns]) / (_OUTGROWN_SIZES * geometry.scales.variable), 1.0)
    if len(positive := problem.positive_nonlinear_columns):
        shrinkage = at.v[:, positive] / (_SHRUNK_SIZES * geometry.scales.variable[positive])
        outgrowth[:, positive] *= np.minimum(shrinkage, 1.0)
    unit = level[:, None] * geometry.shift_unit / outgrowth**2
    penalty = np.minimum(_PENALTY_UNIT * runs.penalty, _LARGEST_PENALTY)
    softness = row**2 / (penalty * level)[:, None]
    return Regularisation(level, np.maximum(shifts.least, shifts.damping), unit, softness)


def relieved(runs: Runs, is_linear: bool) -> Shifts:
    """Lowers the least δ where it was the only curvature, as on a linear model or with too small a size."""
    held = (runs.last.length >= NEARLY_FULL) & (runs.last.shift_bias > _BIAS_SHARE * runs.stationarity)
    least, inertia, damping = runs.shifts
    lowest = LEAST_SHIFT * (_LINEAR_RELIEF_FLOOR if is_linear else _RELIEF_FLOOR)
    return Shifts(np.where(held, np.maximum(least / _RELIEF_FACTOR, lowest), least), inertia, damping)


def next_shift(shift: np.ndarray, last: np.ndarray, least: np.ndarray, error: np.ndarray, convex: bool) -> np.ndarray:
    """Returns the δ to try next. Near a solution, as on a convex model, a wrong inertia is most likely rounding."""
    guess = (
        _CONVEX_SHIFT * least
        if convex
        else np.clip(_SHIFT_PER_ERROR * error, _ROUNDING_SHIFT * least, _LARGEST_FIRST_SHIFT)
    )
    first = np.maximum(np.where(last > 0, _RETRY_SHARE * last, guess), least)
    return np.where(shift > 0, shift * np.where(last > 0, _SHIFT_GROWTH, _FIRST_SHIFT_GROWTH), first)


def faded(last: np.ndarray) -> np.ndarray:
    """Returns what is remembered of the last δ one step later. Below the least δ it is forgotten."""
    return _FADING_SHARE * last * (last > LEAST_SHIFT)


def remembered(shifts: Shifts, needed: np.ndarray, damping: np.ndarray) -> Shifts:
    """Returns the shifts after a step whose inertia needed this δ."""
    return Shifts(shifts.least, np.where(needed > 0, needed, faded(shifts.inertia)), damping)


def next_damping(damping: np.ndarray, used: np.ndarray, length: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
    """Returns the damping by Levenberg's rule, after a step of so many sizes, made with δ = `used`, cut to `length`.

    Where the Lagrangian is flat a step may be millions of sizes long. Cut back, it would no longer reduce c.
    """
    raised = np.minimum(used * np.clip(np.minimum(sizes, 1 / length), *_DAMPING_GROWTH_RANGE), _LARGEST_DAMPING)
    decayed = damping / np.where(length == 1, _DAMPING_DECAY, 1.0) * (damping > LEAST_SHIFT)
    return np.where((length < _CUT_SHORT) & (sizes > 1), raised, decayed)
