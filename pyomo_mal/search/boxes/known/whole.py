"""A front that is known in full needs no boxes: its gap can be measured."""

from functools import reduce

import numpy as np

from pyomo_mal.search.boxes.known.pool import Pool
from pyomo_mal.search.spacing import ends_of, even_subset


def shortfalls(scaled: np.ndarray, rows: np.ndarray | list[int]) -> np.ndarray:
    """For each point, by how much the best stand-in among these rows is worse in some objective."""
    if len(rows) == len(scaled):
        return np.zeros(len(scaled))
    return reduce(np.minimum, ((scaled[row] - scaled).max(axis=1) for row in rows))


def representatives(pool: Pool, wanted: int, gap: float | None) -> list[int]:
    """All the points, an even subset of them, or as few as meet the gap."""
    if gap is None:
        return list(range(len(pool))) if len(pool) <= wanted else even_subset(pool.scaled, wanted, 0.0)
    rows = ends_of(pool.scaled, 0.0)
    missed = shortfalls(pool.scaled, rows)
    # The gap is stated in the ranges of the chosen points, which beyond two objectives may be narrower.
    while len(rows) < wanted and missed.max() > gap * (pool.frame_of(np.array(rows)).span / pool.frame.span).min():
        rows.append(int(missed.argmax()))
        missed = np.minimum(missed, shortfalls(pool.scaled, rows[-1:]))
    return rows
