"""What the licensed solvers have in common. An adapter says only how its library loads, runs and reports one model."""

import math
import time
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from pyomo_mal.mip.licences import current_licence
from pyomo_mal.mip.parameters import Catalogue, Parameters, parameters_for
from pyomo_mal.mip.program import TOLERANCE, Program, Result, Target
from pyomo_mal.mip.waiting import StillRunning, wait_for

INFINITY = 1e20  # of all three
SOLUTIONS_KEPT = 4
_LP_TOLERANCE = 1e-9  # the least that all three take
_WAY_OUT = "or leave mip_solver at 'auto' for the bundled solvers"


class Ending(Enum):
    SOLVED = auto()  # to the gap that was asked for
    INFEASIBLE = auto()  # or no solution lies below the cutoff
    UNBOUNDED = auto()  # or else infeasible
    STOPPED = auto()  # by a limit or a request, with a bound that holds
    FAILED = auto()


# What an objective that is "unbounded or infeasible" turns out to be, by how the same program ends without costs.
_WITHOUT_COSTS = {
    Ending.SOLVED: Ending.UNBOUNDED,
    Ending.INFEASIBLE: Ending.INFEASIBLE,
    Ending.UNBOUNDED: Ending.INFEASIBLE,
}


@dataclass(frozen=True)
class LibraryCall:
    """Minimise cost·x, where each row of the matrix is L, E or G than its right-hand side. No number is infinite."""

    matrix: sparse.csr_array
    senses: np.ndarray
    rhs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    cost: np.ndarray
    target: Target  # in terms of cost·x
    seconds: float
    nodes: int | None
    tolerance: float
    basis: Any = None  # of an LP of the same shape, as the adapter gave it


@dataclass
class LibraryResult:
    ending: Ending
    solutions: list[Any] = field(default_factory=list)  # the best first
    bound: float = -math.inf  # of a MILP
    nodes: int = 0
    duals: Any = None  # of an LP's rows, and its basis
    basis: Any = None


class Adapter(ABC):
    title: ClassVar[str]
    error: ClassVar[Any]  # the library's exceptions

    def __init__(self) -> None:
        self._bases: dict[tuple[int, ...], Any] = {}

    @property
    def _parameters(self) -> Parameters:
        """The parameters that the user has given for this library."""
        return parameters_for(self.title.lower())

    @abstractmethod
    def _catalogue(self, wanted: Parameters) -> AbstractContextManager[Catalogue]: ...

    def _environment(self) -> AbstractContextManager[Any]:
        """Holds the licence, for a library whose models do not."""
        return nullcontext()

    @abstractmethod
    def _new_model(self, environment: Any) -> AbstractContextManager[Any]: ...

    @abstractmethod
    def _load(self, model: Any, request: LibraryCall) -> None:
        """Fills the model. It is quiet and runs on one core, unless the user's parameters say otherwise."""

    @abstractmethod
    def _optimise(self, model: Any) -> None: ...

    @abstractmethod
    def _stop(self, model: Any) -> None:
        """Asks a running solve to stop. It is called from another thread."""

    @abstractmethod
    def _outcome(self, model: Any, is_mip: bool) -> LibraryResult: ...

    @abstractmethod
    def _is_too_large(self, error: Exception) -> bool: ...

    @abstractmethod
    def _lacks_licence(self, error: Exception) -> bool: ...

    def checked(self, given: Parameters) -> dict[str, Any]:
        """Gives the user's parameters in the library's spelling and types, or raises ValueError."""
        try:
            with self._catalogue(given) as catalogue:
                return catalogue.checked(given)
        except self.error as error:
            raise self._no_licence(error) from error

    def search(self, program: Program, target: Target, deadline: float, nodes: int | None = None) -> Result:
        """Solves an LP or a MILP, until the deadline or for at most so many nodes."""
        try:
            outcome, interrupted = self._run(program, target, deadline, nodes)
            if outcome.ending is Ending.UNBOUNDED and not interrupted:  # only without costs do they say which
                below = program.with_rows(program.cost[None], np.array([target.cutoff - program.offset]))
                feasibility, interrupted = self._run(replace(below, cost=0 * program.cost), Target(), deadline, nodes)
                outcome = LibraryResult(_WITHOUT_COSTS.get(feasibility.ending, Ending.FAILED))
        except StillRunning:
            return Result(interrupted=True)
        except self.error as error:
            self._refuse(error, program)
            return Result()
        solutions = [np.array(x[: program.columns], float) for x in outcome.solutions]
        result = Result(solutions, interrupted=interrupted, nodes=int(outcome.nodes))
        result.finished = outcome.ending in (Ending.SOLVED, Ending.INFEASIBLE)
        result.unbounded = outcome.ending is Ending.UNBOUNDED
        if outcome.ending is Ending.INFEASIBLE:
            result.bound = target.cutoff
        elif outcome.duals is not None:
            result.bound = program.cost @ solutions[0] + program.offset
            result.duals = np.array(outcome.duals)
        elif outcome.ending in (Ending.SOLVED, Ending.STOPPED) and abs(outcome.bound) < INFINITY:
            result.bound = min(outcome.bound + program.offset, target.cutoff)
        return result

    def _run(self, program: Program, target: Target, deadline: float, nodes: int | None) -> tuple[LibraryResult, bool]:
        """Runs the library once. Gives its result, and whether Ctrl-C or a request stopped it."""
        request = _request(program, target, deadline, nodes)
        interrupted = False
        with current_licence() as licence, ExitStack() as stack:
            try:
                environment = licence.environment(self.title, self._environment)
            except self.error as error:
                raise self._no_licence(error) from error
            model = stack.enter_context(self._new_model(environment))
            self._load(model, replace(request, basis=self._bases.get(request.matrix.shape)))
            try:
                wait_for(lambda: self._optimise(model), lambda: self._stop(model))
            except StillRunning as running:
                licence.give_back_after(running.done, stack.pop_all().close)
                raise
            except KeyboardInterrupt:
                interrupted = True
            outcome = self._outcome(model, bool(program.integer.any()))
        if outcome.basis is not None:
            self._bases = {request.matrix.shape: outcome.basis}
        return outcome, interrupted

    def _refuse(self, error: Exception, program: Program) -> None:
        """Raises ValueError if the library's error is due to its licence."""
        if self._is_too_large(error):
            raise ValueError(
                f"A subproblem of {program.columns:,} variables and {len(program.row_lower):,} constraints exceeds the "
                f"size limit of this {self.title} licence. Use a full licence, {_WAY_OUT}."
            ) from error
        if self._lacks_licence(error):
            raise self._no_licence(error) from error

    def _no_licence(self, error: Exception) -> ValueError:
        return ValueError(f"{self.title} found no valid licence ({error}). Set one up, {_WAY_OUT}.")


def _request(program: Program, target: Target, deadline: float, nodes: int | None) -> LibraryCall:
    """Puts a program into the form that all three take. A ranged row becomes an equation with a slack column."""
    lower, upper, start = program.row_lower, program.row_upper, target.start
    ranged = np.flatnonzero((lower > -np.inf) & (upper < np.inf) & (lower != upper))
    senses = np.select([lower == -np.inf, upper == np.inf], ["L", "G"], "E")
    rhs = np.where(senses == "G", lower, upper)
    if len(ranged):
        slacks = sparse.csr_array((np.ones(len(ranged)), (ranged, np.arange(len(ranged)))), (len(lower), len(ranged)))
        start = None if start is None else np.append(start, (upper - program.matrix @ start)[ranged])
        wider = program.with_columns(np.zeros(len(ranged)), (upper - lower)[ranged])
        program = replace(wider, matrix=sparse.hstack([program.matrix, slacks], "csr"))
    is_mip = program.integer.any()
    cutoff = target.cutoff - program.offset if is_mip else math.inf
    return LibraryCall(
        program.matrix,
        senses,
        rhs.clip(-INFINITY, INFINITY),
        program.lower.clip(-INFINITY, INFINITY),
        program.upper.clip(-INFINITY, INFINITY),
        program.integer,
        program.cost,
        replace(target, cutoff=min(cutoff, INFINITY), start=start if is_mip else None),
        min(max(deadline - time.monotonic(), 0.0), INFINITY),
        nodes,
        TOLERANCE if is_mip else _LP_TOLERANCE,
    )
