"""Chooses where a pool of points on a surface should grow next, by farthest-point sampling among random mixtures.

All points are in shares of the objectives' ranges.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pyomo_mal.search.spacing import farthest_first, filled_up, neighbours

_CANDIDATES = 8  # for each target, so that the widest holes can be picked
_FEW_PER_OBJECTIVE = 8  # points: a smaller pool says little of the front's outline
_THINNED_SHARE = 1 / 3  # of the pool is mixed: mixtures of all its points would crowd where it is already dense
_MOST_THINNED = 300  # points, since thinning takes quadratic time
_MIXTURE = (2, 2, 1)  # Dirichlet's parameters: shares that lean towards an edge reach the front's boundary too
_OUTWARD_REACH = (0.3, 1.2)  # of the distance from the neighbours
_ALONG_DIAGONAL = 0.3  # what a distance along the diagonal counts: targets on one diagonal lead to one point
# The shares of the targets that are of these kinds. The rest are `NEAR`, where runs are surest to succeed.
_WIDE_SHARE = 0.2
_OUTWARD_SHARE = 0.25


class Kind(IntEnum):
    """How a target is mixed from points of the pool."""

    WIDE = 0  # between any three points, which reaches across the wide holes
    OUTWARD = 1  # beyond a point, away from its neighbours
    NEAR = 2  # between a point and two of its neighbours


_KINDS_DRAWN = (Kind.WIDE, Kind.OUTWARD, Kind.NEAR, Kind.NEAR)


class Targets(NamedTuple):
    """Scaled values to aim at, with what is needed to start their runs."""

    places: np.ndarray
    rows: np.ndarray  # three points of the pool for each, from which its run starts
    shares: np.ndarray  # of those points in the start
    kinds: np.ndarray
    distance: np.ndarray  # from all that is known


def across_diagonal(varies: np.ndarray) -> np.ndarray:
    """Returns the matrix that shortens distances along the diagonal."""
    return np.diag(varies.astype(float)) - (1 - _ALONG_DIAGONAL) * np.outer(varies, varies) / varies.sum()


def _mixtures(pool: np.ndarray, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws `count` mixtures of three points. Returns their rows in the pool, their shares and their kinds."""
    near = neighbours(pool, pool, 2 * pool.shape[1] + 1)[1]
    first = random.integers(len(pool), size=count)
    others = near[first[:, None], random.integers(near.shape[1], size=(count, 2))]
    kinds = np.resize(_KINDS_DRAWN, count)
    wide = kinds == Kind.WIDE
    outward = kinds == Kind.OUTWARD
    others[wide] = random.integers(len(pool), size=others[wide].shape)
    shares = random.dirichlet(_MIXTURE, count)
    reach = random.uniform(*_OUTWARD_REACH, (outward.sum(), 1))
    shares[outward] = np.hstack([1 + reach, -reach / 2, -reach / 2])
    return np.column_stack([first, others]), shares, kinds


def widest_holes(
    pool: np.ndarray, tried: np.ndarray, varies: np.ndarray, count: int, apart: float, random: np.random.Generator
) -> Targets:
    """Returns up to `count` targets that are far from the pool, from the targets `tried`, and from each other."""
    few = _FEW_PER_OBJECTIVE * pool.shape[1]
    thinned_size = max(few, min(int(_THINNED_SHARE * len(pool)), _MOST_THINNED))
    thinned = np.array(filled_up(pool, [], thinned_size, apart))
    rows, shares, kinds = _mixtures(pool[thinned], _CANDIDATES * count, random)
    rows = thinned[rows]
    places = np.einsum("ik,ikj->ij", shares, pool[rows])
    outward = kinds == Kind.OUTWARD
    if len(pool) < few:
        places[outward] = random.random((outward.sum(), pool.shape[1])) * varies
    shares[outward] = (1.0, 0.0, 0.0)  # a start beyond the points may be outside the model's domain

    across = across_diagonal(varies)
    distance = neighbours(places @ across, np.vstack([pool, tried]) @ across, 1)[0][:, 0]
    wanted = {Kind.WIDE: int(_WIDE_SHARE * count), Kind.OUTWARD: int(_OUTWARD_SHARE * count)}
    wanted[Kind.NEAR] = count - sum(wanted.values())
    picks = []
    for kind in Kind:
        group = np.flatnonzero(kinds == kind)
        picks += group[farthest_first(places[group] @ across, wanted[kind], distance[group], apart)].tolist()
    return Targets(places[picks], rows[picks], shares[picks], kinds[picks], distance[picks])
