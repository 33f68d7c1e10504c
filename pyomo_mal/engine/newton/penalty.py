"""What is left of Algorithm 1 when each step brings λ + τc with it: the safeguard, and τ."""

import numpy as np

from pyomo_mal.engine.multipliers import next_equality_multipliers, next_penalty
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import NEARLY_FULL
from pyomo_mal.engine.newton.runs import Measures, Runs
from pyomo_mal.options import Options
from pyomo_mal.tolerances import ROUNDING

_OUT_OF_SIGHT = 1e-4  # of the error: a smaller infeasibility can wait, and refined solves cost twice as much
_MET = 0.03  # of the feasibility tolerance
_MINOR = 0.3  # of the stationarity: residuals that are worth less do not hold the run back
_MOSTLY = 0.5  # of the infeasibility, which the step must have left on purpose
_NEWTON_RATE = 0.1  # a full step that leaves more of the infeasibility is no Newton step any more
_CLOSE = 1e-2  # a full step from this near a solution should make progress
_EASING = 100.0
_MOST_EASED = 1e-8  # of τ₀
_WORTH_EASING = 1e-3  # infeasibility
SLIVER = 0.1  # of the Newton step


def safeguarded(geometry: Geometry, y: np.ndarray, options: Options) -> np.ndarray:
    scaled = y * geometry.scales.row
    if options.equality_multiplier_min <= scaled.min() and scaled.max() <= options.equality_multiplier_max:
        return y
    return np.where(geometry.is_equality, next_equality_multipliers(scaled, options) / geometry.scales.row, y)


def constraints_matter(now: Measures) -> np.ndarray:
    """Whether c keeps a run from ending. To press it further drives y up without end where there is no interior."""
    met = (now.unmet < _MET) & (np.abs(now.worth) < _MINOR * now.stationarity)
    return (now.infeasibility >= np.maximum(ROUNDING, _OUT_OF_SIGHT * now.error)) & ~met


def penalty_and_refinement(runs: Runs, crawling: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Refinement takes 1/τ out of the step at no cost in digits, so it comes first. τ grows by the paper's rule.

    It does not while the inertia asks for δ: that may be a rounding error, which a larger τ would make worse.
    It is eased for a crawling run, whose linearised constraints do not fit into the box, so that it can move at all.
    """
    now, last, penalty, eased = runs.measures, runs.last, runs.penalty, runs.penalty < options.initial_penalty
    was_full, matter = last.length >= NEARLY_FULL, constraints_matter(now)
    # 1/τ, and not the constraints' curvature or the bounds, is why the last step left c as it is.
    too_soft = was_full & (last.penalty_bias >= _MOSTLY * now.infeasibility) & matter
    stuck = was_full & (runs.progress.idle > 0) & (runs.progress.kkt_error < _CLOSE)
    refines = runs.refines | stuck | (too_soft & (now.infeasibility > _NEWTON_RATE * last.infeasibility))
    grown = next_penalty(penalty, now.infeasibility, last.infeasibility, ~too_soft | (runs.shifts.inertia > 0), options)
    if eased.any():
        back = np.minimum(penalty * options.penalty_growth, options.initial_penalty)
        grown = np.where(eased, np.where((last.length >= SLIVER) & matter, back, penalty), grown)
    if (blocked := crawling & (now.infeasibility > _WORTH_EASING)).any():
        grown = np.where(blocked, np.maximum(grown / _EASING, _MOST_EASED * options.initial_penalty), grown)
    return grown, refines & ~eased & (grown >= options.initial_penalty)
