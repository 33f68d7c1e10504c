"""Finds the library that `mip_solver` names, for MILPs and for LPs."""

import importlib
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pyomo_mal.mip.catalogues import highs_catalogue, scip_catalogue
from pyomo_mal.mip.highs import Highs, ModelStatus, branch_and_cut
from pyomo_mal.mip.licences import new_licence
from pyomo_mal.mip.parameters import Parameters, in_force
from pyomo_mal.mip.program import Program, Result, Target
from pyomo_mal.mip.waiting import Progress, renew_helper

USE_HIGHS = ("auto", "highs")


class MilpSearch(Protocol):
    """A library's branch and cut, as a function."""

    def __call__(self, program: Program, target: Target, deadline: float, nodes: int | None = None) -> Result: ...


def library_named(name: str) -> MilpSearch:
    return branch_and_cut if name in USE_HIGHS else _adapter(name).search


def _adapter(name: str) -> Any:
    module = importlib.import_module("pyomo_mal.mip.scip" if name == "scip" else f"pyomo_mal.mip.licensed.{name}")
    return getattr(module, name.capitalize())()


def checked_parameters(name: str, given: Parameters | None) -> dict[str, Any] | None:
    """Returns `mip_options` in the spelling and types of the named library, or raises ValueError."""
    if not given:
        return None
    if name == "auto":
        raise ValueError(
            "The option mip_options holds the parameters of one library, but mip_solver is 'auto'. "
            "Name the library, as in mip_solver='highs'."
        )
    if name in ("highs", "scip"):
        return (highs_catalogue(given) if name == "highs" else scip_catalogue()).checked(given)
    return _adapter(name).checked(given)


@contextmanager
def using_library(name: str, parameters: Parameters | None) -> Iterator[None]:
    """Puts checked parameters in force for a solve, or for a worker's job, and gives any licence back at its end."""
    with ExitStack() as stack:
        if name == "highs" and "threads" in (parameters or {}):  # it fixes their number once for each calling thread
            renew_helper()
            stack.callback(renew_helper)
        stack.enter_context(in_force(name, parameters or {}))
        stack.enter_context(new_licence())
        yield


class Delegated(Highs):
    """An LP that another library solves. HiGHS only stores it, so that callers change every LP in the same way."""

    def __init__(
        self,
        name: str,
        matrix: sparse.sparray,
        row_limits: tuple[np.ndarray, np.ndarray],
        bounds: tuple[np.ndarray, np.ndarray],
    ) -> None:
        super().__init__(matrix, row_limits, bounds)
        self._search = library_named(name)
        self._solution = np.empty(0), np.empty(0)

    def run(self, deadline: float = math.inf, progress: Callable[[], Progress | None] = lambda: None) -> ModelStatus:
        self.api.ensureColwise()
        lp = self.api.getLp()
        stored = lp.a_matrix_
        shape = lp.num_row_, lp.num_col_
        matrix = sparse.csc_array((stored.value_, stored.index_, stored.start_), shape).tocsr()
        row_lower, row_upper, lower, upper = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
        program = Program(matrix, row_lower, row_upper, lower, upper, np.zeros(shape[1], bool), np.array(lp.col_cost_))
        result = self._search(program, Target(), deadline)
        if result.interrupted:
            raise KeyboardInterrupt
        if result.duals is not None:
            reduced = program.cost - result.duals @ matrix
            reduced[(lower < result.solutions[0]) & (result.solutions[0] < upper)] = 0.0  # but for rounding errors
            self._solution = result.solutions[0], np.append(reduced, result.duals)
            return ModelStatus.kOptimal
        if result.unbounded:
            return ModelStatus.kUnbounded
        if result.bound == math.inf:
            return ModelStatus.kInfeasible
        return ModelStatus.kTimeLimit if time.monotonic() >= deadline else ModelStatus.kUnknown

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        return self._solution
