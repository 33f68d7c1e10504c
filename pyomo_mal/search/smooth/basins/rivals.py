"""Tries to beat given points of a front with three or more objectives.

There a point can be beaten by one that is far from it on the front, and the pool is too thin to hold that one
already. A rival's lag is the most by which it is worse in one objective.
"""

import numpy as np

from pyomo_mal.search.smooth.basins.landscape import jumps
from pyomo_mal.search.smooth.sampling import PENALTY, extent, measured, sampling_box
from pyomo_mal.search.smooth.state import Search, resumed
from pyomo_mal.search.spacing import squared_distances
from pyomo_mal.search.starts import Starts

_MOST = 1000  # points and rivals at a time: a front with more is dense enough to judge itself
_LAG = 0.05  # of a range: a rival that is worse by less is nearly as good
_MOST_LAG = 4 * _LAG  # a rival from another basin that is worse by more seldom catches up
_CLEARLY_BETTER = 2 * _LAG
_ELSEWHERE = 0.05  # in x: a nearer rival would only return to the point
_BASINS = 2  # other ones that a point of a small model is tried from
_FACES = 24  # of the box, for each point
_COPIES = 3  # of a point on those faces, that are run
_COPY_LAG, _COPY_GAIN = 3 * _LAG, _LAG / 2  # a copy is not yet solved, so it gets more leeway than a rival
_STEPS = 15  # a rival that needs more has left its basin


def _from_the_pool(search: Search, places: np.ndarray) -> tuple[Starts, np.ndarray]:
    """Rivals that lie elsewhere in x, and for each objective the least lagging one that is clearly better in it."""
    archive = search.archive
    pool = search.random.permutation(len(archive))[:_MOST]
    x, scaled, rows = archive.points.x / extent(search), archive.scaled, np.arange(len(places))
    excess = [column[pool] - column[places, None] for column in scaled.T]
    lag, apart, pairs = np.max(excess, axis=0), np.sqrt(squared_distances(x[places], x[pool])), []
    for _ in range(_BASINS if search.is_small else 1):
        best = np.where(lag < _MOST_LAG, apart / (np.maximum(lag, 0) + _LAG / 2), 0.0).argmax(axis=1)
        hopeful = (apart[rows, best] > _ELSEWHERE) & (search.is_small or jumps(search, places, pool[best]))
        pairs.append(np.array([pool[best], places])[:, hopeful])
        apart = np.minimum(apart, np.sqrt(squared_distances(x[pool[best]], x[pool])))
    for in_one in excess if search.is_small else ():
        clear_lag = np.where(in_one < -_CLEARLY_BETTER, lag, np.inf)
        pairs.append(np.array([pool[clear_lag.argmin(axis=1)], places])[:, clear_lag.min(axis=1) < _LAG])
    rivals, targets = np.unique(np.hstack(pairs), axis=1)
    return resumed(archive.points[rivals]), targets


def _from_the_faces(search: Search, places: np.ndarray) -> tuple[Starts, np.ndarray]:
    """Each point's least lagging copies that have one variable moved to a bound, and are better in something."""
    archive, n = search.archive, search.problem.columns
    faces = search.random.permutation(2 * n)[:_FACES]
    x = np.repeat(archive.points.x[places, None], len(faces), axis=1)
    x[:, np.arange(len(faces)), faces % n] = np.concatenate(sampling_box(search))[faces]
    samples = measured(search, x.reshape(-1, n))
    excess = search.scaled(samples.transformed, archive.ranges).reshape(*x.shape[:2], -1) - archive.scaled[places, None]
    lag = excess.max(axis=2) + PENALTY * samples.infeasibility.reshape(x.shape[:2])
    lag = np.where((excess.min(axis=2) < -_COPY_GAIN) & (lag < _COPY_LAG), lag, np.inf)
    best = np.nonzero(np.isfinite(lag) & (lag <= np.sort(lag, axis=1)[:, :_COPIES].max(axis=1, keepdims=True)))
    starts = resumed(archive.points[places[best[0]]])
    starts.x = samples.x.reshape(x.shape)[best]
    return starts, places[best[0]]


def try_to_beat(search: Search, places: np.ndarray) -> None:
    """Aim at these archive points from their rivals. Whatever beats one replaces it in the archive."""
    places = search.random.permutation(places)[:_MOST]
    tries = [_from_the_pool(search, places)] + ([_from_the_faces(search, places)] if search.is_small else [])
    starts, targets = Starts.join([each[0] for each in tries]), np.concatenate([each[1] for each in tries])
    if len(starts):
        search.solve(search.rays(starts, search.archive.scaled[targets], step_limit=_STEPS))
