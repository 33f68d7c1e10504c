"""FICO Xpress, through the matrix functions of its Python interface."""

import ctypes
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import xpress

from pyomo_mal.mip.licensed.adapter import INFINITY, Adapter, Ending, LibraryCall, LibraryResult
from pyomo_mal.mip.parameters import Catalogue, Parameters, Reserved

_ENDINGS = {
    xpress.SolStatus.OPTIMAL: Ending.SOLVED,
    xpress.SolStatus.INFEASIBLE: Ending.INFEASIBLE,
    xpress.SolStatus.UNBOUNDED: Ending.UNBOUNDED,
}
_SIZE_LIMIT = "too many rows and columns"
_RESERVED = Reserved(
    gaps="miprelstop mipabsstop mipaddcutoff miprelcutoff",
    limits="timelimit soltimelimit maxtime maxstalltime worklimit maxnode maxmipsol mipabscutoff mipstopstage "
    "lpiterlimit bariterlimit",
    tolerances="feastol miptol optimalitytol matrixtol inputtol",
    others="crossover",
)
# Unlike the module `signal`, these see the handler that compiled code has set, and work in any thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


class Xpress(Adapter):
    title, error = "Xpress", (xpress.ModelError, xpress.SolverError, xpress.InterfaceError)

    @contextmanager
    def _catalogue(self, wanted: Parameters) -> Iterator[Catalogue]:
        with self._environment(), self._new_model(None) as model:
            yield Catalogue(self.title, model.getControl(), _RESERVED, model.setControl, prefix="(?i)^XPRS_")

    @contextmanager
    def _environment(self) -> Iterator[None]:
        """Takes the licence. The library counts its users, so one that the caller holds for other models stays."""
        with ExitStack() as stack:
            with warnings.catch_warnings(action="ignore", category=xpress.LicenseWarning):  # of the community licence
                stack.enter_context(xpress.init())
            yield

    @contextmanager
    def _new_model(self, environment: None) -> Iterator[Any]:
        model = xpress.problem()
        try:
            yield model
        finally:
            model.reset()

    def _load(self, model: Any, request: LibraryCall) -> None:
        target = request.target
        matrix = request.matrix.tocsc()
        integers = np.flatnonzero(request.integer)
        model.setControl({"outputlog": 0, "threads": 1, "timelimit": max(request.seconds, 1e-3)})
        model.setControl(dict.fromkeys(("feastol", "miptol", "optimalitytol"), request.tolerance))
        rows = "", request.senses.tolist(), request.rhs, None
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
        model.setControl(dict(self._parameters))

    def _optimise(self, model: Any) -> None:
        """Solves the model. Xpress lets Ctrl-C kill the process, so its first time check restores Python's handler."""
        handler = _get_handler(signal.SIGINT)

        def restore_handler(*ignored: object) -> None:
            _set_handler(signal.SIGINT, handler)
            model.removeCheckTimeCallback(restore_handler)

        if handler is not None:  # which stands for the one that kills
            model.addCheckTimeCallback(restore_handler)
        model.optimize()

    def _stop(self, model: Any) -> None:
        model.interrupt()

    def _outcome(self, model: Any, is_mip: bool) -> LibraryResult:
        attributes = model.attributes
        unfinished = Ending.STOPPED if attributes.solvestatus == xpress.SolveStatus.STOPPED else Ending.FAILED
        outcome = LibraryResult(_ENDINGS.get(attributes.solstatus, unfinished))
        if is_mip:
            outcome.bound, outcome.nodes = attributes.bestbound, attributes.nodes
            if attributes.solstatus in (xpress.SolStatus.OPTIMAL, xpress.SolStatus.FEASIBLE):
                outcome.solutions = [model.getSolution()]
        elif outcome.ending is Ending.SOLVED:
            outcome.solutions = [model.getSolution()]
            outcome.duals = model.getDuals()
            outcome.basis = model.getBasis()
        return outcome

    def _is_too_large(self, error: Exception) -> bool:
        return _SIZE_LIMIT in str(error)

    def _lacks_licence(self, error: Exception) -> bool:
        return "licens" in str(error).lower()
