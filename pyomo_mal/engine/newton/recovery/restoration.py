"""The phase in which a run that can go no further minimises ‖c‖²/2 and a barrier, in units of ‖c‖² on entry.

That is the augmented Lagrangian with λ = 0 and no weight on the objectives, so it uses the same Newton matrix.
"""

import numpy as np

from pyomo_mal.engine.newton.barrier import centred_forces
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.recovery.filter import EXACTLY_FEASIBLE, FilterRuns, passes, square_of
from pyomo_mal.options import Options

_RESTORED = 0.9  # of θ on entry, and of θ a step ago
_DEEP = 1e-3  # of θ on entry: further on, the barrier would be too weak to keep the run off its bounds
_FIRST_DAMPING = 1e-4  # nothing else holds the variables that c does not depend on
_CYCLES = 5  # restorations in a row that begin no nearer to feasibility than an earlier one
_CUT = 0.2
_LEAST_BARRIER = 1e-9  # of ‖c‖²
_CONVERGED = 1e-4  # of ‖c‖²


def restoring_barrier(barrier: np.ndarray, square: np.ndarray, promise: np.ndarray) -> np.ndarray:
    """No more than the squared violation, and lower once a step promises less than the barrier costs."""
    return np.clip(np.where(promise < barrier, _CUT * barrier, barrier), _LEAST_BARRIER * square, square)


def is_at_a_minimum(runs: FilterRuns) -> np.ndarray:
    """The slope of ‖c‖² vanishes at a saddle too, but there the last step promised more."""
    return runs.promise < _CONVERGED * runs.worth


def must_restore(geometry: Geometry, runs: FilterRuns, options: Options) -> np.ndarray:
    """The search has failed, or the multipliers have burst their safeguard."""
    most = max(options.equality_multiplier_max, -options.equality_multiplier_min)
    burst = np.abs(runs.y * geometry.scales.row).max(axis=1) > most
    return (runs.blocked | burst) & (runs.infeasibility > EXACTLY_FEASIBLE)


def is_restored(runs: FilterRuns) -> np.ndarray:
    """A run that still gains quickly stays, or it would be blocked again a few steps on."""
    quick = (runs.theta < _RESTORED * runs.last_theta) & (runs.theta > _DEEP * runs.entry_theta)
    better = (runs.theta < _RESTORED * runs.entry_theta) & passes(runs.filter, runs.theta, runs.phi) & ~quick
    return better | (runs.infeasibility <= EXACTLY_FEASIBLE)


def count_cycles(runs: FilterRuns, enter: np.ndarray) -> None:
    """Each restoration is progress by itself, so a run could enter and leave it until its budget is spent."""
    lower = enter & (runs.theta < _RESTORED * runs.least_entry)
    runs.least_entry = np.where(lower, runs.theta, runs.least_entry)
    runs.cycles = np.where(lower, 0, runs.cycles + enter)


def is_cycling(runs: FilterRuns) -> np.ndarray:
    return runs.cycles > _CYCLES


def switch_phases(geometry: Geometry, runs: FilterRuns, options: Options) -> None:
    switch = np.where(runs.restoring, is_restored(runs), must_restore(geometry, runs, options))
    enter, square = switch & ~runs.restoring, square_of(geometry, runs.residuals)
    count_cycles(runs, enter)
    runs.restoring = runs.restoring ^ switch
    runs.refines = runs.refines & ~runs.restoring
    runs.entry_theta = np.where(enter, runs.theta, runs.entry_theta)
    runs.entry_square = np.where(enter, square, runs.entry_square)
    going_on = restoring_barrier(runs.restoring_barrier, square / runs.entry_square, runs.promise)
    runs.restoring_barrier = np.where(enter, 1.0, going_on)
    if switch.any():  # the multipliers and regularisation of one phase mean nothing in the other
        centred = centred_forces(geometry, runs.gap, np.where(enter, runs.restoring_barrier, runs.barrier))
        runs.y, runs.z = np.where(switch[:, None], 0.0, runs.y), np.where(switch[:, None, None], centred, runs.z)
        runs.shift, runs.damping = runs.shift * ~switch, np.where(switch, _FIRST_DAMPING * enter, runs.damping)
        runs.penalty = np.where(switch, options.initial_penalty, runs.penalty)
        runs.least_infeasibility = np.where(enter, np.sqrt(square), runs.least_infeasibility)
