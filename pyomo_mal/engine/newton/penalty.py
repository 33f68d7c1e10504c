"""The rest of Algorithm 1, given that each Newton step brings λ + τc with it: the safeguard on y, and τ."""

import numpy as np

from pyomo_mal.engine.multipliers import next_equality_multipliers, next_penalty
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.matrix.regularisation import NEARLY_FULL
from pyomo_mal.engine.newton.runs import Measures, Runs
from pyomo_mal.options import Options
from pyomo_mal.tolerances import ROUNDING

_MINOR_INFEASIBILITY = 1e-4  # of the error: a smaller infeasibility can wait, and refined solves cost twice as much
_MET_SHARE = 0.03  # of the feasibility tolerance: the constraints count as met
_MINOR_RESIDUAL_COST = 0.3  # of the stationarity: a smaller y·c does not hold the run back
_BIAS_SHARE = 0.5  # τ is too small if 1/τ explains this share of the infeasibility
_NEWTON_RATE = 0.1  # a full step that leaves more of the infeasibility is no Newton step any more
_CLOSE_ERROR = 1e-2  # a full step from this near a solution should make progress
_EASING_FACTOR = 100.0  # divides the τ of a crawling run in each step
_LEAST_PENALTY = 1e-8  # of τ₀: where that easing ends
_EASING_INFEASIBILITY = 1e-3  # with less, the constraints are not why a run crawls
SHORT_STEP = 0.1  # of the Newton step: several shorter steps in a row are a crawl


def safeguarded(geometry: Geometry, y: np.ndarray, options: Options) -> np.ndarray:
    """Returns y with the equalities' scaled multipliers clipped to the range that the options allow."""
    scaled = y * geometry.scales.row
    if options.equality_multiplier_min <= scaled.min() and scaled.max() <= options.equality_multiplier_max:
        return y
    return np.where(geometry.is_equality, next_equality_multipliers(scaled, options) / geometry.scales.row, y)


def constraints_matter(now: Measures) -> np.ndarray:
    """Marks the runs that c keeps from ending. To press c further drives y up without end if there is no interior."""
    met = (now.unmet < _MET_SHARE) & (np.abs(now.residual_cost) < _MINOR_RESIDUAL_COST * now.stationarity)
    return (now.infeasibility >= np.maximum(ROUNDING, _MINOR_INFEASIBILITY * now.error)) & ~met


def penalty_and_refinement(runs: Runs, crawling: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Returns the next τ, and which runs refine their solves.

    Refinement takes 1/τ out of the step at no cost in digits, so it comes first. τ grows by the paper's rule, but not
    while the inertia asks for δ: that may be a rounding error, which a larger τ would make worse. τ is lowered for a
    crawling run, whose linearised constraints do not fit into the box, so that the run can move at all.
    """
    now = runs.measures
    last = runs.last
    penalty = runs.penalty
    eased = runs.penalty < options.initial_penalty
    was_full = last.length >= NEARLY_FULL
    matter = constraints_matter(now)
    # 1/τ, and not the constraints' curvature or the bounds, is why the last step left c as it is.
    too_soft = was_full & (last.penalty_bias >= _BIAS_SHARE * now.infeasibility) & matter
    stuck = was_full & (runs.progress.idle > 0) & (runs.progress.kkt_error < _CLOSE_ERROR)
    refines = runs.refines | stuck | (too_soft & (now.infeasibility > _NEWTON_RATE * last.infeasibility))
    keeps_penalty = ~too_soft | (runs.shifts.inertia > 0)
    grown = next_penalty(penalty, now.infeasibility, last.infeasibility, keeps_penalty, options)
    if eased.any():
        restored = np.minimum(penalty * options.penalty_growth, options.initial_penalty)
        recovers = (last.length >= SHORT_STEP) & matter
        grown = np.where(eased, np.where(recovers, restored, penalty), grown)
    blocked = crawling & (now.infeasibility > _EASING_INFEASIBILITY)
    if blocked.any():
        grown = np.where(blocked, np.maximum(grown / _EASING_FACTOR, _LEAST_PENALTY * options.initial_penalty), grown)
    return grown, refines & ~eased & (grown >= options.initial_penalty)
