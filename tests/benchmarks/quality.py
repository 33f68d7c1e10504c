"""How good a front is beside a reference front.

Fronts are arrays (points, objectives) with every objective minimised. Distances are in units of the reference's range
in each objective.
"""

from dataclasses import dataclass

import moocore
import numpy as np

from tests.benchmarks.nlp import Nlp

FEASIBLE = 1e-6
DISTINCT = 1e-4


@dataclass(frozen=True)
class Quality:
    distinct: int  # points more than DISTINCT apart
    off_front: float  # the most by which a reference point beats one of the points in every objective
    epsilon: float  # the additive ε-indicator: how far the points must move to dominate the whole reference
    end_miss: float  # the most by which an objective's best value is missed


def measure(front: np.ndarray, reference: np.ndarray) -> Quality:
    if not len(front):
        return Quality(0, np.inf, np.inf, np.inf)
    found, wanted = normalised(front, reference), normalised(reference, reference)
    worse_by = found[:, None] - wanted
    return Quality(
        distinct=len(spread_subset(found, len(found), apart=DISTINCT)),
        off_front=max(0.0, float(worse_by.min(axis=2).max())),
        epsilon=max(0.0, float(worse_by.max(axis=2).min(axis=0).max())),
        end_miss=max(0.0, float(found.min(axis=0).max())),
    )


def even_epsilon(reference: np.ndarray, count: int) -> float:
    """The ε-indicator of `count` evenly spread reference points: about what a good front of that size reaches."""
    wanted = normalised(reference, reference)
    return measure(spread_subset(wanted, count), wanted).epsilon


def normalised(front: np.ndarray, reference: np.ndarray) -> np.ndarray:
    span = np.ptp(reference, axis=0)
    # An objective that is constant on the reference would turn rounding errors into large distances.
    constant = span <= 1e-12 * np.maximum(1, abs(reference).max(axis=0))
    return (front - reference.min(axis=0)) / np.where(constant, 1.0, span)


def spread_subset(front: np.ndarray, count: int, apart: float = 0.0) -> np.ndarray:
    """Up to `count` rows by farthest-point sampling, each more than `apart` from the others."""
    chosen = [int(front[:, 0].argmin())]
    distance = np.linalg.norm(front - front[chosen[0]], axis=1)
    while len(chosen) < count and distance.max() > apart:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(front - front[chosen[-1]], axis=1))
    return front[chosen]


def non_dominated(front: np.ndarray) -> np.ndarray:
    return front[moocore.is_nondominated(front)] if len(front) else front


def feasible_front(nlp: Nlp, points: np.ndarray) -> np.ndarray:
    """The non-dominated objective values among the feasible rows of variables in `points`."""
    objectives, violation = nlp.evaluate(points)
    return non_dominated(objectives[(violation <= FEASIBLE) & np.isfinite(objectives).all(axis=1)])
