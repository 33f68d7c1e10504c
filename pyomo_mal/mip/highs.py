"""HiGHS in process: quiet, on one core, within the deadline, and open to Ctrl-C."""

import math
import time
from concurrent import futures
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import Program, Result, Target
from pyomo_mal.mip.waiting import wait_for

ModelStatus = highspy.HighsModelStatus
# Smaller entries are dropped. Branch and cut also takes this for its zero, and with less it proves wrong bounds.
_SMALLEST_LP_ENTRY, SMALLEST_MIP_ENTRY = 1e-12, 1e-9
_WHOLE = 1e-7  # the default of 1e-6, times a big-M, would pass for a step along the front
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
        smallest = SMALLEST_MIP_ENTRY if self._is_mip else _SMALLEST_LP_ENTRY
        self.set(output_flag=False, threads=1, small_matrix_value=smallest, large_matrix_value=math.inf)
        rows, (height, width) = sparse.csr_array(matrix), matrix.shape
        self.api.addVars(width, *bounds)
        self.api.addRows(height, *row_limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        if integer is not None and self._is_mip:
            self.api.changeColsIntegrality(width, np.arange(width), integer.astype(np.uint8))
        # HiGHS fixes its number of threads once for each thread that calls it, so the user's other models keep theirs.
        self._thread = futures.ThreadPoolExecutor(1, "highs")

    @classmethod
    def of(cls, program: Program, relaxed: bool = False) -> "Highs":
        limits, bounds = (program.row_lower, program.row_upper), (program.lower, program.upper)
        highs = cls(program.matrix, limits, bounds, None if relaxed else program.integer)
        highs.api.changeColsCost(program.columns, np.arange(program.columns), program.cost)
        return highs

    def set(self, **options: bool | float | str) -> None:
        for name, value in options.items():
            self.api.setOptionValue(name, value)

    def run(self, deadline: float = math.inf) -> ModelStatus:
        """Solve until `deadline`, on time.monotonic's clock. After Ctrl-C the solver has stopped before this raises."""
        spent = 0.0 if self._is_mip else self.api.getRunTime()  # the clock of an LP spans all its runs
        self.set(time_limit=spent + max(deadline - time.monotonic(), 0.0))
        # The running solver reads its time limit. An interrupt callback would slow every pivot.
        wait_for(self._thread.submit(self.api.run), lambda: self.set(time_limit=0.0))
        return self.api.getModelStatus()


def branch_and_cut(program: Program, target: Target, deadline: float, nodes: int | None = None) -> Result:
    highs, result = Highs.of(program), Result()
    highs.set(mip_abs_gap=target.gap, mip_rel_gap=target.relative_gap, mip_feasibility_tolerance=_WHOLE)
    highs.set(mip_improving_solution_save=True)
    if nodes is not None:
        highs.set(mip_max_nodes=nodes)
    if target.start is not None:
        highs.api.setSolution(program.columns, np.arange(program.columns), target.start)
    if target.cutoff < math.inf:
        highs.set(objective_bound=target.cutoff - program.offset)
    if not target.heuristics:
        highs.set(**_WITHOUT_HEURISTICS)
    try:
        status = highs.run(deadline)
    except KeyboardInterrupt:
        status, result.interrupted = highs.api.getModelStatus(), True
    info = highs.api.getInfo()
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        earlier = [saved.col_value for saved in highs.api.getSavedMipSolutions()][-2::-1]
        result.solutions = [np.array(x) for x in (highs.api.getSolution().col_value, *earlier)]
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
