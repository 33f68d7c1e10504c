"""Rules that pick one point of a front.

They see `scaled`, an array (points, objectives) of (value − ideal) / (nadir − ideal). So 0 is best and 1 is worst
whatever an objective's sense and unit, and an objective that is the same everywhere counts 0.
"""

import numpy as np

from pyomo_mal.tolerances import ZERO

FLAT = 1e-12  # a range this small beside the values is rounding, which scaling would blow up to a whole unit
# Scores this close are tied, so that the next rule decides and not their last bits. It is relative to the score,
# since a billionth of a range of many decades may be most of the best value.
TIE = 1e-9
BULGE = 1e-4  # on a straight front the solver's tolerance would otherwise pass for a knee


def inverse_ranges(ideal: np.ndarray, nadir: np.ndarray) -> np.ndarray:
    """Returns 1 / (nadir − ideal), and 0 for a flat objective."""
    ranges = np.asarray(nadir, float) - ideal
    varies = np.abs(ranges) > FLAT * np.maximum(np.abs(ideal), np.abs(nadir))
    return np.divide(1.0, ranges, out=np.zeros_like(ranges), where=varies)


def spans(ideal: np.ndarray, nadir: np.ndarray) -> np.ndarray:
    """Returns what a gap is a share of: each objective's range, or else its size, or 1 if that is zero too."""
    sizes = np.where(np.abs(ideal) > ZERO, np.abs(ideal), 1.0)
    return np.where(inverse_ranges(ideal, nadir) != 0, np.abs(nadir - ideal), sizes)


def scale(values: np.ndarray, ideal: np.ndarray, nadir: np.ndarray) -> np.ndarray:
    return (values - ideal) * inverse_ranges(ideal, nadir)


def first_by(*scores: np.ndarray) -> int:
    """Returns the point with the lowest first score. Each further score decides among the points still tied."""
    tied = np.arange(len(scores[0]))
    for score in scores:
        least = score[tied].min()
        tied = tied[score[tied] <= least + TIE * abs(least)]
    return int(tied[0])


def regrets(scaled: np.ndarray, importance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each point's largest weighted objective (its Chebyshev distance from the ideal), and their sum."""
    weighted = scaled * (importance / (importance.max() or 1.0))
    return weighted.max(axis=1), weighted.sum(axis=1)


def compromise(scaled: np.ndarray, importance: np.ndarray) -> int:
    return first_by(*regrets(scaled, importance))


def best(scaled: np.ndarray, importance: np.ndarray, column: int, ideal: float, nadir: float) -> int:
    """Returns the point that is best in this column, and among tied ones their compromise.

    Values tie if they differ by a tiny share of both the range and the best value, or by rounding if that is zero.
    """
    span = abs(nadir - ideal) or 1.0
    tie = max(TIE * min(abs(ideal), span), FLAT * min(span, 1.0)) / span
    return first_by(scaled[:, column] > scaled[:, column].min() + tie, *regrets(scaled, importance))


def knee(scaled: np.ndarray, importance: np.ndarray) -> int:
    """Returns the point with the least sum, or the compromise if an end of the front does as well.

    An end is a point that is worst in some objective. One has the least sum when the front is straight or concave.
    """
    sums = scaled.sum(axis=1)
    ends = scaled.argmax(axis=0)[np.ptp(scaled, axis=0) > 0]
    if len(ends) == 0 or sums.min() > sums[ends].min() - BULGE:
        return compromise(scaled, importance)
    return first_by(sums, *regrets(scaled, importance))


def closest(scaled: np.ndarray, importance: np.ndarray, columns: list[int], aspirations: np.ndarray) -> int:
    """Returns the point whose largest distance from the scaled `aspirations`, over `columns`, is least."""
    distances = np.abs(scaled[:, columns] - aspirations).max(axis=1)
    return first_by(distances, *regrets(scaled, importance))
