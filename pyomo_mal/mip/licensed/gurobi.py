"""Gurobi, through its matrix interface."""

from functools import cached_property
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from pyomo_mal.mip.licensed.adapter import KEPT, Adapter, Ending, LibraryCall, LibraryResult

_POOL = "PoolNX" if GRB.VERSION_MAJOR >= 13 else "Xn"
_LEAN_CUT_PASSES = 3  # in a short search from a known point, more cost more than they save
_ENDINGS = {
    GRB.OPTIMAL: Ending.SOLVED,
    **dict.fromkeys((GRB.INFEASIBLE, GRB.CUTOFF), Ending.EMPTY),
    **dict.fromkeys((GRB.UNBOUNDED, GRB.INF_OR_UNBD), Ending.UNBOUNDED),
    **dict.fromkeys((GRB.TIME_LIMIT, GRB.NODE_LIMIT, GRB.INTERRUPTED), Ending.STOPPED),
}


class Gurobi(Adapter):
    title, error = "Gurobi", gurobipy.GurobiError

    @cached_property
    def _environment(self) -> gurobipy.Env:
        return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})

    def _load(self, request: LibraryCall) -> Any:
        model: Any = gurobipy.Model(env=self._environment)
        target, parameters = request.target, model.Params
        x = model.addMVar(
            len(request.cost), request.lower, request.upper, request.cost, np.where(request.integer, "I", "C")
        )
        senses = np.select([request.senses == "L", request.senses == "G"], ["<", ">"], "=")
        rows = model.addMConstr(request.matrix, x, senses, request.sides)
        parameters.FeasibilityTol = parameters.IntFeasTol = parameters.OptimalityTol = request.tolerance
        parameters.MIPGapAbs, parameters.MIPGap = target.gap, target.relative_gap
        parameters.TimeLimit, parameters.NodeLimit = request.seconds, request.nodes or GRB.INFINITY
        if request.integer.any():
            parameters.Cutoff = target.cutoff
        if request.nodes is not None and not target.heuristics:
            parameters.Heuristics, parameters.CutPasses = 0, _LEAN_CUT_PASSES
        if target.start is not None:
            x.Start = target.start
        if request.basis is not None:
            model.update()
            x.VBasis, rows.CBasis = request.basis
        return model

    def _optimise(self, model: Any) -> None:
        model.optimize()

    def _stop(self, model: Any) -> None:
        model.terminate()

    def _outcome(self, model: Any, is_mip: bool) -> LibraryResult:
        outcome = LibraryResult(_ENDINGS.get(model.Status, Ending.FAILED))
        if is_mip and outcome.ending in (Ending.SOLVED, Ending.STOPPED):
            outcome.bound, outcome.nodes = getattr(model, "ObjBound", outcome.bound), model.NodeCount
            for k in range(min(model.SolCount, KEPT)):
                model.Params.SolutionNumber = k
                outcome.solutions.append(model.getAttr(_POOL))
        elif outcome.ending is Ending.SOLVED:
            outcome.solutions, outcome.duals = [model.getAttr("X")], model.getAttr("Pi")
            outcome.basis = np.array(model.getAttr("VBasis")), np.array(model.getAttr("CBasis"))
        model.dispose()
        return outcome

    def _is_too_large(self, error: Any) -> bool:
        return error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED

    def _lacks_licence(self, error: Any) -> bool:
        return error.errno == GRB.Error.NO_LICENSE or "_environment" not in vars(self)
