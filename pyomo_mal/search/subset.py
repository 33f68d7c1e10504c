"""The one choice of the points that are returned."""

import numpy as np

from pyomo_mal.proof.frame import yardstick
from pyomo_mal.proof.gate import shortfalls
from pyomo_mal.search.archive import APART, Archive
from pyomo_mal.search.spacing import ends_of, even_subset

_TWIN = 2e-4  # of a point's distance from the best values: the exact point stands for one that is so little better
_SAME = 1e-13  # relative: values that differ by rounding


def representatives(archive: Archive, wanted: int, gap: float | None) -> list[int]:
    """Of a front that is known in full: all the points, an even subset of them, or as few as meet the gap."""
    scaled, span = archive.scaled, archive.frame.span
    if gap is None:
        return list(range(len(archive))) if len(archive) <= wanted else even_subset(scaled, wanted, 0.0)
    rows = ends_of(scaled, 0.0)
    missed = shortfalls(scaled, scaled[rows])
    # The gap is stated in the ranges of the chosen points, which beyond two objectives may be narrower.
    while len(rows) < wanted and missed.max() > gap * (archive.frame_of(np.array(rows)).span / span).min():
        rows.append(int(missed.argmax()))
        missed = np.minimum(missed, shortfalls(scaled, scaled[rows[-1:]]))
    return rows


def taken_rows(archive: Archive, wanted: int, fill: bool) -> np.ndarray:
    """The taken points, thinned out evenly; or, if the search was cut short, filled up with others."""
    rows, apart = np.flatnonzero(archive.taken), APART if archive.has_segment else 0.0
    if len(rows) > wanted:
        return rows[even_subset(archive.scaled[rows], wanted, apart)]
    if not fill and len(rows):
        return rows
    if len(archive) <= wanted and not archive.has_segment:
        return np.arange(len(archive))
    return np.array(even_subset(archive.scaled, wanted, apart, rows.tolist()))


def beside_exact(values: np.ndarray, exact: np.ndarray, most: int) -> np.ndarray:
    """Marks the points that stay: not those that the exact one matches, nor, to make room, the nearest but an end."""
    keep = ~(exact <= values + _TWIN * np.abs(values - values.min(axis=0)) + _SAME * np.abs(values)).all(axis=1)
    if keep.sum() >= most:
        distance = np.linalg.norm((values - exact) / yardstick(values), axis=1)
        distance[values.argmin(axis=0)] += len(exact)
        keep[np.argsort(distance)[: keep.sum() - most + 1]] = False
    return keep
