"""One MILP, by whichever of the two solvers has done better on those before it.

A front is many similar programs. The choice rests on counted nodes and not on the clock, so that it is repeatable.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mal.mip.highs import Highs, ModelStatus, branch_and_cut
from pyomo_mal.mip.libraries import library_named
from pyomo_mal.mip.program import TOLERANCE, Program, Result, Target
from pyomo_mal.mip.scaled_relaxation import ScaledRelaxation, scaled_relaxation
from pyomo_mal.mip.scip import Scip
from pyomo_mal.mip.waiting import reporting_in

_TRIAL = 20_000  # nodes that the lean search gets at first on a tiny program: about the cost of HiGHS's root
_NODE_ROWS = (
    10,
    1000,
)  # the cost of a node grows with the rows beyond the first, and with their square beyond the second
_FEWEST_NODES = 10  # with fewer, the lean search is not tried
_LARGEST_LEAN = 10**7  # rows times columns. Beyond it the root alone takes seconds, which no limit of nodes bounds
_PROGRAMS_BEFORE_TRIAL = 30  # on a shorter front it would not pay
_CUT_COST = (50, 2)  # in nodes without cuts: those of the root, and a node that has them
_STRONG_PIVOTS = 1.5  # times the other pivots: strong branching that takes more does not earn them back
_DEARER = 20  # lean nodes that cost as much as one of a full search
_PROMISING = 0.5  # the share of the root's gap that the lean search must close to earn more nodes
_GROWTH = 4
_LEAN_NODES = 500
_CORE = 150  # integers in the first core, at least
_DUAL_SLACK = 1e-6  # relative: reduced costs and the LP's value are no more accurate than this
_WINDOW_NODES = 200
_WEAK_ROOT = 0.25  # of the best value: a root bound that lacks more leaves the work to branching
_FAILED = "The MILP solver failed on a subproblem, which is usually due to coefficients of very different sizes."


@dataclass(frozen=True)
class MilpSettings:
    """What the programs so far have taught."""

    node_limit: int = _TRIAL
    defeats: int = 0  # times in a row that the lean search gave up where the full one did better
    rest: int = 0  # programs for which it is not tried
    is_rough: bool = False  # it is asked only for the target that is enough
    has_cuts: bool = True
    until_trial_solve: int = _PROGRAMS_BEFORE_TRIAL  # programs, after which one is solved both with and without cuts
    excess_pivots: float = 0.0  # that strong branching has taken until then

    @property
    def branches_strongly(self) -> bool:
        return self.until_trial_solve > 0 or self.excess_pivots <= 0

    @property
    def is_hard(self) -> bool:
        return self.is_rough or self.defeats > 0

    def nodes(self, rows: int) -> int:
        return int(self.node_limit / math.prod(1 + rows / size for size in _NODE_ROWS))

    def aged(self) -> "MilpSettings":
        return replace(self, rest=max(self.rest - 1, 0))

    def defeated(self) -> "MilpSettings":
        return replace(self, defeats=self.defeats + 1, rest=_GROWTH ** min(self.defeats + 2, _GROWTH))

    def after_finishing(self, result: Result, is_rough: bool) -> "MilpSettings":
        excess = self.excess_pivots + (result.pivots[1] - _STRONG_PIVOTS * result.pivots[0]) * (
            self.until_trial_solve > 0
        )
        return replace(
            self,
            defeats=0,
            is_rough=is_rough,
            until_trial_solve=max(self.until_trial_solve - 1, 0),
            excess_pivots=excess,
        )

    def lowered(self) -> "MilpSettings":
        """The first program has no cutoff and is often the hardest, so one failure costs only the exactness."""
        return self.defeated() if self.is_rough else replace(self, is_rough=True)

    def after_giving_up(self, lean_nodes: int, closed: float, full_nodes: int) -> "MilpSettings":
        """`closed` is the share of the root's gap that the lean search closed."""
        if full_nodes * (_DEARER if closed >= _PROMISING else 1 / _GROWTH) > lean_nodes:
            return replace(self, node_limit=self.node_limit * _GROWTH, defeats=0, rest=0)
        return self.lowered()


def fixed_by_reduced_costs(program: Program, reduced: np.ndarray, room: float) -> Program:
    """With the integers' bounds that a solution keeps if it costs at most `room` more than the relaxation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.floor(room / np.abs(reduced))
        upper = np.where(program.integer & (reduced > 0), program.lower + steps, np.inf)
        lower = np.where(program.integer & (reduced < 0), program.upper - steps, -np.inf)
    upper[np.isinf(program.lower)], lower[np.isinf(program.upper)] = np.inf, -np.inf
    return replace(program, lower=np.fmax(program.lower, lower), upper=np.fmin(program.upper, upper))


def core_rooms(reduced: np.ndarray, room: float, rows: int) -> Iterator[float]:
    """Growing guesses at how far the optimum is above the relaxation, each of which fixes most of the integers.

    The last is `room` itself. A solution within a guess is optimal, so thousands of columns are seldom loaded.
    """
    prices, size = np.sort(np.abs(reduced)), max(_CORE, 2 * rows)
    while 2 * size <= np.searchsorted(prices, room):
        if prices[size] > 0:
            yield float(prices[size])
        size *= 2
    yield room


def _after(result: Result, program: Program, target: Target) -> Target:
    """The target for a search that goes on from this result."""
    if not result.solutions or (best := program.cost @ result.solutions[0] + program.offset) >= target.cutoff:
        return target
    gap = max(target.gap, target.relative_gap * abs(best - program.offset))
    return replace(target, cutoff=best - gap, start=result.solutions[0])


def _merged(first: Result, second: Result, program: Program) -> Result:
    solutions = sorted(second.solutions + first.solutions, key=lambda x: program.cost @ x)
    return replace(second, solutions=solutions, bound=max(first.bound, second.bound))


def _has_weak_root(result: Result, program: Program, target: Target) -> bool:
    best = min([target.cutoff, *(program.cost @ x + program.offset for x in result.solutions)])
    if result.root_bound == -math.inf:
        return False
    return bool(best == math.inf or best - result.root_bound > _WEAK_ROOT * abs(best))


def _without_columns(program: Program) -> Result:
    if (program.row_lower > TOLERANCE).any() or (program.row_upper < -TOLERANCE).any():
        return Result(bound=math.inf, finished=True)
    return Result([np.empty(0)], program.offset, finished=True)


class Milp:
    """Every program passes through `scaled_relaxation` on its way to a library."""

    def __init__(self, library: str = "auto") -> None:
        self.milp_settings = MilpSettings()
        self.node_entries = 0  # nodes times the entries of their programs
        self.trial = math.inf  # the nodes that are left for programs with weak roots, in those of one lean search
        self._library, self._scip = library_named(library), Scip()
        self._lean = Scip(lean=True) if library in ("auto", "scip") else None
        self._is_bundled = library in ("auto", "scip", "highs")

    def solve(self, program: Program, exact: Target, enough: Target, deadline: float, again: bool = False) -> Result:
        """`exact` is the target while the program proves easy. `again`: in other units, for a second opinion."""

        def search(seen: ScaledRelaxation) -> Result:
            if seen.indicators is not None:
                return self._with_indicators(seen, exact, enough, deadline)
            if again:
                return self._fully(seen.program, seen.target(enough), deadline)
            return self._by_cores(seen.program, seen.target(exact), seen.target(enough), deadline)

        result = self._measured(program, exact, deadline, search, differently=again)
        is_empty = result.bound == math.inf and not result.solutions
        has_failed = not (result.finished or result.interrupted or result.unbounded) and time.monotonic() < deadline
        has_failed = has_failed and self.trial > 0
        if not again and (is_empty or has_failed):
            return self.solve(program, exact, enough, deadline, again=True)
        return replace(result, caveat=result.caveat or (_FAILED if has_failed else ""))

    def sample(self, program: Program, target: Target, deadline: float, nodes: int | None = None) -> Result:
        """One search, from which nothing is learned for the next."""

        def search(seen: ScaledRelaxation) -> Result:
            if seen.indicators is not None:
                return self._scip.search(seen.program, seen.target(target), deadline, nodes, seen.indicators)
            return self._library(seen.program, seen.target(target), deadline, nodes)

        return self._measured(program, target, deadline, search)

    def _with_indicators(self, seen: ScaledRelaxation, exact: Target, enough: Target, deadline: float) -> Result:
        """Exactly within a limit of nodes, and after that to the target that is enough."""
        program, first = seen.program, Result()
        if not self.milp_settings.is_hard:
            nodes = max(self.milp_settings.nodes(len(program.row_lower)), _FEWEST_NODES)
            first = self._scip.search(program, seen.target(exact), deadline, nodes, seen.indicators)
            if first.finished or first.interrupted or first.unbounded or time.monotonic() >= deadline:
                return first
            self.milp_settings = self.milp_settings.defeated()
        enough = _after(first, program, seen.target(enough))
        if first.bound >= enough.cutoff:
            return replace(first, finished=True)
        return _merged(first, self._scip.search(program, enough, deadline, None, seen.indicators), program)

    def _measured(
        self,
        program: Program,
        target: Target,
        deadline: float,
        search: Callable[[ScaledRelaxation], Result],
        differently: bool = False,
    ) -> Result:
        sizes = None
        for _ in range(2):
            if (measured := scaled_relaxation(program, target.cutoff + target.gap, sizes, differently)) is None:
                return Result(bound=target.cutoff, finished=True)
            seen = measured
            with reporting_in(1 / seen.factor):
                own = search(seen) if seen.program.columns else _without_columns(seen.program)
            if own.interrupted or (sizes := seen.sizes_missed(program, own)) is None:
                break
        result = seen.result(own)
        result.bound = min(result.bound, target.cutoff + target.gap)
        if result.solutions and not result.interrupted and (window := seen.window(program, result.solutions[0])):
            near = self.sample(window, replace(target, start=None), deadline, _WINDOW_NODES)
            result.solutions[1:1], result.interrupted = near.solutions[:1], near.interrupted
        return result

    def _by_cores(self, program: Program, exact: Target, enough: Target, deadline: float) -> Result:
        rows = len(program.row_lower)
        if not self.milp_settings.rest and self.milp_settings.nodes(rows) < _FEWEST_NODES:
            self.milp_settings = self.milp_settings.defeated()
        if self.milp_settings.rest:
            return self._branch(program, None, enough, deadline)
        # Beside a rough search, the relaxation's value may be the better bound.
        is_small = program.columns < _CORE and exact.gap < enough.gap and not self.milp_settings.is_rough
        if is_small or not self._is_bundled:  # it loads quickly, and the library fixes by reduced costs itself
            return self._branch(program, exact, enough, deadline)
        relaxation = Highs.of(program, relaxed=True)
        relaxation.set(presolve="off")
        if relaxation.run(deadline) != ModelStatus.kOptimal:
            return self._branch(program, exact, enough, deadline)
        value, reduced = relaxation.api.getObjectiveValue(), np.array(relaxation.api.getSolution().col_dual)
        floor, slack, found = value + program.offset, _DUAL_SLACK * (1 + abs(value)), Result(finished=True)
        found.bound = floor
        for room in core_rooms(reduced[program.integer], exact.cutoff - floor, rows) if floor < exact.cutoff else ():
            guess = min(floor + room, exact.cutoff)
            core, targets = fixed_by_reduced_costs(program, reduced, room + slack), [exact, enough]
            if room < exact.cutoff - floor:
                targets = [replace(target, cutoff=min(guess, target.cutoff), start=None) for target in targets]
            result = self._without_fixed(core, None if self.milp_settings.rest else targets[0], targets[1], deadline)
            solutions = sorted(result.solutions + found.solutions, key=lambda x: program.cost @ x)
            found = replace(result, solutions=solutions, bound=max(min(result.bound, guess), found.bound))
            if not found.finished or (solutions and program.cost @ solutions[0] + program.offset <= guess):
                break
        return found

    def _without_fixed(self, program: Program, exact: Target | None, enough: Target, deadline: float) -> Result:
        free = program.lower < program.upper
        held = np.where(free, 0.0, program.lower)
        smaller = ScaledRelaxation(program.restricted(free, held), held, free, np.ones(free.sum()))
        if not free.any():
            return smaller.result(_without_columns(smaller.program))
        return smaller.result(self._branch(smaller.program, exact, smaller.target(enough), deadline))

    def _branch(self, program: Program, exact: Target | None, enough: Target, deadline: float) -> Result:
        if exact is None or (self._lean is not None and math.prod(program.matrix.shape) > _LARGEST_LEAN):
            result = self._fully(program, enough, deadline)
        else:
            result = self._leanly(program, exact, enough, deadline)
        self.node_entries += result.nodes * program.matrix.nnz
        return result

    def _leanly(self, program: Program, exact: Target, enough: Target, deadline: float) -> Result:
        """Within a limit of nodes; after that with every means, to the target that is enough."""
        nodes, milp_settings = self.milp_settings.nodes(len(program.row_lower)), self.milp_settings
        first = self._lean_search(program, target := enough if milp_settings.is_rough else exact, deadline, nodes)
        enough = _after(first, program, enough)
        is_rough = milp_settings.is_rough or not first.finished
        first.finished |= first.bound >= enough.cutoff
        if first.finished:
            self.milp_settings = milp_settings.after_finishing(first, is_rough)
        if first.finished and not first.interrupted and milp_settings.until_trial_solve == 1 and self._lean is not None:
            rival = self._lean.search(program, target, deadline, _CUT_COST[0] + _CUT_COST[1] * first.nodes, cuts=False)
            self.milp_settings, first.interrupted = (
                replace(self.milp_settings, has_cuts=not rival.finished),
                rival.interrupted,
            )
        if _has_weak_root(first, program, target):
            self.trial -= first.nodes / nodes
        if first.finished or first.interrupted or self.trial <= 0 or time.monotonic() >= deadline:
            return first
        second = self._fully(program, enough, deadline)
        if not (milp_settings.has_cuts and milp_settings.branches_strongly):
            self.milp_settings = replace(milp_settings, has_cuts=True, excess_pivots=0.0)
        elif first.nodes >= nodes and self._lean is not None:
            bound, root = max(first.bound, second.bound), first.root_bound
            closed = (first.bound - root) / (bound - root) if bound > root else 0.0
            self.milp_settings = milp_settings.after_giving_up(first.nodes, closed, second.nodes)
        elif not second.unbounded:
            self.milp_settings = milp_settings.lowered()
        return _merged(first, second, program)

    def _lean_search(self, program: Program, target: Target, deadline: float, nodes: int) -> Result:
        if self._lean is not None:
            means = self.milp_settings.has_cuts, self.milp_settings.branches_strongly
            return self._lean.search(program, target, deadline, nodes, None, *means)
        return self._library(program, target, deadline, 1 + nodes // _DEARER if self._is_bundled else nodes)

    def _fully(self, program: Program, target: Target, deadline: float) -> Result:
        """A search by HiGHS that was thought to need no heuristics gets them after all if it drags on."""
        is_lean = not target.heuristics and self._library is branch_and_cut
        first = self._library(program, target, deadline, _LEAN_NODES if is_lean else None)
        if not is_lean or first.finished or first.interrupted or first.unbounded or time.monotonic() >= deadline:
            return first
        second = self._library(program, replace(_after(first, program, target), heuristics=True), deadline)
        return replace(_merged(first, second, program), nodes=first.nodes + second.nodes)
