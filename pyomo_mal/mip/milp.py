"""One MILP, by whichever of the two solvers has done better on those before it.

A front is many similar programs. The choice rests on counted nodes and not on the clock, so that it is repeatable.
"""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mal.mip.highs import Highs, ModelStatus, branch_and_cut
from pyomo_mal.mip.program import Program, Result, Target
from pyomo_mal.mip.scip import Scip, suits_scip

_TRIAL = 150_000  # nodes × rows that plain branching gets at first: about what the cuts at HiGHS's root cost
_NODE_ROWS = 10  # what a node costs apart from its rows
_DEARER = 20  # plain nodes that cost as much as one with cuts
_GROWTH = 4
_DUAL_SLACK = 1e-6  # relative: reduced costs and the LP's value are no more accurate than this
_FEASIBLE = 1e-9


@dataclass(frozen=True)
class Tactic:
    """What the programs so far have taught."""

    allowance: int = _TRIAL
    defeats: int = 0  # times in a row that plain branching gave up where cuts needed few nodes
    rest: int = 0  # programs for which it is not tried

    def aged(self) -> "Tactic":
        return replace(self, rest=max(self.rest - 1, 0))

    def after_giving_up(self, plain_nodes: int, cut_nodes: int) -> "Tactic":
        if _DEARER * cut_nodes > plain_nodes:
            return Tactic(self.allowance * _GROWTH)
        return Tactic(self.allowance, self.defeats + 1, _GROWTH ** (self.defeats + 1))


def fixed_by_reduced_costs(program: Program, reduced: np.ndarray, room: float) -> Program:
    """With the integers' bounds that a solution keeps if it costs at most `room` more than the relaxation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.floor(room / np.abs(reduced))
        upper = np.where(program.integer & (reduced > 0), program.lower + steps, np.inf)
        lower = np.where(program.integer & (reduced < 0), program.upper - steps, -np.inf)
    upper[np.isinf(program.lower)], lower[np.isinf(program.upper)] = np.inf, -np.inf
    return replace(program, lower=np.fmax(program.lower, lower), upper=np.fmin(program.upper, upper))


class Milp:
    def __init__(self) -> None:
        self.tactic = Tactic()

    @cached_property
    def _scip(self) -> Scip:
        return Scip()

    def solve(self, program: Program, exact: Target, enough: Target, deadline: float, careful: bool = False) -> Result:
        """`exact` is the target while the program proves easy. `careful`: the numbers are too hard for SCIP."""
        plain = not careful and not self.tactic.rest
        cutoff, floor = (exact if plain else enough).cutoff, -math.inf
        if plain and cutoff < math.inf:
            relaxation = Highs.of(program, relaxed=True)
            relaxation.set(presolve="off")
            if relaxation.run(deadline) == ModelStatus.kOptimal:
                value = relaxation.api.getObjectiveValue()
                floor = value + program.offset
                if floor >= cutoff:
                    return Result(bound=floor, finished=True)
                reduced = np.array(relaxation.api.getSolution().col_dual)
                program = fixed_by_reduced_costs(program, reduced, cutoff - floor + _DUAL_SLACK * (1 + abs(value)))
        free = program.lower < program.upper
        smaller = program if free.all() else program.restricted(free, program.lower)
        enough = enough if enough.start is None else replace(enough, start=enough.start[free])
        result = self._branch(smaller, exact if plain else None, enough, deadline)
        for k, part in enumerate(result.solutions):
            result.solutions[k] = program.lower.copy()
            result.solutions[k][free] = part
        result.bound = max(min(result.bound, cutoff), floor)
        return result

    def _branch(self, program: Program, exact: Target | None, enough: Target, deadline: float) -> Result:
        if not program.columns:
            holds = (program.row_lower <= _FEASIBLE).all() and (program.row_upper >= -_FEASIBLE).all()
            return Result([np.empty(0)], program.offset, True) if holds else Result([], math.inf, True)
        if exact is None or not suits_scip(program):
            return branch_and_cut(program, enough, deadline)
        nodes = 1 + self.tactic.allowance // (len(program.row_lower) + _NODE_ROWS)
        first = self._scip.branch(program, exact, deadline, nodes)
        if first.solutions and (best := program.cost @ first.solutions[0] + program.offset) < enough.cutoff:
            gap = max(enough.gap, enough.relative_gap * abs(best - program.offset))
            enough = replace(enough, cutoff=best - gap, start=first.solutions[0])
        first.finished |= first.bound >= enough.cutoff
        if first.finished:
            self.tactic = Tactic(self.tactic.allowance)
        if first.finished or first.interrupted or time.monotonic() >= deadline:
            return first
        second = branch_and_cut(program, enough, deadline)
        if first.nodes >= nodes:
            self.tactic = self.tactic.after_giving_up(first.nodes, second.nodes)
        solutions = sorted(second.solutions + first.solutions, key=lambda x: program.cost @ x)
        return replace(second, solutions=solutions, bound=max(first.bound, second.bound))
