"""Runs HiGHS in this process: quietly, on one core, within the deadline, and open to Ctrl-C."""

import math
import time
from collections.abc import Callable, Collection
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_mal.mip.parameters import parameters_for
from pyomo_mal.mip.program import TOLERANCE, Program, Result, Target
from pyomo_mal.mip.waiting import Progress, StillRunning, wait_for

ModelStatus = highspy.HighsModelStatus
# HiGHS drops smaller entries. Branch and cut also takes the value for its zero, and with less it proves wrong bounds.
_SMALLEST_LP_ENTRY = 1e-12
_SMALLEST_MIP_ENTRY = 1e-9
_WITHOUT_HEURISTICS = {
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")},
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
}


class Highs:
    """One HiGHS model. `api` is the library's own object, for changing the model and reading its solution."""

    def __init__(
        self,
        matrix: sparse.sparray,
        row_limits: tuple[np.ndarray, np.ndarray],
        bounds: tuple[np.ndarray, np.ndarray],
        integer: np.ndarray | None = None,
    ) -> None:
        self.api: Any = highspy.Highs()  # its stubs lack some of its methods
        self._is_mip = integer is not None and bool(integer.any())
        smallest = _SMALLEST_MIP_ENTRY if self._is_mip else _SMALLEST_LP_ENTRY
        self.set(output_flag=False, threads=1, small_matrix_value=smallest, large_matrix_value=math.inf)
        rows = sparse.csr_array(matrix)
        height, width = matrix.shape
        self.api.addVars(width, *bounds)
        self.api.addRows(height, *row_limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        if integer is not None and self._is_mip:
            self.api.changeColsIntegrality(width, np.arange(width), integer.astype(np.uint8))

    @classmethod
    def of(cls, program: Program, relaxed: bool = False) -> "Highs":
        """Loads a program, or its LP relaxation if `relaxed`."""
        limits = program.row_lower, program.row_upper
        bounds = program.lower, program.upper
        highs = cls(program.matrix, limits, bounds, None if relaxed else program.integer)
        highs.api.changeColsCost(program.columns, np.arange(program.columns), program.cost)
        return highs

    def set(self, **options: bool | float | str) -> None:
        for name, value in options.items():
            self.api.setOptionValue(name, value)

    def run(self, deadline: float = math.inf, progress: Callable[[], Progress | None] = lambda: None) -> ModelStatus:
        """Solves the model until `deadline`, on time.monotonic's clock.

        The solve runs in a helper thread. HiGHS fixes its number of threads once for each thread that calls it, so the
        user's other models keep theirs.
        """
        spent = 0.0 if self._is_mip else self.api.getRunTime()  # the clock of an LP spans all its runs
        self.set(time_limit=spent + max(deadline - time.monotonic(), 0.0), **parameters_for("highs"))
        # The running solver reads its time limit. An interrupt callback would slow every pivot.
        wait_for(self.api.run, lambda: self.set(time_limit=0.0), progress)
        return self.api.getModelStatus()

    def run_or_restart(self, deadline: float, accepted: Collection[ModelStatus]) -> ModelStatus:
        """Solves an LP from the last basis, and once more from scratch if the status is not an accepted one.

        A basis that suited other costs or limits may be too ill-conditioned for the present ones.
        """
        status = self.run(deadline)
        if status in accepted:
            return status
        self.api.clearSolver()
        return self.run(deadline)

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns a solved LP's column values, and the duals of its columns followed by those of its rows."""
        found = self.api.getSolution()
        return np.fromiter(found.col_value, float), np.fromiter(found.col_dual + found.row_dual, float)


def rearranged(basis: Any, columns: np.ndarray, rows: np.ndarray) -> Any:
    """Returns a basis with the statuses from these places of another. At −1 a column is non-basic, a row basic."""
    new = highspy.HighsBasis()
    status = highspy.HighsBasisStatus
    new.col_status = list(map([*basis.col_status, status.kNonbasic].__getitem__, columns.tolist()))
    new.row_status = list(map([*basis.row_status, status.kBasic].__getitem__, rows.tolist()))
    new.valid = new.alien = True  # so the library makes it square and regular
    return new


class _SearchRecord:
    """A record of what a running branch and cut has found, since its model cannot be asked until it ends."""

    def __init__(self, api: Any, offset: float) -> None:
        self.solutions: list[np.ndarray] = []  # the best first
        self._api = api
        self._offset = offset
        self._latest = (math.inf, -math.inf, 0)
        self._is_listening = False
        api.cbMipImprovingSolution.subscribe(self._keep)

    def _keep(self, event: Any) -> None:
        self.solutions.insert(0, np.array(event.data_out.mip_solution))
        self._note(event)

    def _note(self, event: Any) -> None:
        data = event.data_out
        self._latest = data.mip_primal_bound + self._offset, data.mip_dual_bound + self._offset, data.mip_node_count

    def progress(self) -> Progress:
        if not self._is_listening:  # a call at each node would slow the many searches that are short
            self._is_listening = True
            self._api.cbMipInterrupt.subscribe(self._note)
        return self._latest


def branch_and_cut(program: Program, target: Target, deadline: float, nodes: int | None = None) -> Result:
    """Solves a program with HiGHS until the target, the deadline or the limit of nodes is reached."""
    highs = Highs.of(program)
    result = Result()
    highs.set(mip_abs_gap=target.gap, mip_rel_gap=target.relative_gap, mip_feasibility_tolerance=TOLERANCE)
    if nodes is not None:
        highs.set(mip_max_nodes=nodes)
    if target.start is not None:
        highs.api.setSolution(program.columns, np.arange(program.columns), target.start)
    if target.cutoff < math.inf:
        highs.set(objective_bound=target.cutoff - program.offset)
    if not target.heuristics:
        highs.set(**_WITHOUT_HEURISTICS)
    search = _SearchRecord(highs.api, program.offset)
    try:
        status = highs.run(deadline, search.progress)
    except StillRunning:
        return Result(list(search.solutions), interrupted=True)
    except KeyboardInterrupt:
        status = highs.api.getModelStatus()
        result.interrupted = True
    highs.api.clearCallbacks()  # they hold the model in a cycle
    info = highs.api.getInfo()
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        result.solutions = [np.array(highs.api.getSolution().col_value), *search.solutions[1:]]
    result.nodes = max(info.mip_node_count, 0)
    result.finished = status in (ModelStatus.kOptimal, ModelStatus.kInfeasible, ModelStatus.kObjectiveBound)
    result.unbounded = status in (ModelStatus.kUnbounded, ModelStatus.kUnboundedOrInfeasible)
    if result.finished and status != ModelStatus.kOptimal:
        result.bound = target.cutoff
    elif not program.integer.any():
        result.bound = info.objective_function_value + program.offset if result.finished else -math.inf
    elif status in (ModelStatus.kOptimal, ModelStatus.kTimeLimit, ModelStatus.kSolutionLimit) and info.valid:
        result.bound = min(info.mip_dual_bound + program.offset, target.cutoff)
    return result
