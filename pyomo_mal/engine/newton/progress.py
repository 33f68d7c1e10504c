"""Whether a run still gets anywhere. In a curved valley only its objective shows that, and far away only its c."""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.newton.runs import Measures, Progress

_NEARER = 0.9  # of the least KKT error so far
_STILL_FAST = 0.6  # a step within the tolerances that cuts the error to this share is worth its cost


class Gain(NamedTuple):
    """What counts as progress."""

    infeasibility: float  # it falls to this share of the least so far
    value: float  # it falls by this share of the KKT error, or rounding errors would pass for progress


def next_progress(
    least: Progress, now: Measures, infeasibility: np.ndarray, value: np.ndarray, gain: Gain, tol: float
) -> Progress:
    """The infeasibility and the value are infinite where they do not count."""
    excess, kkt_error = np.maximum(now.error / tol, now.unmet), np.maximum(now.error, now.infeasibility)
    nearer, fitter = kkt_error < _NEARER * least.kkt_error, infeasibility < gain.infeasibility * least.infeasibility
    kkt_error = np.where(nearer, kkt_error, least.kkt_error)
    lower = value < least.value - gain.value * np.minimum(kkt_error, 1.0)
    return Progress(
        excess=np.minimum(least.excess, excess),
        kkt_error=kkt_error,
        infeasibility=np.where(fitter, infeasibility, least.infeasibility),
        value=np.where(lower, value, least.value),
        idle=np.where(nearer | fitter | lower, 0.0, least.idle + 1),
        extra=least.extra + ((excess <= 1) & (excess > _STILL_FAST * least.excess)),
    )
