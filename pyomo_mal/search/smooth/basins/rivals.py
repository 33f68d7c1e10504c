"""Tries to beat given points of a front with three or more objectives, by runs from rivals that lie elsewhere in x.

There a point can be beaten by one that is far from it on the front, and the archive is too thin to hold that one
already. A rival's lag is the most by which it is worse in one objective, as a share of the range.
"""

import numpy as np

from pyomo_mal.search.smooth.basins.landscape import jumps
from pyomo_mal.search.smooth.sampling import PENALTY, extent, measured, sampling_box
from pyomo_mal.search.smooth.state import Search, resumed
from pyomo_mal.search.spacing import squared_distances
from pyomo_mal.search.starts import Starts

_MOST_POINTS = 1000  # and rivals, at a time: a denser front has already dropped the points that can be beaten
_SMALL_LAG = 0.05  # a rival that is worse by less is nearly as good
_MOST_LAG = 4 * _SMALL_LAG  # a rival from another basin that is worse by more seldom catches up
_CLEAR_GAIN = 2 * _SMALL_LAG  # in one objective: with a small lag, such a rival may well beat the point
_LEAST_DISTANCE = 0.05  # in x: a nearer rival would only return to the point
_OTHER_BASINS = 2  # that a point of a small model is tried from; a large model affords one
_BOUNDS_TRIED = 24  # for each point: so many copies are evaluated, each with one variable moved to a bound
_COPIES_RUN = 3  # the best of those copies
# A copy is not yet solved, so it may lag more and gain less than a rival from the archive.
_MOST_COPY_LAG = 3 * _SMALL_LAG
_LEAST_COPY_GAIN = _SMALL_LAG / 2
_STEP_LIMIT = 15  # a rival that needs more has left its basin


def _from_the_archive(search: Search, rows: np.ndarray) -> tuple[Starts, np.ndarray]:
    """Returns starts at other points of the archive, and the row that each is to beat."""
    archive = search.archive
    pool = search.random.permutation(len(archive))[:_MOST_POINTS]
    x = archive.points.x / extent(search)
    excess = [column[pool] - column[rows, None] for column in archive.scaled.T]
    lag = np.max(excess, axis=0)
    distance = np.sqrt(squared_distances(x[rows], x[pool]))
    pairs = []
    # Rivals that are far away in x for their lag, from the point and from each other.
    for _ in range(_OTHER_BASINS if search.is_small else 1):
        best = np.where(lag < _MOST_LAG, distance / (np.maximum(lag, 0) + _SMALL_LAG / 2), 0.0).argmax(axis=1)
        is_hopeful = distance[np.arange(len(rows)), best] > _LEAST_DISTANCE
        if not search.is_small:
            is_hopeful &= jumps(search, rows, pool[best])
        pairs.append(np.array([pool[best], rows])[:, is_hopeful])
        distance = np.minimum(distance, np.sqrt(squared_distances(x[pool[best]], x[pool])))
    # For each objective, the rival with the least lag among those that are clearly better in it.
    if search.is_small:
        for in_one in excess:
            clear_lag = np.where(in_one < -_CLEAR_GAIN, lag, np.inf)
            pairs.append(np.array([pool[clear_lag.argmin(axis=1)], rows])[:, clear_lag.min(axis=1) < _SMALL_LAG])
    rivals, targets = np.unique(np.hstack(pairs), axis=1)
    return resumed(archive.points[rivals]), targets


def _from_the_bounds(search: Search, rows: np.ndarray) -> tuple[Starts, np.ndarray]:
    """Returns starts at copies of the points with one variable moved to a bound, and the row that each is to beat.

    They are the copies with the least lag among those that are better in some objective.
    """
    archive = search.archive
    n = search.problem.columns
    bounds = search.random.permutation(2 * n)[:_BOUNDS_TRIED]
    x = np.repeat(archive.points.x[rows, None], len(bounds), axis=1)  # (points, copies, variables)
    x[:, np.arange(len(bounds)), bounds % n] = np.concatenate(sampling_box(search))[bounds]
    samples = measured(search, x.reshape(-1, n))
    excess = search.scaled(samples.transformed, archive.ranges).reshape(*x.shape[:2], -1) - archive.scaled[rows, None]
    lag = excess.max(axis=2) + PENALTY * samples.infeasibility.reshape(x.shape[:2])
    lag = np.where((excess.min(axis=2) < -_LEAST_COPY_GAIN) & (lag < _MOST_COPY_LAG), lag, np.inf)
    cutoff = np.sort(lag, axis=1)[:, :_COPIES_RUN].max(axis=1, keepdims=True)
    points, copies = np.nonzero(np.isfinite(lag) & (lag <= cutoff))
    starts = resumed(archive.points[rows[points]])
    starts.x = samples.x.reshape(x.shape)[points, copies]
    return starts, rows[points]


def try_to_beat(search: Search, rows: np.ndarray) -> None:
    """Aims at these rows of the archive from their rivals. Whatever beats a point replaces it in the archive."""
    rows = search.random.permutation(rows)[:_MOST_POINTS]
    tries = [_from_the_archive(search, rows)]
    if search.is_small:
        tries.append(_from_the_bounds(search, rows))
    starts = Starts.join([starts for starts, _ in tries])
    targets = np.concatenate([targets for _, targets in tries])
    if len(starts):
        search.solve(search.rays(starts, search.archive.scaled[targets], step_limit=_STEP_LIMIT))
