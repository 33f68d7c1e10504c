"""Lines 10 to 16 of Algorithm 2: backtracking against the largest of the last M + 1 values."""

from collections.abc import Callable

import numpy as np

from pyomo_mal.options import Options

_SHORTEST = 1e-18
_TRIAL_ENTRIES = 20_000  # numbers in one batch of trial points
_WIDENING = 4  # of that batch, each time that none of its lengths is accepted
_NO_SLOPE = 1e-12
_FAIR_GAIN = 0.3  # of what the slope promised; a parabola gives a half
_GRID = np.arange(1, 16) / 16
_ZOOMS = 10  # each narrows the interval eight times


def remember(memory: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """`memory` (runs, M + 1, merits) with the oldest values dropped and the newest added."""
    return np.concatenate([memory[:, 1:], merit[:, None]], axis=1)


def backtrack(
    merit_at: Callable[[np.ndarray | slice, np.ndarray], np.ndarray],
    memory: np.ndarray,
    slope: np.ndarray,
    options: Options,
    columns: int,
) -> tuple[np.ndarray, np.ndarray]:
    """For each run the first length φ of 1, δ, δ², ... that every merit accepts, and the merits there.

    `merit_at(runs, lengths)` gives the merits T_j of those runs, and `slope` is ∇T_j·d. A value that is not
    finite rejects the step. The length is zero where none is accepted.
    """
    ceiling = memory.max(axis=1)  # line 16
    # A step that is corrected for a barrier may climb; it is held to what its own slope predicts.
    allowed = np.where(slope < 0, options.sufficient_decrease, 2.0) * slope
    length = np.ones(len(slope))
    merit = merit_at(slice(None), length)
    todo = np.flatnonzero(~((merit <= ceiling + allowed) & (merit > -np.inf)).all(axis=1))  # line 11
    longest, width = 1.0, 2
    while len(todo) and longest > _SHORTEST:
        # Several lengths are tried in one batch, since on a small model a call costs more than its points.
        width = max(1, min(_WIDENING * width, _TRIAL_ENTRIES // (len(todo) * max(columns, 1))))
        lengths = longest * options.step_shrink ** np.arange(1, width + 1)  # line 12
        trial = merit_at(np.repeat(todo, width), np.tile(lengths, len(todo))).reshape(len(todo), width, -1)
        passes = ((trial <= ceiling[todo, None] + lengths[:, None] * allowed[todo, None]) & (trial > -np.inf)).all(
            axis=2
        )
        first = passes.argmax(axis=1)
        length[todo], merit[todo] = lengths[first], trial[np.arange(len(todo)), first]
        todo, longest = todo[~passes.any(axis=1)], lengths[-1]
    length[todo], merit[todo] = 0.0, memory[todo, -1]
    return length, merit


def zoom(
    merit_at: Callable[[np.ndarray | slice, np.ndarray], np.ndarray],
    length: np.ndarray,
    merit: np.ndarray,
    slope: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Where a step gained much less than its slope promised, the length with the least merit instead.

    For one merit that is zero at the start. A Newton step sees a kink only from inside its narrow rounding, and
    backtracking alone would cross it to and fro for ever.
    """
    fell_short = (length < 1) | (merit[:, 0] > _FAIR_GAIN * slope[:, 0])
    todo = np.flatnonzero((slope[:, 0] < -_NO_SLOPE) & fell_short & (length > 0))
    low, width, runs = np.zeros(len(todo)), np.minimum(2 * length[todo], 1.0), np.arange(len(todo))
    for _ in range(_ZOOMS if len(todo) else 0):
        lengths = low[:, None] + width[:, None] * _GRID
        trial = merit_at(np.repeat(todo, len(_GRID)), lengths.ravel()).reshape(lengths.shape)
        best = np.where(np.isfinite(trial), trial, np.inf).argmin(axis=1)
        better = trial[runs, best] < merit[todo, 0]
        length[todo[better]], merit[todo[better], 0] = lengths[runs, best][better], trial[runs, best][better]
        low, width = lengths[runs, best] - width * _GRID[0], 2 * width * _GRID[0]
    return length, merit
