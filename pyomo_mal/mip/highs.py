"""HiGHS in process: quiet, on one core, within the deadline, and open to Ctrl-C."""

import math
import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_mal.mip.parameters import parameters_for
from pyomo_mal.mip.program import TOLERANCE, Program, Result, Target
from pyomo_mal.mip.waiting import Progress, StillRunning, wait_for

ModelStatus = highspy.HighsModelStatus
# Smaller entries are dropped. Branch and cut also takes this for its zero, and with less it proves wrong bounds.
_SMALLEST_LP_ENTRY, _SMALLEST_MIP_ENTRY = 1e-12, 1e-9
_WITHOUT_HEURISTICS = {
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")},
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
}


class Highs:
    """One model. `api` is the library's own object, for changing it and reading its solution."""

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
        rows, (height, width) = sparse.csr_array(matrix), matrix.shape
        self.api.addVars(width, *bounds)
        self.api.addRows(height, *row_limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        if integer is not None and self._is_mip:
            self.api.changeColsIntegrality(width, np.arange(width), integer.astype(np.uint8))

    @classmethod
    def of(cls, program: Program, relaxed: bool = False) -> "Highs":
        limits, bounds = (program.row_lower, program.row_upper), (program.lower, program.upper)
        highs = cls(program.matrix, limits, bounds, None if relaxed else program.integer)
        highs.api.changeColsCost(program.columns, np.arange(program.columns), program.cost)
        return highs

    def set(self, **options: bool | float | str) -> None:
        for name, value in options.items():
            self.api.setOptionValue(name, value)

    def run(self, deadline: float = math.inf, progress: Callable[[], Progress | None] = lambda: None) -> ModelStatus:
        """Solve until `deadline`, on time.monotonic's clock.

        HiGHS fixes its number of threads once for each thread that calls it, so the user's other models keep theirs.
        """
        spent = 0.0 if self._is_mip else self.api.getRunTime()  # the clock of an LP spans all its runs
        self.set(time_limit=spent + max(deadline - time.monotonic(), 0.0), **parameters_for("highs"))
        # The running solver reads its time limit. An interrupt callback would slow every pivot.
        wait_for(self.api.run, lambda: self.set(time_limit=0.0), progress)
        return self.api.getModelStatus()

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """Of an LP that was solved: its columns' values, and the duals of its columns and then of its rows."""
        found = self.api.getSolution()
        return np.array(found.col_value), np.array(found.col_dual + found.row_dual)


def rearranged(basis: Any, columns: np.ndarray, rows: np.ndarray) -> Any:
    """A basis with the statuses from these places of another. At −1 a column is at a bound, and a row is slack."""
    new, status = highspy.HighsBasis(), highspy.HighsBasisStatus
    new.col_status = list(map([*basis.col_status, status.kNonbasic].__getitem__, columns.tolist()))
    new.row_status = list(map([*basis.row_status, status.kBasic].__getitem__, rows.tolist()))
    new.valid = new.alien = True  # so the library makes it square and regular
    return new


class _Search:
    """What a running branch and cut has found, for when its model cannot be asked."""

    def __init__(self, api: Any, offset: float) -> None:
        self.solutions: list[np.ndarray] = []  # the best first
        self._api, self._offset, self._latest = api, offset, (math.inf, -math.inf, 0)
        self._is_listening = False
        api.cbMipImprovingSolution.subscribe(self._keep)

    def _keep(self, event: Any) -> None:
        self.solutions.insert(0, np.array(event.data_out.mip_solution))
        self._note(event)

    def _note(self, event: Any) -> None:
        told = event.data_out
        self._latest = told.mip_primal_bound + self._offset, told.mip_dual_bound + self._offset, told.mip_node_count

    def progress(self) -> Progress:
        if not self._is_listening:  # a call at each node would slow the many searches that are short
            self._is_listening = True
            self._api.cbMipInterrupt.subscribe(self._note)
        return self._latest


def branch_and_cut(program: Program, target: Target, deadline: float, nodes: int | None = None) -> Result:
    highs, result = Highs.of(program), Result()
    highs.set(mip_abs_gap=target.gap, mip_rel_gap=target.relative_gap, mip_feasibility_tolerance=TOLERANCE)
    if nodes is not None:
        highs.set(mip_max_nodes=nodes)
    if target.start is not None:
        highs.api.setSolution(program.columns, np.arange(program.columns), target.start)
    if target.cutoff < math.inf:
        highs.set(objective_bound=target.cutoff - program.offset)
    if not target.heuristics:
        highs.set(**_WITHOUT_HEURISTICS)
    search = _Search(highs.api, program.offset)
    try:
        status = highs.run(deadline, search.progress)
    except StillRunning:
        return Result(list(search.solutions), interrupted=True)
    except KeyboardInterrupt:
        status, result.interrupted = highs.api.getModelStatus(), True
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
