"""The units in which gaps are stated."""

import numpy as np

PROVEN = 1e-3  # a point whose gap is wider is not called globally optimal
_FLAT = 1e-12  # a range this small beside the values is rounding


def yardstick(values: np.ndarray) -> np.ndarray:
    """Each objective's range over these points; without a range its size, and one where that is zero too."""
    size, ranges = np.abs(values).max(axis=0), np.ptp(values, axis=0)
    return np.where(ranges > _FLAT * size, ranges, np.where(size > 0, size, 1.0))
