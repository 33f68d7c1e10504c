"""Plain branch and bound by SCIP, for linear programs only.

Without cuts, heuristics and restarts it settles a small subproblem ten times as fast as HiGHS, whose cuts cannot be
turned off. It is hopeless where cuts are needed, so it always runs under a limit of nodes.
"""

import ctypes
import math
import time
from contextlib import suppress

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from pyomo_mal.mip.highs import SMALLEST_MIP_ENTRY
from pyomo_mal.mip.program import Program, Result, Target
from pyomo_mal.mip.waiting import Progress, StillRunning, wait_for

# Relative to a row's limit, so the default of 1e-6 would pass for a step along the front. With a smaller one the LP
# solver writes complaints to the terminal.
_FEASIBLE = 1e-7
_ENTRIES = (1e-7, 1e7)  # SCIP takes 1e-9 for zero, and a larger entry turns its tolerance into a visible amount
_LARGEST_LIMIT = 1e15
_KEPT = 4  # solutions
_SETTINGS = {
    "misc/usesymmetry": 0,
    "numerics/feastol": _FEASIBLE,
    "presolving/maxrestarts": 0,
    "limits/maxorigsol": 0,
    "branching/relpscost/maxreliable": 1.0,  # little strong branching, so that all nodes cost about the same
    "branching/relpscost/maxlookahead": 3,
    "branching/relpscost/inititer": 20,
}


def suits_scip(program: Program) -> bool:
    """Whether all the numbers are far from those that SCIP takes for zero or infinity. HiGHS too drops the tiniest."""
    sizes = np.abs(np.append(program.matrix.data, program.cost))
    limits = np.abs(np.concatenate([program.row_lower, program.row_upper, program.lower, program.upper]))
    ordinary = (sizes <= SMALLEST_MIP_ENTRY) | ((sizes >= _ENTRIES[0]) & (sizes <= _ENTRIES[1]))
    return bool(ordinary.all() and (np.isinf(limits) | (limits <= _LARGEST_LIMIT)).all())


def quiet_model() -> pyscipopt.Model:
    """`hideOutput` leaves the errors, which SCIP prints for all models alike. They are raised as well."""
    with suppress(OSError, AttributeError):  # PySCIPOpt does not wrap this, and not every platform shows it
        ctypes.CDLL(pyscipopt.scip.__file__).SCIPmessageSetErrorPrinting(None, None)
    api = pyscipopt.Model()
    api.hideOutput()
    api.setParam("misc/catchctrlc", False)
    return api


def progress_of(api: pyscipopt.Model, offset: float = 0.0) -> Progress | None:
    """Only what can be read while another thread changes the tree, so the bound is that of the root."""
    if api.getStage() != pyscipopt.SCIP_STAGE.SOLVING:
        return None
    best, bound = api.getPrimalbound() if api.getNLimSolsFound() else math.inf, api.getDualboundRoot()
    return best + offset, -math.inf if api.isInfinity(abs(bound)) else bound + offset, api.getNTotalNodes()


class Scip:
    """Serves many programs in turn, since setting SCIP up takes longer than most of them."""

    def __init__(self) -> None:
        self._set_up()

    def _set_up(self) -> None:
        self._api = api = quiet_model()
        api.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        api.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        api.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
        api.setParams(_SETTINGS)

    def _load(self, program: Program) -> list:
        api, matrix = self._api, program.matrix
        api.freeProb()
        api.createProbBasic()
        far = api.infinity()
        lower, upper, row_lower, row_upper = (
            np.clip(limits, -far, far).tolist()
            for limits in (program.lower, program.upper, program.row_lower, program.row_upper)
        )
        kinds, costs = np.where(program.integer, "I", "C").tolist(), program.cost.tolist()
        columns = [api.addVar("", *column) for column in zip(kinds, lower, upper, costs, strict=True)]
        terms = [Term(column) for column in columns]
        entries = list(zip(map(terms.__getitem__, matrix.indices.tolist()), matrix.data.tolist(), strict=True))
        starts = matrix.indptr.tolist()
        for start, end, low, high in zip(starts, starts[1:], row_lower, row_upper, strict=False):
            api.addCons(ExprCons(Expr(dict(entries[start:end])), low, high))
        return columns

    def branch(self, program: Program, target: Target, deadline: float, nodes: int) -> Result:
        api, columns, result = self._api, self._load(program), Result()
        seconds = min(max(deadline - time.monotonic(), 0.0), api.infinity())
        api.setParams({"limits/nodes": nodes, "limits/time": seconds, "limits/absgap": target.gap})
        api.setParam("limits/gap", target.relative_gap)
        if target.cutoff < math.inf:
            api.setObjlimit(target.cutoff - program.offset)
        try:
            wait_for(api.optimizeNogil, api.interruptSolve, lambda: progress_of(api, program.offset))
        except StillRunning:
            self._set_up()
            return Result(interrupted=True)
        except KeyboardInterrupt:
            result.interrupted = True
            if api.getStage() == pyscipopt.SCIP_STAGE.PROBLEM:  # it never began, and asking it anything would crash
                return result
        except Exception:  # the library's only kind of error, such as an LP that it cannot solve
            return result
        status, bound = api.getStatus(), api.getDualbound()
        result.solutions = [np.array([found[column] for column in columns]) for found in api.getSols()[:_KEPT]]
        result.nodes, result.finished = api.getNTotalNodes(), status in ("optimal", "infeasible", "gaplimit")
        if status == "infeasible":
            result.bound = target.cutoff
        elif status not in ("unbounded", "inforunbd") and not api.isInfinity(abs(bound)):
            result.bound = min(bound + program.offset, target.cutoff)
            result.root_bound = api.getDualboundRoot() + program.offset
        return result
