"""Chooses which points of the archive are returned to the user."""

import numpy as np

from pyomo_mal.proof.frame import yardstick
from pyomo_mal.proof.gate import shortfalls
from pyomo_mal.search.archive import APART, Archive
from pyomo_mal.search.spacing import ends_of, even_subset

_DUPLICATE_SHARE = 2e-4  # of a point's distance from the ideal: the exact point replaces one that is no more ahead
_RELATIVE_ROUNDING = 1e-13  # by which two evaluations of the same point may differ


def representatives(archive: Archive, wanted: int, gap: float | None) -> list[int]:
    """Returns the rows for a front that is known in full: all, an even subset, or as few as meet the gap."""
    scaled = archive.scaled
    span = archive.frame.span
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
    """Returns the taken rows, thinned out evenly if there are too many. With `fill`, others make up too few."""
    rows = np.flatnonzero(archive.taken)
    apart = APART if archive.has_segment else 0.0
    if len(rows) > wanted:
        return rows[even_subset(archive.scaled[rows], wanted, apart)]
    if not fill and len(rows):
        return rows
    if len(archive) <= wanted and not archive.has_segment:
        return np.arange(len(archive))
    return np.array(even_subset(archive.scaled, wanted, apart, rows.tolist()))


def beside_exact(values: np.ndarray, exact: np.ndarray, most: int) -> np.ndarray:
    """Marks the points that stay beside the exact one, so that there are at most `most` in all.

    The points that it matches go. If that leaves too many, the nearest ones go too, and ends last.
    """
    reach = values + _DUPLICATE_SHARE * np.abs(values - values.min(axis=0)) + _RELATIVE_ROUNDING * np.abs(values)
    keep = ~(exact <= reach).all(axis=1)
    if keep.sum() >= most:
        distance = np.linalg.norm((values - exact) / yardstick(values), axis=1)
        distance[values.argmin(axis=0)] += len(exact)
        keep[np.argsort(distance)[: keep.sum() - most + 1]] = False
    return keep
