"""Gurobi, through its matrix interface."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from pyomo_mal.mip.licensed.adapter import SOLUTIONS_KEPT, Adapter, Ending, LibraryCall, LibraryResult
from pyomo_mal.mip.parameters import Catalogue, Parameters, Reserved

_POOL = "PoolNX" if GRB.VERSION_MAJOR >= 13 else "Xn"
_LEAN_CUT_PASSES = 3  # in a short search from a known point, more cost more than they save
_ENDINGS = {
    GRB.OPTIMAL: Ending.SOLVED,
    **dict.fromkeys((GRB.INFEASIBLE, GRB.CUTOFF), Ending.INFEASIBLE),
    **dict.fromkeys((GRB.UNBOUNDED, GRB.INF_OR_UNBD), Ending.UNBOUNDED),
    **dict.fromkeys((GRB.TIME_LIMIT, GRB.NODE_LIMIT, GRB.INTERRUPTED), Ending.STOPPED),
}
_RESERVED = Reserved(
    gaps="MIPGap MIPGapAbs",
    limits="TimeLimit NodeLimit WorkLimit SolutionLimit IterationLimit BarIterLimit Cutoff BestBdStop BestObjStop",
    tolerances="FeasibilityTol IntFeasTol OptimalityTol",
    others="Crossover SolutionTarget OptimalityTarget SolutionNumber",
)
_UNLISTED = "GURO_PAR_"  # begins the names of some parameters, such as those of a vendor's licence


class Gurobi(Adapter):
    title, error = "Gurobi", gurobipy.GurobiError

    @contextmanager
    def _catalogue(self, wanted: Parameters) -> Iterator[Catalogue]:
        """Reads the parameters from an environment that is never started, and so needs no licence."""
        environment: Any = gurobipy.Env(empty=True)

        def try_out(name: str, value: Any) -> None:
            environment.setParam("OutputFlag", 0)
            environment.setParam(name, value)

        try:
            defaults = {name: environment.getParam(name) for name in dir(GRB.Param) if not name.startswith("_")}
            for name in filter(lambda name: name.startswith(_UNLISTED), wanted):
                with suppress(gurobipy.GurobiError):
                    defaults[name] = environment.getParam(name)
            yield Catalogue(self.title, defaults, _RESERVED, try_out)
        finally:
            environment.dispose()

    @contextmanager
    def _environment(self) -> Iterator[gurobipy.Env]:
        """Starts an environment with the user's parameters. Those of a licence count only if they are set by then."""
        quiet = {"LogToConsole": 0} if "LogFile" in self._parameters else {"OutputFlag": 0}
        environment = gurobipy.Env(params={**quiet, "Threads": 1, **self._parameters})
        try:
            yield environment
        finally:
            environment.dispose()

    def _new_model(self, environment: gurobipy.Env) -> gurobipy.Model:
        return gurobipy.Model(env=environment)

    def _load(self, model: Any, request: LibraryCall) -> None:
        target, parameters = request.target, model.Params
        x = model.addMVar(
            len(request.cost), request.lower, request.upper, request.cost, np.where(request.integer, "I", "C")
        )
        senses = np.select([request.senses == "L", request.senses == "G"], ["<", ">"], "=")
        rows = model.addMConstr(request.matrix, x, senses, request.rhs)
        parameters.FeasibilityTol = parameters.IntFeasTol = parameters.OptimalityTol = request.tolerance
        parameters.MIPGapAbs = target.gap
        parameters.MIPGap = target.relative_gap
        parameters.TimeLimit = request.seconds
        parameters.NodeLimit = request.nodes or GRB.INFINITY
        if request.integer.any():
            parameters.Cutoff = target.cutoff
        if request.nodes is not None and not target.heuristics:
            parameters.Heuristics = self._parameters.get("Heuristics", 0)
            parameters.CutPasses = self._parameters.get("CutPasses", _LEAN_CUT_PASSES)
        if target.start is not None:
            x.Start = target.start
        if request.basis is not None:
            model.update()
            x.VBasis, rows.CBasis = request.basis

    def _optimise(self, model: Any) -> None:
        model.optimize()

    def _stop(self, model: Any) -> None:
        model.terminate()

    def _outcome(self, model: Any, is_mip: bool) -> LibraryResult:
        outcome = LibraryResult(_ENDINGS.get(model.Status, Ending.FAILED))
        if is_mip and outcome.ending in (Ending.SOLVED, Ending.STOPPED):
            outcome.bound = getattr(model, "ObjBound", outcome.bound)
            outcome.nodes = model.NodeCount
            for k in range(min(model.SolCount, SOLUTIONS_KEPT)):
                model.Params.SolutionNumber = k
                outcome.solutions.append(model.getAttr(_POOL))
        elif outcome.ending is Ending.SOLVED:
            outcome.solutions = [model.getAttr("X")]
            outcome.duals = model.getAttr("Pi")
            outcome.basis = np.array(model.getAttr("VBasis")), np.array(model.getAttr("CBasis"))
        return outcome

    def _is_too_large(self, error: Any) -> bool:
        return error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED

    def _lacks_licence(self, error: Any) -> bool:
        return error.errno == GRB.Error.NO_LICENSE
