"""The nonmonotone Armijo line search (Grippo, Lampariello and Lucidi, 1986): lines 10 to 16 of Algorithm 2.

It backtracks until every merit is sufficiently below the largest of its last M + 1 values.
"""

from collections.abc import Callable

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.tolerances import NEGLIGIBLE

_SHORTEST_LENGTH = 1e-18  # the search fails here, since a shorter step is lost in rounding
_TRIAL_ENTRIES = 20_000  # the most numbers in one batch of trial points
_TRIAL_GROWTH = 4  # that batch grows by this factor each time that none of its lengths is accepted
_ALLOWED_CLIMB = 2.0  # times its slope: how far a step may climb, as one that is corrected for a barrier can
_FAIR_GAIN = 0.3  # of what the slope promised: a smaller gain suggests a kink, since a parabola gives a half
_ZOOM_GRID = np.arange(1, 16) / 16  # the shares of an interval at which `zoom` evaluates the merit
_ZOOMS = 10  # each narrows the interval eight times

MeritAt = Callable[[np.ndarray | slice, np.ndarray], np.ndarray]


def remember(memory: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """Returns `memory`, of shape (runs, M + 1, merits), with the oldest values dropped and the newest added."""
    return np.concatenate([memory[:, 1:], merit[:, None]], axis=1)


def backtrack(
    merit_at: MeritAt,
    memory: np.ndarray,
    slope: np.ndarray,
    options: Options,
    columns: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns for each run the first length φ of 1, δ, δ², ... that every merit accepts, and the merits there.

    `merit_at(runs, lengths)` gives the merits T_j of those runs, and `slope` is ∇T_j·d. A value that is not
    finite rejects the step. The length is zero where none is accepted.
    """
    ceiling = memory.max(axis=1)  # line 16
    allowed = np.where(slope < 0, options.sufficient_decrease, _ALLOWED_CLIMB) * slope
    length = np.ones(len(slope))
    merit = merit_at(slice(None), length)
    accepted = ((merit <= ceiling + allowed) & (merit > -np.inf)).all(axis=1)  # line 11
    todo = np.flatnonzero(~accepted)
    longest = 1.0
    width = 2
    while len(todo) and longest > _SHORTEST_LENGTH:
        # Several lengths are tried in one batch, since on a small model a call costs more than its points.
        width = max(1, min(_TRIAL_GROWTH * width, _TRIAL_ENTRIES // (len(todo) * max(columns, 1))))
        lengths = longest * options.step_shrink ** np.arange(1, width + 1)  # line 12
        trial = merit_at(np.repeat(todo, width), np.tile(lengths, len(todo))).reshape(len(todo), width, -1)
        highest = ceiling[todo, None] + lengths[:, None] * allowed[todo, None]
        passes = ((trial <= highest) & (trial > -np.inf)).all(axis=2)
        first = passes.argmax(axis=1)
        length[todo] = lengths[first]
        merit[todo] = trial[np.arange(len(todo)), first]
        todo = todo[~passes.any(axis=1)]
        longest = lengths[-1]
    length[todo] = 0.0
    merit[todo] = memory[todo, -1]
    return length, merit


def zoom(
    merit_at: MeritAt,
    length: np.ndarray,
    merit: np.ndarray,
    slope: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the lengths and merits, moved to the least merit where a step gained much less than its slope promised.

    It takes a single merit that is zero at the start. A Newton step sees a kink only from inside its narrow blend, and
    backtracking alone would cross it to and fro for ever.
    """
    fell_short = (length < 1) | (merit[:, 0] > _FAIR_GAIN * slope[:, 0])
    todo = np.flatnonzero((slope[:, 0] < -NEGLIGIBLE) & fell_short & (length > 0))
    if not len(todo):
        return length, merit
    runs = np.arange(len(todo))
    low = np.zeros(len(todo))
    width = np.minimum(2 * length[todo], 1.0)
    for _ in range(_ZOOMS):
        lengths = low[:, None] + width[:, None] * _ZOOM_GRID
        trial = merit_at(np.repeat(todo, len(_ZOOM_GRID)), lengths.ravel()).reshape(lengths.shape)
        best = np.where(np.isfinite(trial), trial, np.inf).argmin(axis=1)
        better = trial[runs, best] < merit[todo, 0]
        length[todo[better]] = lengths[runs, best][better]
        merit[todo[better], 0] = trial[runs, best][better]
        low = lengths[runs, best] - width * _ZOOM_GRID[0]
        width = 2 * width * _ZOOM_GRID[0]
    return length, merit
