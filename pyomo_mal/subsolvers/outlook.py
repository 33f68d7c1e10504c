"""Whether more work on a tree of branch and bound is likely to pay, judged by its rounds so far."""

import math
from typing import NamedTuple

_ROUNDS = 2  # that progress is measured over: one alone often shows none
_REWARD = 3  # rounds that a better point earns its tree: among many plans, the next is often that far off
_OPTIMISM = 10.0  # times the allowed work: a bound gains speed as its tree nears the end
_BETTER = 1e-3  # of the range: an incumbent that gains less has only been polished
_FEW_OPEN = 0.25  # open nodes for each one that is done: a tree with fewer prunes well, though its bound may rest
_RISE, _POOR = 1.05, 2.0  # a bound that grows by the first factor still moves, if the incumbent is the second above it


class TreeState(NamedTuple):
    """After a round."""

    ticks: float
    bound: float
    best: float  # the value that the bound has to reach
    open_share: float  # open nodes for each one that is done


class Outlook:
    def __init__(self, may_rest: bool = False) -> None:
        """`may_rest`: as the bound of a convex model does, until most of its disjunctions have been branched on."""
        self._may_rest = may_rest
        self._rounds: list[TreeState] = []

    def add(self, state: TreeState) -> None:
        self._rounds.append(state)

    def _before(self, rounds: int) -> TreeState:
        """So many rounds before the last, or else the first."""
        return self._rounds[max(len(self._rounds) - 1 - rounds, 0)]

    def is_hopeless(self, best: float, span: float, max_ticks: float) -> bool:
        """True if the last rounds found no better point, and the bound will not close within the allowed work.

        `best` may have come from elsewhere since the last round. `span` is the range of such values.
        """
        if max_ticks == math.inf or len(self._rounds) < _ROUNDS:
            return False
        if best + _BETTER * span < self._before(_REWARD).best:
            return False
        then, now = self._before(_ROUNDS), self._rounds[-1]
        if now.bound == -math.inf:
            return True
        is_too_early = len(self._rounds) == _ROUNDS or then.bound == -math.inf or now.ticks <= then.ticks
        if self._may_rest or is_too_early or best == math.inf or best <= now.bound:
            return False
        if now.open_share < _FEW_OPEN or 0 < _RISE * then.bound < now.bound < best / _POOR:
            return False
        # Each time that the work grows by the same factor, a far bound closes the same share, and a near one the
        # same amount.
        times = math.log(_OPTIMISM * max(max_ticks / now.ticks, 1.0)) / math.log(now.ticks / then.ticks)
        lacked, lacks = best - then.bound, best - now.bound
        stays_far = lacks * (lacks / lacked) ** times > span
        return stays_far or lacks > times * (lacked - lacks)
