"""Tracks whether a run still improves. In a curved valley only its objective shows that, and far away only its c."""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.newton.runs import Measures, Progress

_ERROR_PROGRESS = 0.9  # a KKT error below this share of the least so far is progress
_FAST_RATE = 0.6  # a step within the tolerances that cuts the error to this share is worth its cost


class Gain(NamedTuple):
    """What counts as progress."""

    infeasibility: float  # it falls to this share of the least so far
    value: float  # it falls by this share of the KKT error, or rounding errors would pass for progress


def next_progress(
    least: Progress, now: Measures, infeasibility: np.ndarray, value: np.ndarray, gain: Gain, tol: float
) -> Progress:
    """Returns the record after a step. `infeasibility` and `value` are infinite where they do not count."""
    excess = np.maximum(now.error / tol, now.unmet)
    kkt_error = np.maximum(now.error, now.infeasibility)
    error_fell = kkt_error < _ERROR_PROGRESS * least.kkt_error
    infeasibility_fell = infeasibility < gain.infeasibility * least.infeasibility
    kkt_error = np.where(error_fell, kkt_error, least.kkt_error)
    value_fell = value < least.value - gain.value * np.minimum(kkt_error, 1.0)
    return Progress(
        excess=np.minimum(least.excess, excess),
        kkt_error=kkt_error,
        infeasibility=np.where(infeasibility_fell, infeasibility, least.infeasibility),
        value=np.where(value_fell, value, least.value),
        idle=np.where(error_fell | infeasibility_fell | value_fell, 0.0, least.idle + 1),
        extra=least.extra + ((excess <= 1) & (excess > _FAST_RATE * least.excess)),
    )
