"""Predicts from the rounds so far whether more ticks on a tree of branch and bound are likely to pay."""

import math
from typing import NamedTuple

_PROGRESS_ROUNDS = 2  # that progress is measured over: one alone often shows none
_REWARD_ROUNDS = 3  # that a better point earns its tree: among many plans, the next is often that far off
_OPTIMISM = 10.0  # times the allowed ticks: a bound gains speed as its tree nears the end
_LEAST_GAIN = 1e-3  # of the range: an incumbent that gains less has only been polished
_FEW_OPEN = 0.25  # open nodes for each one that is done: a tree with fewer prunes well, though its bound may rest
# A positive bound that grows by the first factor still makes progress if the incumbent is the second factor above it.
_BOUND_GROWTH = 1.05
_POOR_INCUMBENT = 2.0


class TreeState(NamedTuple):
    """The state of a tree after a round."""

    ticks: float
    bound: float
    best: float  # the value that the bound has to reach
    open_share: float  # open nodes for each one that is done


class Outlook:
    """The history of one tree."""

    def __init__(self, may_rest: bool = False) -> None:
        """`may_rest` says that the bound may stand still for long and yet close.

        That of a convex model does, until most of its disjunctions have been branched on.
        """
        self._may_rest = may_rest
        self._rounds: list[TreeState] = []

    def add(self, state: TreeState) -> None:
        self._rounds.append(state)

    def _before(self, rounds: int) -> TreeState:
        """Returns the state so many rounds before the last, or else the first."""
        return self._rounds[max(len(self._rounds) - 1 - rounds, 0)]

    def is_hopeless(self, best: float, span: float, max_ticks: float) -> bool:
        """Returns whether the last rounds found no better point, and the bound will not close within `max_ticks`.

        `best` may have come from elsewhere since the last round. `span` is the range of such values.
        """
        if max_ticks == math.inf or len(self._rounds) < _PROGRESS_ROUNDS:
            return False
        if best + _LEAST_GAIN * span < self._before(_REWARD_ROUNDS).best:
            return False
        then, now = self._before(_PROGRESS_ROUNDS), self._rounds[-1]
        if now.bound == -math.inf:
            return True
        is_too_early = len(self._rounds) == _PROGRESS_ROUNDS or then.bound == -math.inf or now.ticks <= then.ticks
        if self._may_rest or is_too_early or best == math.inf or best <= now.bound:
            return False
        if now.open_share < _FEW_OPEN or 0 < _BOUND_GROWTH * then.bound < now.bound < best / _POOR_INCUMBENT:
            return False
        # Each time that the ticks grow by the same factor, a wide gap shrinks by the same share, and a narrow one by
        # the same amount. `times` is how often they can still grow so.
        times = math.log(_OPTIMISM * max(max_ticks / now.ticks, 1.0)) / math.log(now.ticks / then.ticks)
        old_gap = best - then.bound
        gap = best - now.bound
        stays_far = gap * (gap / old_gap) ** times > span
        return stays_far or gap > times * (old_gap - gap)
