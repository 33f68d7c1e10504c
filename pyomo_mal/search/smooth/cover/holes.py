"""Where a pool of points on a surface should grow next. All points are in shares of the objectives' ranges."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pyomo_mal.search.spacing import farthest_first, filled_up, neighbours

_CANDIDATES = 8  # for each target, so that the widest holes can be picked
_FEW = 8  # points for each objective: a smaller pool says little of the front's outline
_THINNED, _MOST_THINNED = 1 / 3, 300  # of the pool: mixtures of all its points would crowd where it is already dense
_MIXTURE = (2, 2, 1)  # Dirichlet's parameters: shares that lean towards an edge reach the front's boundary too
_OUTWARD_REACH = (0.3, 1.2)  # of the distance from the neighbours
_ALONG_DIAGONAL = 0.3  # what a distance along it counts: targets on one diagonal lead to one point


class Kind(IntEnum):
    WIDE = 0  # between any three points, which reaches across the wide holes
    OUTWARD = 1  # beyond a point, away from its neighbours
    NEAR = 2  # between a point and two of its neighbours


_KINDS_DRAWN = (Kind.WIDE, Kind.OUTWARD, Kind.NEAR, Kind.NEAR)
_WIDE_SHARE, _OUTWARD_SHARE = 0.2, 0.25  # of the targets


class Targets(NamedTuple):
    places: np.ndarray
    numbers: np.ndarray  # three points of the pool for each, from which its run starts
    shares: np.ndarray
    kinds: np.ndarray
    distance: np.ndarray  # from all that is known


def across_diagonal(varies: np.ndarray) -> np.ndarray:
    """The matrix that shortens distances along the diagonal."""
    return np.diag(varies * 1.0) - (1 - _ALONG_DIAGONAL) * np.outer(varies, varies) / varies.sum()


def _mixtures(pool: np.ndarray, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of three points each: their numbers, their shares, and their kinds."""
    near = neighbours(pool, pool, 2 * pool.shape[1] + 1)[1]
    first = random.integers(len(pool), size=count)
    others = near[first[:, None], random.integers(near.shape[1], size=(count, 2))]
    kinds = np.resize(_KINDS_DRAWN, count)
    wide, outward = kinds == Kind.WIDE, kinds == Kind.OUTWARD
    others[wide] = random.integers(len(pool), size=others[wide].shape)
    shares = random.dirichlet(_MIXTURE, count)
    reach = random.uniform(*_OUTWARD_REACH, (outward.sum(), 1))
    shares[outward] = np.hstack([1 + reach, -reach / 2, -reach / 2])
    return np.column_stack([first, others]), shares, kinds


def widest_holes(
    pool: np.ndarray, tried: np.ndarray, varies: np.ndarray, count: int, apart: float, random: np.random.Generator
) -> Targets:
    """Up to `count` targets that are far from the pool, from the targets tried before, and from each other."""
    few, across = _FEW * pool.shape[1], across_diagonal(varies)
    thinned = np.array(filled_up(pool, [], max(few, min(int(_THINNED * len(pool)), _MOST_THINNED)), apart))
    numbers, shares, kinds = _mixtures(pool[thinned], _CANDIDATES * count, random)
    numbers, outward = thinned[numbers], kinds == Kind.OUTWARD
    places = np.einsum("ik,ikj->ij", shares, pool[numbers])
    if len(pool) < few:
        places[outward] = random.random((outward.sum(), pool.shape[1])) * varies
    shares[outward] = (1.0, 0.0, 0.0)  # a start beyond the points may be outside the model's domain
    distance = neighbours(places @ across, np.vstack([pool, tried]) @ across, 1)[0][:, 0]
    wide, outer = int(_WIDE_SHARE * count), int(_OUTWARD_SHARE * count)
    picks = []
    for kind, wanted in zip(Kind, (wide, outer, count - wide - outer), strict=True):
        group = np.flatnonzero(kinds == kind)
        picks += group[farthest_first(places[group] @ across, wanted, distance[group], apart)].tolist()
    return Targets(*(table[picks] for table in (places, numbers, shares, kinds, distance)))
