"""HiGHS in process: quiet, on one core, within the deadline, and open to Ctrl-C."""

import math
import time
from concurrent import futures

import highspy
import numpy as np
from scipy import sparse

ModelStatus = highspy.HighsModelStatus
_WAKE = 0.05  # seconds: on Windows a wait without end would not see Ctrl-C


class Highs:
    """One model. `api` is the library's own object, for changing it and reading its solution."""

    def __init__(
        self,
        matrix: sparse.sparray,
        row_limits: tuple[np.ndarray, np.ndarray],
        bounds: tuple[np.ndarray, np.ndarray],
        integer: np.ndarray | None = None,
    ) -> None:
        self.api = highspy.Highs()
        # The library drops smaller coefficients and refuses larger ones, so both limits are as wide as it allows.
        self.set(output_flag=False, threads=1, small_matrix_value=1e-12, large_matrix_value=math.inf)
        rows, (height, width) = sparse.csr_array(matrix), matrix.shape
        self.api.addVars(width, *bounds)
        self.api.addRows(height, *row_limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        if integer is not None and integer.any():
            self.api.changeColsIntegrality(width, np.arange(width), integer.astype(np.uint8))
        # A thread of its own leaves this one free for signals. HiGHS also fixes its number of threads once for
        # each thread that calls it, so the user's other models keep theirs.
        self._thread = futures.ThreadPoolExecutor(1, "highs")

    def set(self, **options: bool | float | str) -> None:
        for name, value in options.items():
            self.api.setOptionValue(name, value)

    def run(self, deadline: float = math.inf) -> ModelStatus:
        """Solve until `deadline`, on time.monotonic's clock. After Ctrl-C the solver has stopped before this raises."""
        self.set(time_limit=self.api.getRunTime() + max(deadline - time.monotonic(), 0.0))  # its clock spans all runs
        running = self._thread.submit(self.api.run)
        try:
            while not futures.wait([running], _WAKE).done:
                pass
        except BaseException:
            self.set(time_limit=0.0)  # the running solver reads this; an interrupt callback would slow every pivot
            futures.wait([running])
            raise
        running.result()
        return self.api.getModelStatus()
