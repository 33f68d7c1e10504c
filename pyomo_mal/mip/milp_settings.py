"""What a series of similar MILPs has taught about the lean search of `milp.py`: whether to try it, and how.

The rules count nodes and pivots, not seconds, so that a front is the same on any machine.
"""

import math
from dataclasses import dataclass, replace

from pyomo_mal.mip.program import Result

LEAN_NODES_PER_FULL_NODE = 20  # that cost as much as one node of a full search
_FIRST_NODE_LIMIT = 20_000  # of the lean search on a tiny program: about the cost of HiGHS's root
# A node's cost grows with the rows beyond the first, and as their square beyond the second.
_NODE_COST_ROWS = (10, 1000)
_PROGRAMS_BEFORE_TRIAL = 30  # on a shorter front a trial solve would not pay
_STRONG_PIVOTS = 1.5  # times the other pivots: strong branching that takes more does not earn them back
_PROMISING_SHARE = 0.5  # of the root's gap, that the lean search must close to earn more nodes
_GROWTH = 4  # of the node limit when more is earned, and of the rest after each defeat
_LONGEST_REST_POWER = 4  # of that growth, so that the lean search is always tried again


@dataclass(frozen=True)
class MilpSettings:
    """The settings for the next MILP. They travel with each task, since any worker may get it."""

    node_limit: int = _FIRST_NODE_LIMIT
    defeats: int = 0  # times in a row that the lean search gave up where the full one did better
    tasks_to_skip: int = 0  # tasks for which the lean search is skipped
    is_rough: bool = False  # the lean search is asked only for the target that is enough, not for the exact one
    has_cuts: bool = True
    until_trial_solve: int = _PROGRAMS_BEFORE_TRIAL  # programs, after which one is solved both with and without cuts
    excess_pivots: float = 0.0  # that strong branching has taken until then, beyond what it earns back

    @property
    def branches_strongly(self) -> bool:
        return self.until_trial_solve > 0 or self.excess_pivots <= 0

    @property
    def is_hard(self) -> bool:
        """Whether the lean search has failed to solve a program exactly."""
        return self.is_rough or self.defeats > 0

    def nodes(self, rows: int) -> int:
        """Returns the lean search's limit of nodes on a program with so many rows."""
        return int(self.node_limit / math.prod(1 + rows / size for size in _NODE_COST_ROWS))

    def after_task(self) -> "MilpSettings":
        """Returns the settings one task later."""
        return replace(self, tasks_to_skip=max(self.tasks_to_skip - 1, 0))

    def defeated(self) -> "MilpSettings":
        """Returns settings that skip the lean search for a while, which is longer after each defeat."""
        return replace(
            self, defeats=self.defeats + 1, tasks_to_skip=_GROWTH ** min(self.defeats + 2, _LONGEST_REST_POWER)
        )

    def after_finishing(self, result: Result, is_rough: bool) -> "MilpSettings":
        """Returns the settings after a lean search that met its target."""
        excess = self.excess_pivots
        if self.until_trial_solve > 0:
            node_pivots, strong_pivots = result.pivots
            excess += strong_pivots - _STRONG_PIVOTS * node_pivots
        until_trial_solve = max(self.until_trial_solve - 1, 0)
        return replace(self, defeats=0, is_rough=is_rough, until_trial_solve=until_trial_solve, excess_pivots=excess)

    def lowered(self) -> "MilpSettings":
        """Returns the settings after a failure of the lean search.

        The first program has no cutoff and is often the hardest, so the first failure costs only the exactness.
        """
        return self.defeated() if self.is_rough else replace(self, is_rough=True)

    def after_giving_up(self, lean_nodes: int, closed: float, full_nodes: int) -> "MilpSettings":
        """Returns the settings after the lean search ran out of nodes: it gets more if the full one did no better.

        `closed` is the share of the root's gap that the lean search closed.
        """
        weight = LEAN_NODES_PER_FULL_NODE if closed >= _PROMISING_SHARE else 1 / _GROWTH
        if full_nodes * weight > lean_nodes:
            return replace(self, node_limit=self.node_limit * _GROWTH, defeats=0, tasks_to_skip=0)
        return self.lowered()
