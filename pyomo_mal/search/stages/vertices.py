"""Every vertex of an LP's front, by the dual form of Benson's algorithm (Ehrgott, Löhne and Shao, 2012).

Over the simplex of weights, the least weighted value of the known points is a piecewise linear *lower envelope*. It is
the true one once an LP at each of its corners finds nothing lower. Each piece then belongs to a vertex of the front.
"""

import numpy as np

from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.search.archive import Archive
from pyomo_mal.search.stages.edges import LEVEL, take
from pyomo_mal.search.stages.stage import Script

_FLOOR = -1.0  # closes the polytope under the envelope, whose heights are never negative
_WEIGHT_DIGITS = 11  # corners whose weights agree to these are one
_ZERO_WEIGHT = 1e-14  # what is left of a zero after the intersection


def lower_envelope(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the weights at the envelope's corners, and the rows of the points that have a piece of it."""
    from scipy.spatial import HalfspaceIntersection

    count, q = scaled.shape
    # In the first q − 1 weights and the height; each row times (these, 1) is at most zero.
    pieces = np.column_stack([scaled[:, -1:] - scaled[:, :-1], np.ones(count), -scaled[:, -1]])
    walls = np.vstack([np.column_stack([-np.eye(q), np.zeros(q)]), np.append(np.ones(q - 1), [0.0, -1.0])])
    walls[q - 1, -1] = _FLOOR
    interior = np.append(np.full(q - 1, 1 / q), _FLOOR / 2)
    shape = HalfspaceIntersection(np.vstack([pieces, walls]), interior, qhull_options="Qt Q12")
    corners = shape.intersections[shape.intersections[:, -1] > _FLOOR / 2, :-1]
    weights = np.column_stack([corners, 1 - corners.sum(axis=1)])
    used = np.unique(np.concatenate(shape.dual_facets))
    return np.where(weights > _ZERO_WEIGHT, weights, 0.0), used[used < count]


def all_vertices(archive: Archive, most: int) -> Script:
    """Finds and takes every vertex. It stops early, with more than `most` points, if there are that many."""
    units = archive.units
    ideal = archive.transformed.min(axis=0)
    solved = set()

    def scaled() -> np.ndarray:
        return (archive.transformed[archive.taken] - ideal) / units

    while archive.taken.sum() <= most:
        count = archive.taken.sum()
        weights, _ = lower_envelope(scaled())
        weights = weights[np.unique(weights.round(_WEIGHT_DIGITS), axis=0, return_index=True)[1]]
        heights = (scaled() @ weights.T).min(axis=0)
        for corner, height in zip(weights, heights, strict=True):
            key = corner.round(_WEIGHT_DIGITS).tobytes()
            lowest = (scaled() @ corner).min()
            if key in solved or lowest < height - LEVEL:  # a vertex of this round may have cut the corner off
                continue
            answer = yield weighted(corner / units, units)
            if not len(answer.points):
                return
            solved.add(key)
            reached = (answer.points.transformed[0] - ideal + archive.end_noise) / units @ corner
            if reached < lowest * (1 - LEVEL):
                take(archive, answer.points)
        if archive.taken.sum() == count:
            return


def extreme(scaled: np.ndarray) -> np.ndarray:
    """Returns the rows of the points that are vertices. A solver may also stop inside an edge or a face."""
    if scaled.shape[1] < 2:
        return np.zeros(1, int)
    if scaled.shape[1] == 2:
        order = np.argsort(scaled[:, 0] - scaled[:, 1])
        steps = np.abs(np.diff(scaled[order], axis=0))
        size = steps[1:, 0] * steps[:-1, 1]
        turn = size - steps[1:, 1] * steps[:-1, 0]
        return order[np.concatenate([[True], turn > LEVEL * size, [True]])]
    corners, used = lower_envelope(scaled)
    heights = scaled[used] @ corners.T
    touches = heights <= heights.min(axis=0) + LEVEL * heights.min(axis=0) + _ZERO_WEIGHT
    # A vertex is best for weights of every direction; a point inside an edge only for those across the edge.
    ranks = [np.linalg.matrix_rank(corners[marked], 10.0**-_WEIGHT_DIGITS) if marked.any() else 0 for marked in touches]
    return used[np.array(ranks) == scaled.shape[1]]
