"""What is left of Algorithm 1 when each step brings λ + τc with it: the safeguard, and τ."""

import numpy as np

from pyomo_mal.engine.multipliers import next_equality_multipliers, next_penalty
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Runs
from pyomo_mal.options import Options

_ROUNDING = 1e-15  # of a row's size
_MET = 0.03  # of the feasibility tolerance
_MINOR = 0.3  # of the stationarity: residuals that are worth less do not hold the run back
NEARLY_WHOLE = 0.5  # only such a step tells whether τ is too small
_MOSTLY = 0.5  # of the infeasibility, which the step must have left on purpose
_NEWTON_RATE = 0.1  # a whole step that leaves more of the infeasibility is no Newton step any more
_CLOSE = 1e-2  # a whole step from this near a solution should make progress
_EASING = 100.0
_MOST_EASED = 1e-8  # of τ₀
_WORTH_EASING = 1e-3  # infeasibility
SLIVER = 0.1  # of the Newton step


def safeguard(geometry: Geometry, runs: Runs, options: Options) -> None:
    size = geometry.scales.row
    scaled = runs.y * size
    if scaled.min() < options.equality_multiplier_min or not scaled.max() <= options.equality_multiplier_max:
        runs.y = np.where(geometry.is_equality, next_equality_multipliers(scaled, options) / size, runs.y)


def constraints_matter(runs: Runs) -> np.ndarray:
    """Whether c keeps a run from ending. To press it further drives y up without end where there is no interior."""
    met = (runs.unmet < _MET) & (np.abs(runs.worth) < _MINOR * runs.stationarity)
    return (runs.infeasibility >= _ROUNDING) & ~met


def is_too_soft(runs: Runs) -> np.ndarray:
    """Whether 1/τ, and not the constraints' curvature or the bounds, is why the last step left c as it is."""
    return (runs.length >= NEARLY_WHOLE) & (runs.left >= _MOSTLY * runs.infeasibility) & constraints_matter(runs)


def needs_refinement(runs: Runs, too_soft: np.ndarray) -> np.ndarray:
    """Whether a whole step fell short of what an exact Newton step would have done."""
    stuck = (runs.length >= NEARLY_WHOLE) & (runs.idle > 0) & (runs.least_distance < _CLOSE)
    return stuck | (too_soft & (runs.infeasibility > _NEWTON_RATE * runs.last_infeasibility))


def update_penalty(runs: Runs, options: Options) -> None:
    """Refinement takes 1/τ out of the step at no cost in digits, so it comes first. τ grows by the paper's rule.

    It does not while the inertia asks for δ: that may be a rounding error, which a larger τ would make worse.
    """
    too_soft, eased = is_too_soft(runs), runs.penalty < options.initial_penalty
    runs.refines = (runs.refines | needs_refinement(runs, too_soft)) & ~eased
    content = ~too_soft | (runs.shift > 0)
    grown = next_penalty(runs.penalty, runs.infeasibility, runs.last_infeasibility, content, options)
    if eased.any():
        back = np.minimum(runs.penalty * options.penalty_growth, options.initial_penalty)
        grown = np.where(eased, np.where((runs.length >= SLIVER) & constraints_matter(runs), back, runs.penalty), grown)
    runs.penalty, runs.last_infeasibility = grown, runs.infeasibility


def eased_penalty(penalty: np.ndarray, infeasibility: np.ndarray, options: Options) -> np.ndarray:
    """A smaller τ for runs whose linearised constraints do not fit into the box, so that they can move at all."""
    eased = np.maximum(penalty / _EASING, _MOST_EASED * options.initial_penalty)
    return np.where(infeasibility > _WORTH_EASING, eased, penalty)
