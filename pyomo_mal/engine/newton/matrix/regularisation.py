"""δ and 1/τ in the Newton matrix.

The factors are not pivoted, so their rounding errors grow with τ/δ, while the step's bias grows with δ and 1/τ.
Both are measured in the balanced sizes of `Scales`, times the level of the multipliers.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Runs, Shifts

_PENALTY_UNIT = 1e6  # τ = 1 in the options. A Newton step bears a τ that would stop steepest descent
_LARGEST_PENALTY = 1e14
LEAST_SHIFT = 1e-8
LARGEST_SHIFT = 1e16  # a matrix that needs more has no value
_OUTGROWN = 10.0  # sizes: a variable that has gone farther would creep under a δ for its size
NEARLY_FULL = 0.5  # only such a step tells whether δ or 1/τ has held it back
_HOLDING_BACK = 0.1  # of the stationarity
_RELIEF, _MOST_RELIEF = 30.0, 1e-6
_MOST_LINEAR_RELIEF = 1e-3  # there τ gives way to rounding errors, so nothing else would hold a capacity that is free
_FIRST_SHIFT = 1e-4
_ROUNDING_SHIFT = 30.0  # times the least δ: enough to cure a wrong count that is only a rounding error
_CONVEX_SHIFT = 1e3
_ERROR_SHARE = 0.01
_RETRY = 0.2  # of the last δ that was needed
_FADING = 1 / 3  # of that memory, for each step that needs none
_GROWTH, _BLIND_GROWTH = 8.0, 30.0  # with and without a memory
_CUT_SHORT = 0.2  # a search that keeps less of a long step asks for damping
_DAMPING_GROWTH = (4.0, 1e8)
_MOST_DAMPING = 1e3
_DAMPING_DECAY = 5.0


class Regularisation(NamedTuple):
    level: np.ndarray  # the size of a typical scaled multiplier
    least_shift: np.ndarray  # δ, before the inertia asks for more
    shift_unit: np.ndarray  # of δ for each variable, in the model's units
    softness: np.ndarray  # 1/τ for each constraint, in the model's units


def regularisation_of(geometry: Geometry, runs: Runs) -> Regularisation:
    problem, row, at, shifts = geometry.problem, geometry.scales.pivot_row, runs.iterate, runs.shifts
    level = np.maximum(dot(np.abs(at.y), row) / max(problem.constraints, 1), 1 / max(problem.columns, 1))
    outgrowth = np.maximum(np.abs(at.v[:, : problem.columns]) / (_OUTGROWN * geometry.scales.variable), 1.0)
    unit = level[:, None] * geometry.shift_unit / outgrowth**2
    penalty = np.minimum(_PENALTY_UNIT * runs.penalty, _LARGEST_PENALTY)
    return Regularisation(level, np.maximum(shifts.least, shifts.damping), unit, row**2 / (penalty * level)[:, None])


def relieved(runs: Runs, is_linear: bool) -> Shifts:
    """A smaller least δ where it was all the curvature that there is: on a linear model, or with too small a size."""
    held = (runs.last.length >= NEARLY_FULL) & (runs.last.shift_bias > _HOLDING_BACK * runs.stationarity)
    least, inertia, damping = runs.shifts
    lowest = LEAST_SHIFT * (_MOST_LINEAR_RELIEF if is_linear else _MOST_RELIEF)
    return Shifts(np.where(held, np.maximum(least / _RELIEF, lowest), least), inertia, damping)


def next_shift(shift: np.ndarray, last: np.ndarray, least: np.ndarray, error: np.ndarray, convex: bool) -> np.ndarray:
    """The δ to try next. Near a solution, as on a convex model, a wrong inertia is most likely a rounding error."""
    blind = _CONVEX_SHIFT * least if convex else np.clip(_ERROR_SHARE * error, _ROUNDING_SHIFT * least, _FIRST_SHIFT)
    first = np.maximum(np.where(last > 0, _RETRY * last, blind), least)
    return np.where(shift > 0, shift * np.where(last > 0, _GROWTH, _BLIND_GROWTH), first)


def faded(last: np.ndarray) -> np.ndarray:
    """Once it is below the least δ it is forgotten."""
    return _FADING * last * (last > LEAST_SHIFT)


def remembered(shifts: Shifts, needed: np.ndarray, damping: np.ndarray) -> Shifts:
    """After a step whose inertia needed this δ."""
    return Shifts(shifts.least, np.where(needed > 0, needed, faded(shifts.inertia)), damping)


def next_damping(damping: np.ndarray, used: np.ndarray, length: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
    """Levenberg's rule, for a step of so many sizes that was made with δ = `used` and cut to `length`.

    Where the Lagrangian is flat a step may be millions of sizes long. Cut back, it would no longer reduce c.
    """
    raised = np.minimum(used * np.clip(np.minimum(sizes, 1 / length), *_DAMPING_GROWTH), _MOST_DAMPING)
    faded = damping / np.where(length == 1, _DAMPING_DECAY, 1.0) * (damping > LEAST_SHIFT)
    return np.where((length < _CUT_SHORT) & (sizes > 1), raised, faded)
