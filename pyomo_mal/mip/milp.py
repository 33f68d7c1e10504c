"""Solves one MILP by branch and cut, with the search that has done better on the programs before it.

- The *lean search* is SCIP with few cuts and heuristics, within a limit of nodes. It is quickest on small programs.
- The *full search* is the library that `mip_solver` names, with its defaults. It follows where the lean one gives up.
- Reduced-cost fixing first narrows a wide program to a *core*: the integers that a good solution can afford to move.

Each solve has two targets. `exact` is pursued while the programs prove easy, and `enough` otherwise.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_mal.mip.highs import Highs, ModelStatus, branch_and_cut
from pyomo_mal.mip.libraries import library_named
from pyomo_mal.mip.milp_settings import LEAN_NODES_PER_FULL_NODE, MilpSettings
from pyomo_mal.mip.program import TOLERANCE, Program, Result, Target
from pyomo_mal.mip.scaled_relaxation import ScaledRelaxation, scaled_relaxation
from pyomo_mal.mip.scip import Scip
from pyomo_mal.mip.waiting import reporting_in

_FEWEST_NODES = 10  # with a lower limit, the lean search is not tried
_LARGEST_LEAN_MATRIX = 10**7  # rows times columns. Beyond it the root alone takes seconds, which no node limit bounds
_ROOT_CUTS_NODES = 50  # nodes without cuts that cost as much as the root's cuts
_NODES_PER_CUT_NODE = 2  # nodes without cuts that cost as much as a node with them
_NODES_WITHOUT_HEURISTICS = 500  # a search by HiGHS that takes more gets its heuristics after all
_SMALLEST_CORE = 150  # integers. A smaller program loads quickly as it is
_DUAL_SLACK = 1e-6  # relative: reduced costs and the LP's value are no more accurate than this
_WINDOW_NODES = 200  # for a search near a solution whose vast integers are fractional. It proves nothing
_WEAK_ROOT_GAP = 0.25  # of the best value: a root bound that lacks more leaves the work to branching
_FAILED = "The MILP solver failed on a subproblem, which is usually due to coefficients of very different sizes."


def fixed_by_reduced_costs(program: Program, reduced: np.ndarray, room: float) -> Program:
    """Returns the program with the integers' bounds that hold for solutions at most `room` above the relaxation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.floor(room / np.abs(reduced))
        upper = np.where(program.integer & (reduced > 0), program.lower + steps, np.inf)
        lower = np.where(program.integer & (reduced < 0), program.upper - steps, -np.inf)
    upper[np.isinf(program.lower)] = np.inf
    lower[np.isinf(program.upper)] = -np.inf
    return replace(program, lower=np.fmax(program.lower, lower), upper=np.fmin(program.upper, upper))


def core_rooms(reduced: np.ndarray, room: float, rows: int) -> Iterator[float]:
    """Yields growing guesses at how far the optimum is above the relaxation. Each fixes most of the integers.

    The last is `room` itself. A solution within a guess is optimal, so thousands of columns are seldom loaded.
    """
    prices = np.sort(np.abs(reduced))
    size = max(_SMALLEST_CORE, 2 * rows)
    while 2 * size <= np.searchsorted(prices, room):
        if prices[size] > 0:
            yield float(prices[size])
        size *= 2
    yield room


def _target_after(result: Result, program: Program, target: Target) -> Target:
    """Returns the target for a search that goes on from this result."""
    if not result.solutions:
        return target
    best = program.cost @ result.solutions[0] + program.offset
    if best >= target.cutoff:
        return target
    gap = max(target.gap, target.relative_gap * abs(best - program.offset))
    return replace(target, cutoff=best - gap, start=result.solutions[0])


def _merged(first: Result, second: Result, program: Program) -> Result:
    """Returns the second search's result with the solutions of both, and the better bound."""
    solutions = sorted(second.solutions + first.solutions, key=lambda x: program.cost @ x)
    return replace(second, solutions=solutions, bound=max(first.bound, second.bound))


def _has_weak_root(result: Result, program: Program, target: Target) -> bool:
    best = min([target.cutoff, *(program.cost @ x + program.offset for x in result.solutions)])
    if result.root_bound == -math.inf:
        return False
    return bool(best == math.inf or best - result.root_bound > _WEAK_ROOT_GAP * abs(best))


def _needs_no_second_search(result: Result, deadline: float) -> bool:
    return result.finished or result.interrupted or result.unbounded or time.monotonic() >= deadline


def _without_columns(program: Program) -> Result:
    """Solves a program in which every column has been fixed."""
    if (program.row_lower > TOLERANCE).any() or (program.row_upper < -TOLERANCE).any():
        return Result(bound=math.inf, finished=True)
    return Result([np.empty(0)], program.offset, finished=True)


class Milp:
    """A solver for a series of similar MILPs. Every program passes through `scaled_relaxation` to a library."""

    def __init__(self, library: str = "auto") -> None:
        self.milp_settings = MilpSettings()
        self.node_entries = 0  # nodes times the entries of their programs
        # The nodes that programs with weak roots may still take, counted in node limits of the lean search.
        self.lean_searches_left = math.inf
        self._library = library_named(library)
        self._scip = Scip()
        self._lean = Scip(lean=True) if library in ("auto", "scip") else None
        self._is_bundled = library in ("auto", "scip", "highs")

    def solve(self, program: Program, exact: Target, enough: Target, deadline: float, again: bool = False) -> Result:
        """Solves the program to the `exact` target if it proves easy, and else to the one that is `enough`.

        `again` asks for a second opinion, by the full search in other units. A failure or a verdict of infeasible
        always gets one.
        """

        def search(relaxation: ScaledRelaxation) -> Result:
            if relaxation.indicators is not None:
                return self._with_indicators(relaxation, exact, enough, deadline)
            if again:
                return self._full_search(relaxation.program, relaxation.target(enough), deadline)
            return self._by_cores(relaxation.program, relaxation.target(exact), relaxation.target(enough), deadline)

        result = self._search_scaled(program, exact, deadline, search, in_other_units=again)
        is_infeasible = result.bound == math.inf and not result.solutions
        has_failed = not _needs_no_second_search(result, deadline) and self.lean_searches_left > 0
        if not again and (is_infeasible or has_failed):
            return self.solve(program, exact, enough, deadline, again=True)
        if has_failed and not result.caveat:
            return replace(result, caveat=_FAILED)
        return result

    def sample(self, program: Program, target: Target, deadline: float, nodes: int | None = None) -> Result:
        """Runs one search, and leaves `milp_settings` as they are."""

        def search(relaxation: ScaledRelaxation) -> Result:
            if relaxation.indicators is not None:
                return self._scip.search(
                    relaxation.program, relaxation.target(target), deadline, nodes, relaxation.indicators
                )
            return self._library(relaxation.program, relaxation.target(target), deadline, nodes)

        return self._search_scaled(program, target, deadline, search)

    def _with_indicators(self, relaxation: ScaledRelaxation, exact: Target, enough: Target, deadline: float) -> Result:
        """Searches with SCIP's indicator constraints: exactly within a limit of nodes, and then to `enough`."""
        program = relaxation.program
        first = Result()
        if not self.milp_settings.is_hard:
            nodes = max(self.milp_settings.nodes(len(program.row_lower)), _FEWEST_NODES)
            first = self._scip.search(program, relaxation.target(exact), deadline, nodes, relaxation.indicators)
            if _needs_no_second_search(first, deadline):
                return first
            self.milp_settings = self.milp_settings.defeated()
        enough = _target_after(first, program, relaxation.target(enough))
        if first.bound >= enough.cutoff:
            return replace(first, finished=True)
        return _merged(first, self._scip.search(program, enough, deadline, None, relaxation.indicators), program)

    def _search_scaled(
        self,
        program: Program,
        target: Target,
        deadline: float,
        search: Callable[[ScaledRelaxation], Result],
        in_other_units: bool = False,
    ) -> Result:
        """Runs `search` on the program's scaled relaxation, and returns the result in the program's own units."""
        sizes = None
        for _ in range(2):  # the second time, in the sizes that the first search has shown
            made = scaled_relaxation(program, target.cutoff + target.gap, sizes, in_other_units)
            if made is None:
                return Result(bound=target.cutoff, finished=True)
            relaxation = made
            with reporting_in(1 / relaxation.factor):
                scaled = search(relaxation) if relaxation.program.columns else _without_columns(relaxation.program)
            sizes = None if scaled.interrupted else relaxation.sizes_missed(program, scaled)
            if sizes is None:
                break
        result = relaxation.result(scaled)
        result.bound = min(result.bound, target.cutoff + target.gap)
        if not result.solutions or result.interrupted:
            return result
        window = relaxation.window(program, result.solutions[0])
        if window is not None:
            near = self.sample(window, replace(target, start=None), deadline, _WINDOW_NODES)
            result.solutions[1:1] = near.solutions[:1]
            result.interrupted = near.interrupted
        return result

    def _by_cores(self, program: Program, exact: Target, enough: Target, deadline: float) -> Result:
        """Searches growing cores of the program, or all of it where reduced-cost fixing would not pay."""
        rows = len(program.row_lower)
        if not self.milp_settings.tasks_to_skip and self.milp_settings.nodes(rows) < _FEWEST_NODES:
            self.milp_settings = self.milp_settings.defeated()
        if self.milp_settings.tasks_to_skip:
            return self._branch(program, None, enough, deadline)
        # Beside a rough search, the relaxation's value may be the better bound.
        is_small = program.columns < _SMALLEST_CORE and exact.gap < enough.gap and not self.milp_settings.is_rough
        if is_small or not self._is_bundled:  # it loads quickly, and the library fixes by reduced costs itself
            return self._branch(program, exact, enough, deadline)
        relaxation = Highs.of(program, relaxed=True)
        relaxation.set(presolve="off")
        if relaxation.run(deadline) != ModelStatus.kOptimal:
            return self._branch(program, exact, enough, deadline)
        value = relaxation.api.getObjectiveValue()
        reduced = np.array(relaxation.api.getSolution().col_dual)
        floor = value + program.offset
        slack = _DUAL_SLACK * (1 + abs(value))
        found = Result(bound=floor, finished=True)
        rooms = core_rooms(reduced[program.integer], exact.cutoff - floor, rows) if floor < exact.cutoff else ()
        for room in rooms:
            guess = min(floor + room, exact.cutoff)
            core = fixed_by_reduced_costs(program, reduced, room + slack)
            targets = [exact, enough]
            if room < exact.cutoff - floor:
                targets = [replace(target, cutoff=min(guess, target.cutoff), start=None) for target in targets]
            lean_target = None if self.milp_settings.tasks_to_skip else targets[0]
            result = self._without_fixed(core, lean_target, targets[1], deadline)
            solutions = sorted(result.solutions + found.solutions, key=lambda x: program.cost @ x)
            found = replace(result, solutions=solutions, bound=max(min(result.bound, guess), found.bound))
            if not found.finished or (solutions and program.cost @ solutions[0] + program.offset <= guess):
                break
        return found

    def _without_fixed(self, program: Program, exact: Target | None, enough: Target, deadline: float) -> Result:
        """Searches the program with its fixed columns taken out."""
        free = program.lower < program.upper
        held = np.where(free, 0.0, program.lower)
        smaller = ScaledRelaxation(program.restricted(free, held), held, free, np.ones(free.sum()))
        if not free.any():
            return smaller.result(_without_columns(smaller.program))
        return smaller.result(self._branch(smaller.program, exact, smaller.target(enough), deadline))

    def _branch(self, program: Program, exact: Target | None, enough: Target, deadline: float) -> Result:
        """Runs the lean search first if there is an `exact` target and the program is small; else only the full one."""
        if exact is None or (self._lean is not None and math.prod(program.matrix.shape) > _LARGEST_LEAN_MATRIX):
            result = self._full_search(program, enough, deadline)
        else:
            result = self._lean_then_full(program, exact, enough, deadline)
        self.node_entries += result.nodes * program.matrix.nnz
        return result

    def _lean_then_full(self, program: Program, exact: Target, enough: Target, deadline: float) -> Result:
        """Runs the lean search, and then the full one to `enough` if need be. Learns from how both have done."""
        before = self.milp_settings
        nodes = before.nodes(len(program.row_lower))
        target = enough if before.is_rough else exact
        first = self._lean_search(program, target, deadline, nodes)
        enough = _target_after(first, program, enough)
        is_rough = before.is_rough or not first.finished
        first.finished |= first.bound >= enough.cutoff
        if first.finished:
            self.milp_settings = before.after_finishing(first, is_rough)
        if first.finished and not first.interrupted and before.until_trial_solve == 1 and self._lean is not None:
            # Cuts are switched off if a trial solve without them finishes at the same cost.
            trial_nodes = _ROOT_CUTS_NODES + _NODES_PER_CUT_NODE * first.nodes
            trial = self._lean.search(program, target, deadline, trial_nodes, cuts=False)
            self.milp_settings = replace(self.milp_settings, has_cuts=not trial.finished)
            first.interrupted = trial.interrupted
        if _has_weak_root(first, program, target):
            self.lean_searches_left -= first.nodes / nodes
        if first.finished or first.interrupted or self.lean_searches_left <= 0 or time.monotonic() >= deadline:
            return first
        second = self._full_search(program, enough, deadline)
        if not (before.has_cuts and before.branches_strongly):  # what was switched off may have been needed
            self.milp_settings = replace(before, has_cuts=True, excess_pivots=0.0)
        elif first.nodes >= nodes and self._lean is not None:
            bound = max(first.bound, second.bound)
            root = first.root_bound
            closed = (first.bound - root) / (bound - root) if bound > root else 0.0
            self.milp_settings = before.after_giving_up(first.nodes, closed, second.nodes)
        elif not second.unbounded:
            self.milp_settings = before.lowered()
        return _merged(first, second, program)

    def _lean_search(self, program: Program, target: Target, deadline: float, nodes: int) -> Result:
        """Runs the lean search. Where `mip_solver` rules SCIP out, the named library gets a limit of nodes instead."""
        if self._lean is not None:
            settings = self.milp_settings
            return self._lean.search(
                program, target, deadline, nodes, None, settings.has_cuts, settings.branches_strongly
            )
        return self._library(
            program, target, deadline, 1 + nodes // LEAN_NODES_PER_FULL_NODE if self._is_bundled else nodes
        )

    def _full_search(self, program: Program, target: Target, deadline: float) -> Result:
        """Runs the full search. If HiGHS begins without heuristics and drags on, it gets them after all."""
        is_limited = not target.heuristics and self._library is branch_and_cut
        first = self._library(program, target, deadline, _NODES_WITHOUT_HEURISTICS if is_limited else None)
        if not is_limited or _needs_no_second_search(first, deadline):
            return first
        second = self._library(program, replace(_target_after(first, program, target), heuristics=True), deadline)
        return replace(_merged(first, second, program), nodes=first.nodes + second.nodes)
