"""CPLEX, through the Python interface of its callable library."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial, reduce
from typing import Any

import cplex
import numpy as np
from cplex._internal import _procedural

from pyomo_mal.mip.licensed.adapter import SOLUTIONS_KEPT, Adapter, Ending, LibraryCall, LibraryResult
from pyomo_mal.mip.parameters import Catalogue, Parameters, Reserved
from pyomo_mal.mip.waiting import is_helper

_ENDINGS = {
    **dict.fromkeys((1, 101, 102), Ending.SOLVED),
    **dict.fromkeys((3, 103), Ending.INFEASIBLE),
    **dict.fromkeys((2, 4, 118, 119), Ending.UNBOUNDED),
    **dict.fromkeys((11, 13, 105, 106, 107, 108, 113, 114), Ending.STOPPED),  # time, nodes, a request
}
_SIZE_LIMIT = 1016  # CPXERR_RESTRICTED_VERSION
_RESERVED = Reserved(
    gaps="mip.tolerances.mipgap mip.tolerances.absmipgap mip.tolerances.*objdifference",
    limits="timelimit dettimelimit mip.limits.nodes mip.limits.solutions mip.limits.*objstop mip.tolerances.*cutoff "
    "simplex.limits.iterations simplex.limits.*obj barrier.limits.iteration",
    tolerances="mip.tolerances.integrality simplex.tolerances.feasibility simplex.tolerances.optimality",
    others="solutiontype optimalitytarget",
)
_cplex_sigint_handler = _procedural.SigIntHandler


def _sigint_handler() -> AbstractContextManager[Any]:
    """Leaves Ctrl-C to Python in our solves. CPLEX's own switch acts only before its import, and on all solves."""
    return nullcontext() if is_helper() else _cplex_sigint_handler()


_procedural.SigIntHandler = _sigint_handler


def _set(model: Any, name: str, value: Any) -> None:
    reduce(getattr, name.split("."), model.parameters).set(value)


class Cplex(Adapter):
    title, error = "CPLEX", cplex.exceptions.CplexError

    @contextmanager
    def _catalogue(self, wanted: Parameters) -> Iterator[Catalogue]:
        with self._new_model(None) as model:
            defaults = {repr(each).removeprefix("parameters."): value for each, value in model.parameters.get_all()}
            yield Catalogue(self.title, defaults, _RESERVED, partial(_set, model), prefix=r"^(CPXPARAM_|parameters\.)")

    def _new_model(self, environment: None) -> Any:
        model = cplex.Cplex()
        for silence in (
            model.set_log_stream,
            model.set_results_stream,
            model.set_warning_stream,
            model.set_error_stream,
        ):
            silence(None)
        return model

    def _load(self, model: Any, request: LibraryCall) -> None:
        target = request.target
        matrix = request.matrix.tocsc()
        model.use_aborter(cplex.Aborter())
        columns = (
            matrix.indptr[:-1],
            np.diff(matrix.indptr),
            matrix.indices,
            matrix.data,
            request.lower,
            request.upper,
        )
        rows = request.rhs.tolist(), "".join(request.senses)
        minimise = model.objective.sense.minimize
        model.copylp(
            *matrix.shape[::-1], minimise, request.cost.tolist(), *rows, *(array.tolist() for array in columns)
        )
        parameters = model.parameters
        mip = parameters.mip.tolerances
        simplex = parameters.simplex.tolerances
        for tolerance in (simplex.feasibility, simplex.optimality, mip.integrality):
            tolerance.set(request.tolerance)
        parameters.threads.set(1)
        parameters.timelimit.set(request.seconds)
        if request.integer.any():
            model.variables.set_types([(k, "I") for k in np.flatnonzero(request.integer).tolist()])
            mip.absmipgap.set(target.gap)
            mip.mipgap.set(min(target.relative_gap, 1.0))
            mip.uppercutoff.set(target.cutoff)
            parameters.mip.limits.nodes.set(request.nodes or parameters.mip.limits.nodes.max())
        if target.start is not None:
            start = [list(range(len(target.start))), target.start.tolist()]
            model.MIP_starts.add(start, model.MIP_starts.effort_level.check_feasibility)
        if request.basis is not None:
            model.start.set_start(*request.basis, [], [], [], [])
        for name, value in self._parameters.items():
            _set(model, name, value)

    def _optimise(self, model: Any) -> None:
        model.solve()

    def _stop(self, model: Any) -> None:
        model.get_aborter().abort()

    def _outcome(self, model: Any, is_mip: bool) -> LibraryResult:
        solution = model.solution
        outcome = LibraryResult(_ENDINGS.get(solution.get_status(), Ending.FAILED))
        if is_mip and outcome.ending in (Ending.SOLVED, Ending.STOPPED):
            outcome.bound = solution.MIP.get_best_objective()
            outcome.nodes = solution.progress.get_num_nodes_processed()
            if solution.is_primal_feasible():
                others = sorted(range(solution.pool.get_num()), key=solution.pool.get_objective_value)[1:SOLUTIONS_KEPT]
                outcome.solutions = [solution.get_values(), *map(solution.pool.get_values, others)]
        elif outcome.ending is Ending.SOLVED:
            outcome.solutions = [solution.get_values()]
            outcome.duals = solution.get_dual_values()
            outcome.basis = solution.basis.get_basis()
        return outcome

    def _is_too_large(self, error: Exception) -> bool:
        return _SIZE_LIMIT in error.args

    def _lacks_licence(self, error: Exception) -> bool:
        return "licens" in str(error).lower()  # its full edition has no key, so there is no code for this
