"""The weight QP by OSQP, called directly or through CVXPY: the w in the simplex with the least ½‖Fw‖² + cᵀw."""

import ctypes
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

_SETTINGS = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 2000, "verbose": False}  # OSQP's, for data of size one
_NOT_ZERO = 1e-30  # added to CVXPY's parameters: an exact zero would change the matrix's pattern
_SIGNAL_LOCK = threading.Lock()  # two threads that swap the handler of Ctrl-C could leave OSQP's in place
_thread_cache = threading.local()  # of compiled problems: compiling one costs as much as ten solves


@cache
def _interrupt_flag() -> Callable[[], int] | None:
    """Returns the function that reads OSQP's record of a Ctrl-C. Its status misses one after the last iteration."""
    from osqp import ext_builtin

    return getattr(ctypes.CDLL(ext_builtin.__file__), "osqp_is_interrupted", None)


@contextmanager
def _passing_on_ctrl_c(status_says_so: Callable[[], bool]) -> Iterator[None]:
    """Raises a Ctrl-C again for Python's handler, since OSQP takes the signal for itself while it solves."""
    with _SIGNAL_LOCK:
        yield
        flag = _interrupt_flag()
        was_taken = flag() if flag is not None else status_says_so()
    if was_taken:
        signal.raise_signal(signal.SIGINT)


class Osqp:
    """OSQP called directly, set up once."""

    def __init__(self, size: int) -> None:
        import osqp
        from scipy import sparse

        self._columns, self._rows = np.tril_indices(size)
        self._solver = osqp.OSQP()
        self._solver.setup(
            sparse.csc_matrix(np.triu(np.ones((size, size)) + np.eye(size))),
            np.zeros(size),
            sparse.csc_matrix(np.vstack([np.eye(size), np.ones(size)])),
            np.append(np.zeros(size), 1.0),
            np.ones(size + 1),
            **_SETTINGS,
        )

    def __call__(self, factor: np.ndarray, linear: np.ndarray) -> np.ndarray:
        """Returns the weights of each problem, for F = `factor` and c = `linear`."""
        grams = factor.transpose(0, 2, 1) @ factor
        return np.array([self._solve(gram, cost) for gram, cost in zip(grams, linear, strict=True)])

    def _solve(self, gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
        self._solver.update(Px=gram[self._rows, self._columns], q=linear)
        with _passing_on_ctrl_c(lambda: answer.info.status == "interrupted"):
            answer: Any = self._solver.solve(raise_error=False)
        return np.array(answer.x, float)


class Cvxpy:
    """CVXPY calling OSQP. A batch goes in as one problem, compiled once for each of a few batch sizes."""

    _BATCH_SIZES = (1, 8, 32, 128)  # a batch is padded to the next of these

    def __init__(self, size: int) -> None:
        self._size = size

    def _compile(self, count: int) -> tuple[Any, Any, list, Any]:
        """Returns the problem for `count` QPs, its variable w, and its parameters: the rows of F, and c."""
        import cvxpy as cp

        weights = cp.Variable((count, self._size))
        linear = cp.Parameter((count, self._size))
        rows = [cp.Parameter((count, self._size)) for _ in range(self._size)]
        squares = sum(cp.sum_squares(cp.sum(cp.multiply(row, weights), axis=1)) for row in rows)
        objective = cp.Minimize(squares / 2 + cp.sum(cp.multiply(linear, weights)))
        return cp.Problem(objective, [weights >= 0, cp.sum(weights, axis=1) == 1]), weights, rows, linear

    def __call__(self, factor: np.ndarray, linear: np.ndarray) -> np.ndarray:
        """Returns the weights of each problem, for F = `factor` and c = `linear`; NaN if the solve was interrupted."""
        from cvxpy import SolverError

        count = next((size for size in self._BATCH_SIZES if size >= len(linear)), self._BATCH_SIZES[-1])
        if len(linear) > count:
            return np.concatenate(
                [self(factor[k : k + count], linear[k : k + count]) for k in range(0, len(linear), count)]
            )
        compiled = vars(_thread_cache)
        key = f"{count}x{self._size}"
        if key not in compiled:
            compiled[key] = self._compile(count), None
        (problem, weights, rows, cost), last_user = compiled[key]
        compiled[key] = (problem, weights, rows, cost), self
        padded = np.arange(count) % len(linear)
        cost.value = linear[padded]
        answer = None
        for k, row in enumerate(rows):
            row.value = factor[padded, k] + _NOT_ZERO
        # OSQP fails on this bounded, feasible problem only when it is interrupted.
        with _passing_on_ctrl_c(lambda: answer is None), suppress(SolverError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # it is polished afterwards
            # A start from another solve's answer would make this one depend on what the process did before.
            problem.solve(solver="OSQP", warm_start=last_user is self, polishing=False, **_SETTINGS)
            answer = weights.value
        return np.full_like(linear, np.nan) if answer is None else answer[: len(linear)]
