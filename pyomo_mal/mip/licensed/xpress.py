"""FICO Xpress, through the matrix functions of its Python interface."""

import warnings
from typing import Any

import numpy as np
import xpress

from pyomo_mal.mip.licensed.adapter import INFINITY, Adapter, Ending, LibraryCall, LibraryResult

_ENDINGS = {
    xpress.SolStatus.OPTIMAL: Ending.SOLVED,
    xpress.SolStatus.INFEASIBLE: Ending.EMPTY,
    xpress.SolStatus.UNBOUNDED: Ending.UNBOUNDED,
}
_SIZE_LIMIT = "too many rows and columns"


class Xpress(Adapter):
    title, error = "Xpress", (xpress.ModelError, xpress.SolverError, xpress.InterfaceError)

    def _load(self, request: LibraryCall) -> Any:
        with warnings.catch_warnings(action="ignore", category=xpress.LicenseWarning):  # of the community licence
            model = xpress.problem()
        target, matrix, integers = request.target, request.matrix.tocsc(), np.flatnonzero(request.integer)
        model.setControl({"outputlog": 0, "threads": 1, "timelimit": max(request.seconds, 1e-3)})
        model.setControl(dict.fromkeys(("feastol", "miptol", "optimalitytol"), request.tolerance))
        rows = "", request.senses.tolist(), request.sides, None
        columns = request.cost, matrix.indptr, None, matrix.indices, matrix.data, request.lower, request.upper
        model.loadMIP(*rows, *columns, ["I"] * len(integers), integers)
        # By default it also discards what is better than the incumbent by little, and leaves that out of its bound.
        model.setControl(
            {"mipabsstop": target.gap, "miprelstop": target.relative_gap, "mipaddcutoff": 0, "miprelcutoff": 0}
        )
        if request.nodes is not None:
            model.setControl("maxnode", request.nodes)
        if target.cutoff < INFINITY:
            model.setControl("mipabscutoff", target.cutoff)
        if target.start is not None:
            model.addMipSol(target.start)
        if request.basis is not None:
            model.loadBasis(*request.basis)
        return model

    def _optimise(self, model: Any) -> None:
        model.optimize()

    def _stop(self, model: Any) -> None:
        model.interrupt()

    def _outcome(self, model: Any, is_mip: bool) -> LibraryResult:
        told = model.attributes
        unfinished = Ending.STOPPED if told.solvestatus == xpress.SolveStatus.STOPPED else Ending.FAILED
        outcome = LibraryResult(_ENDINGS.get(told.solstatus, unfinished))
        if is_mip:
            outcome.bound, outcome.nodes = told.bestbound, told.nodes
            if told.solstatus in (xpress.SolStatus.OPTIMAL, xpress.SolStatus.FEASIBLE):
                outcome.solutions = [model.getSolution()]
        elif outcome.ending is Ending.SOLVED:
            outcome.solutions, outcome.duals, outcome.basis = [model.getSolution()], model.getDuals(), model.getBasis()
        return outcome

    def _is_too_large(self, error: Exception) -> bool:
        return _SIZE_LIMIT in str(error)

    def _lacks_licence(self, error: Exception) -> bool:
        return "licens" in str(error).lower()
