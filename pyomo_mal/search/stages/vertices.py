"""Every vertex of a linear model's front, by the dual form of Benson's algorithm (Ehrgott, Löhne and Shao, 2012).

Over the simplex of weights, the least weighted value of the known points is a roof of flat pieces. It is the true
one once an LP at each of its corners finds nothing lower, and then each piece belongs to a vertex of the front.
"""

import numpy as np

from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.stages.edges import LEVEL, take
from pyomo_mal.search.stages.stage import Script

_FLOOR = -1.0  # closes the room under the roof, whose heights are never negative
_DIGITS = 11  # corners whose weights agree to these are one
_ZERO_WEIGHT = 1e-14  # what is left of a zero after the intersection


def roof(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights at its corners, and the numbers of the points that have a piece of it."""
    from scipy.spatial import HalfspaceIntersection

    count, q = scaled.shape
    # In the first q − 1 weights and the height; each row times (these, 1) is at most zero.
    pieces = np.column_stack([scaled[:, -1:] - scaled[:, :-1], np.ones(count), -scaled[:, -1]])
    walls = np.vstack([np.column_stack([-np.eye(q), np.zeros(q)]), np.append(np.ones(q - 1), [0.0, -1.0])])
    walls[q - 1, -1] = _FLOOR
    shape = HalfspaceIntersection(
        np.vstack([pieces, walls]), np.append(np.full(q - 1, 1 / q), _FLOOR / 2), qhull_options="Qt Q12"
    )
    corners = shape.intersections[shape.intersections[:, -1] > _FLOOR / 2, :-1]
    weights, used = np.column_stack([corners, 1 - corners.sum(axis=1)]), np.unique(np.concatenate(shape.dual_facets))
    return np.where(weights > _ZERO_WEIGHT, weights, 0.0), used[used < count]


def all_vertices(archive: Archive, most: int) -> Script:
    """Stops early, with more than `most` points, if there are that many."""
    units, ideal, settled = archive.units, archive.transformed.min(axis=0), set()

    def scaled() -> np.ndarray:
        return (archive.transformed[archive.taken] - ideal) / units

    while (count := archive.taken.sum()) <= most:
        weights = roof(scaled())[0]
        weights = weights[np.unique(weights.round(_DIGITS), axis=0, return_index=True)[1]]
        for corner, height in zip(weights, (scaled() @ weights.T).min(axis=0), strict=True):
            lowest = (scaled() @ corner).min()
            if (key := corner.round(_DIGITS).tobytes()) in settled or lowest < height - LEVEL:
                continue
            if not len(found := (yield weighted(corner / units, units)).points):
                return
            settled.add(key)
            if (found.transformed[0] - ideal + archive.end_noise) / units @ corner < lowest * (1 - LEVEL):
                take(archive, found)
        if archive.taken.sum() == count:
            return


def extreme(scaled: np.ndarray) -> np.ndarray:
    """The numbers of those points that are vertices: a solver may also stop inside an edge or a face."""
    if scaled.shape[1] < 2:
        return np.zeros(1, int)
    if scaled.shape[1] == 2:
        order = np.argsort(scaled[:, 0] - scaled[:, 1])
        steps = np.abs(np.diff(scaled[order], axis=0))
        turn, size = steps[1:, 0] * steps[:-1, 1] - steps[1:, 1] * steps[:-1, 0], steps[1:, 0] * steps[:-1, 1]
        return order[np.concatenate([[True], turn > LEVEL * size, [True]])]
    corners, used = roof(scaled)
    heights = scaled[used] @ corners.T
    touches = heights <= heights.min(axis=0) + LEVEL * heights.min(axis=0) + _ZERO_WEIGHT
    # A vertex is best for weights of every direction; a point inside an edge only for those across the edge.
    ranks = [np.linalg.matrix_rank(corners[marked], 10.0**-_DIGITS) if marked.any() else 0 for marked in touches]
    return used[np.array(ranks) == scaled.shape[1]]
