"""Feasibility restoration: a run that can go no further minimises ‖c‖²/2 and a barrier, in units of ‖c‖² on entry.

That is the augmented Lagrangian with λ = 0 and no weight on the objectives, so it uses the same Newton matrix.
"""

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.recovery.filter import EXACTLY_FEASIBLE, FilterRuns, Restoration, passes, square_of
from pyomo_mal.options import Options

_THETA_PROGRESS = 0.9  # a θ below this share of an earlier one is progress
_DEEPEST_RESTORATION = 1e-3  # of θ on entry: further on, the barrier would be too weak to keep the run off its bounds
_MOST_CYCLES = 5  # restorations in a row that begin no nearer to feasibility than an earlier one
_BARRIER_REDUCTION = 0.2  # the factor by which the barrier falls, as in the main phase
_LEAST_BARRIER = 1e-9  # of ‖c‖²: a smaller barrier only costs digits
_CONVERGED_PROMISE = 1e-4  # of ‖c‖²: a step that promises less has found a minimum


def no_restoration(count: int) -> Restoration:
    """Returns the state of so many runs that have never been in restoration."""
    ones = np.ones(count)
    unknown = np.full(count, np.inf)
    return Restoration(np.zeros(count, bool), ones, ones, unknown, unknown, cycles=np.zeros(count, int))


def is_at_a_minimum(runs: FilterRuns) -> np.ndarray:
    """Marks the runs at a minimum of ‖c‖². Its slope vanishes at a saddle too, but there a step promises more."""
    return runs.filter.promise < _CONVERGED_PROMISE * runs.measures.residual_cost


def must_restore(geometry: Geometry, runs: FilterRuns, options: Options) -> np.ndarray:
    """Marks the infeasible runs whose line search has failed, or whose multipliers exceed their safeguard."""
    most = max(options.equality_multiplier_max, -options.equality_multiplier_min)
    exceeds_safeguard = np.abs(runs.iterate.y * geometry.scales.row).max(axis=1) > most
    return (runs.filter.blocked | exceeds_safeguard) & (runs.measures.infeasibility > EXACTLY_FEASIBLE)


def is_restored(runs: FilterRuns) -> np.ndarray:
    """Marks the runs that may leave restoration. One that still gains quickly stays, or it would soon be back."""
    theta = runs.theta
    entry = runs.restoration.entry_theta
    quick = (theta < _THETA_PROGRESS * runs.filter.last_theta) & (theta > _DEEPEST_RESTORATION * entry)
    better = (theta < _THETA_PROGRESS * entry) & passes(runs.filter.entries, theta, runs.filter.phi) & ~quick
    return better | (runs.measures.infeasibility <= EXACTLY_FEASIBLE)


def is_cycling(restoration: Restoration) -> np.ndarray:
    """Marks the runs that keep returning to restoration. Each visit counts as progress, so they would never stall."""
    return restoration.cycles > _MOST_CYCLES


def next_restoration(geometry: Geometry, runs: FilterRuns, options: Options) -> Restoration:
    """Returns the state for the next step.

    The barrier is no more than the squared violation, and falls once a step promises less than the barrier costs.
    """
    old = runs.restoration
    square = square_of(geometry, runs.measures.residuals)
    active = np.where(old.active, ~is_restored(runs), must_restore(geometry, runs, options))
    enter = active & ~old.active
    share = square / old.entry_square
    is_new_low = enter & (runs.theta < _THETA_PROGRESS * old.least_entry)
    barrier = np.where(runs.filter.promise < old.barrier, _BARRIER_REDUCTION * old.barrier, old.barrier)
    return Restoration(
        active,
        barrier=np.where(enter, 1.0, np.clip(barrier, _LEAST_BARRIER * share, share)),
        entry_square=np.where(enter, square, old.entry_square),
        entry_theta=np.where(enter, runs.theta, old.entry_theta),
        least_entry=np.where(is_new_low, runs.theta, old.least_entry),
        cycles=np.where(is_new_low, 0, old.cycles + enter),
    )
