"""The phase in which a run that can go no further minimises ‖c‖²/2 and a barrier, in units of ‖c‖² on entry.

That is the augmented Lagrangian with λ = 0 and no weight on the objectives, so it uses the same Newton matrix.
"""

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.recovery.filter import EXACTLY_FEASIBLE, FilterRuns, Restoration, passes, square_of
from pyomo_mal.options import Options

_RESTORED = 0.9  # of θ on entry, and of θ a step ago
_DEEP = 1e-3  # of θ on entry: further on, the barrier would be too weak to keep the run off its bounds
_CYCLES = 5  # restorations in a row that begin no nearer to feasibility than an earlier one
_CUT = 0.2
_LEAST_BARRIER = 1e-9  # of ‖c‖²
_CONVERGED = 1e-4  # of ‖c‖²


def no_restoration(count: int) -> Restoration:
    ones, unknown = np.ones(count), np.full(count, np.inf)
    return Restoration(np.zeros(count, bool), ones, ones, unknown, unknown, cycles=np.zeros(count, int))


def is_at_a_minimum(runs: FilterRuns) -> np.ndarray:
    """The slope of ‖c‖² vanishes at a saddle too, but there the last step promised more."""
    return runs.filter.promise < _CONVERGED * runs.measures.worth


def must_restore(geometry: Geometry, runs: FilterRuns, options: Options) -> np.ndarray:
    """The search has failed, or the multipliers have burst their safeguard."""
    most = max(options.equality_multiplier_max, -options.equality_multiplier_min)
    burst = np.abs(runs.iterate.y * geometry.scales.row).max(axis=1) > most
    return (runs.filter.blocked | burst) & (runs.measures.infeasibility > EXACTLY_FEASIBLE)


def is_restored(runs: FilterRuns) -> np.ndarray:
    """A run that still gains quickly stays, or it would be blocked again a few steps on."""
    theta, entry = runs.theta, runs.restoration.entry_theta
    quick = (theta < _RESTORED * runs.filter.last_theta) & (theta > _DEEP * entry)
    better = (theta < _RESTORED * entry) & passes(runs.filter.entries, theta, runs.filter.phi) & ~quick
    return better | (runs.measures.infeasibility <= EXACTLY_FEASIBLE)


def is_cycling(restoration: Restoration) -> np.ndarray:
    """Each restoration is progress by itself, so a run could enter and leave it until its budget is spent."""
    return restoration.cycles > _CYCLES


def next_restoration(geometry: Geometry, runs: FilterRuns, options: Options) -> Restoration:
    """Its barrier is no more than the squared violation, and falls once a step promises less than it costs."""
    old, square = runs.restoration, square_of(geometry, runs.measures.residuals)
    active = np.where(old.active, ~is_restored(runs), must_restore(geometry, runs, options))
    enter, share = active & ~old.active, square / old.entry_square
    lower = enter & (runs.theta < _RESTORED * old.least_entry)
    barrier = np.where(runs.filter.promise < old.barrier, _CUT * old.barrier, old.barrier)
    return Restoration(
        active,
        barrier=np.where(enter, 1.0, np.clip(barrier, _LEAST_BARRIER * share, share)),
        entry_square=np.where(enter, square, old.entry_square),
        entry_theta=np.where(enter, runs.theta, old.entry_theta),
        least_entry=np.where(lower, runs.theta, old.least_entry),
        cycles=np.where(lower, 0, old.cycles + enter),
    )
