"""Runs SCIP on MILPs and LPs.

With only its cheapest cuts, at the root, and without restarts, SCIP settles a small subproblem several times as fast as
HiGHS, whose work at the root cannot be turned down. Such a lean search can go on for ever, so it has a limit of nodes.
"""

import ctypes
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term
from scipy import sparse

from pyomo_mal.mip.parameters import parameters_for
from pyomo_mal.mip.program import TOLERANCE, Indicators, Program, Result, Target
from pyomo_mal.mip.waiting import Progress, StillRunning, wait_for

_KEPT_SOLUTIONS = 4  # of one search: callers use only the best few
_SETTINGS = {
    "numerics/feastol": TOLERANCE,  # with a smaller one its LP solver writes complaints to the terminal
    "limits/maxorigsol": 0,
    "propagating/dualfix/freq": -1,  # after presolving, and with a cutoff, it has lost the optimum
}
_CHEAP_CUTS = ("aggregation", "cmir", "flowcover", "knapsackcover", "impliedbounds")
_ROOT_CUT_ROUNDS = 8  # of the lean search, whose root must stay cheap
_TOP_PRIORITY = 100_000  # above those of all SCIP's branching rules
_LEAN_HEURISTICS = {"rens": 0, "shifting": 10, "rounding": 1}  # for a first solution, and the depths between calls
_LEAN_SETTINGS = {
    **{f"separating/{name}/freq": 0 for name in _CHEAP_CUTS},
    **{f"constraints/{name}/sepafreq": 0 for name in ("knapsack", "linear")},
    "separating/maxstallroundsroot": 2,
    "separating/maxrounds": 0,
    "misc/usesymmetry": 0,
    "presolving/maxrestarts": 0,
    "branching/relpscost/maxreliable": 1.0,  # little strong branching, so that all nodes cost about the same
    "branching/relpscost/maxlookahead": 3,
    "branching/relpscost/inititer": 20,
}


def quiet_model() -> pyscipopt.Model:
    """Returns an empty model that prints nothing.

    `hideOutput` leaves the error messages, which are switched off for all models alike. The errors are still raised.
    """
    with suppress(OSError, AttributeError):  # PySCIPOpt does not wrap this, and not every platform shows it
        ctypes.CDLL(pyscipopt.scip.__file__).SCIPmessageSetErrorPrinting(None, None)
    api = pyscipopt.Model()
    api.hideOutput()
    api.setParams({"misc/catchctrlc": False, "timing/statistictiming": False})
    return api


def keep_integers_apart(api: pyscipopt.Model, columns: list) -> None:
    """Forbids presolve to aggregate general integers, and switches off the reductions that then go wrong.

    To aggregate two integers of an equality SCIP rounds their factors to fractions, and loses solutions by it. Binaries
    are aggregated exactly. Without aggregation two dual reductions are wrong, and before 10.0.2 SCIP makes new binaries
    without end for an integer that has two values left.
    """
    general = [
        each for each in columns if each.vtype() == "INTEGER" and each.getUbOriginal() > each.getLbOriginal() + 1
    ]
    for column in general:
        api.markDoNotAggrVar(column)
    api.setParams({f"constraints/{kind}/dualpresolving": not general for kind in ("setppc", "logicor")})
    api.setParam("presolving/inttobinary/maxrounds", 0 if general else -1)


def progress_of(api: pyscipopt.Model, offset: float = 0.0) -> Progress | None:
    """Returns what can be read while another thread changes the tree. The bound is therefore that of the root."""
    if api.getStage() != pyscipopt.SCIP_STAGE.SOLVING:
        return None
    best = api.getPrimalbound() if api.getNLimSolsFound() else math.inf
    root_bound = api.getDualboundRoot()
    bound = -math.inf if api.isInfinity(abs(root_bound)) else root_bound + offset
    return best + offset, bound, api.getNTotalNodes()


def _row_expressions(matrix: sparse.csr_array, terms: list[Term]) -> Iterator[Expr]:
    """Yields each row of the matrix as a linear expression in these terms."""
    entries = list(zip(map(terms.__getitem__, matrix.indices.tolist()), matrix.data.tolist(), strict=True))
    return (Expr(dict(entries[start:end])) for start, end in pairwise(matrix.indptr.tolist()))


def _load(api: pyscipopt.Model, program: Program, indicators: Indicators | None) -> list:
    """Replaces the model's problem by this program, and returns its variables."""
    api.freeProb()
    api.createProbBasic()
    lower, upper, row_lower, row_upper = (
        np.clip(limits, -api.infinity(), api.infinity()).tolist()
        for limits in (program.lower, program.upper, program.row_lower, program.row_upper)
    )
    kinds = np.where(program.integer, "I", "C").tolist()
    costs = program.cost.tolist()
    columns = [api.addVar("", *column) for column in zip(kinds, lower, upper, costs, strict=True)]
    keep_integers_apart(api, columns)
    terms = [Term(column) for column in columns]
    for row, low, high in zip(_row_expressions(program.matrix, terms), row_lower, row_upper, strict=True):
        api.addCons(ExprCons(row, low, high))
    if indicators is not None:
        literal_sums = _row_expressions(indicators.literals, terms)
        sums_if_true = indicators.literals.maximum(0).sum(axis=1)
        rows = _row_expressions(indicators.rows, terms)
        for literals, if_true, row, limit in zip(literal_sums, sums_if_true, rows, indicators.limits, strict=True):
            applies = api.addVar(vtype="B")
            api.addCons(literals - applies <= if_true - 1)
            api.addConsIndicator(row <= min(limit, api.infinity()), applies)
    return columns


class Scip:
    """One SCIP instance that serves many programs in turn, since setting it up takes longer than most of them."""

    def __init__(self, lean: bool = False) -> None:
        self._lean = lean
        self._api: pyscipopt.Model | None = None

    def _set_up(self) -> pyscipopt.Model:
        api = quiet_model()
        api.setParams(_SETTINGS)
        if self._lean:
            api.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            api.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
            api.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
            api.setParams(_LEAN_SETTINGS)
        return api

    def search(
        self,
        program: Program,
        target: Target,
        deadline: float,
        nodes: int | None = None,
        indicators: Indicators | None = None,
        cuts: bool = True,
        strong_branching: bool = True,
    ) -> Result:
        """Solves a program until the target, the deadline or the limit of nodes is reached.

        `cuts` and `strong_branching` apply only to a lean instance.
        """
        api = self._api = self._api or self._set_up()
        columns = _load(api, program, indicators)
        result = Result()
        is_lp = not self._lean and not program.integer.any()
        if is_lp:  # any reduction would lose the duals
            self._api = None  # the next program must not inherit these settings
            api.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
            api.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            api.disablePropagation()
        if self._lean:
            api.setParam("separating/maxroundsroot", _ROOT_CUT_ROUNDS if cuts else 0)
            api.setParam("branching/pscost/priority", -_TOP_PRIORITY if strong_branching else _TOP_PRIORITY)
            api.setParams({f"heuristics/{k}/freq": n if target.heuristics else -1 for k, n in _LEAN_HEURISTICS.items()})
        seconds = min(max(deadline - time.monotonic(), 0.0), api.infinity())
        api.setParams({"limits/nodes": nodes or -1, "limits/time": seconds, "limits/absgap": target.gap})
        api.setParam("limits/gap", target.relative_gap)
        api.setParams(parameters_for("scip"))
        if target.cutoff < math.inf:
            api.setObjlimit(target.cutoff - program.offset)
        try:
            wait_for(api.optimizeNogil, api.interruptSolve, lambda: progress_of(api, program.offset))
        except StillRunning:
            self._api = None
            return Result(interrupted=True)
        except KeyboardInterrupt:
            result.interrupted = True
            if api.getStage() == pyscipopt.SCIP_STAGE.PROBLEM:  # it never began, and asking it anything would crash
                return result
        except Exception:  # the library's only kind of error, such as an LP that it cannot solve
            return result
        status = api.getStatus()
        bound = api.getDualbound()
        result.solutions = [
            np.array([found[column] for column in columns]) for found in api.getSols()[:_KEPT_SOLUTIONS]
        ]
        result.nodes = api.getNTotalNodes()
        result.finished = status in ("optimal", "infeasible", "gaplimit")
        if result.nodes:
            result.pivots = api.getNLPIterations(), api.getNStrongbranchLPIterations()
        if is_lp and status == "optimal":
            result.duals = np.array([api.getDualsolLinear(row) for row in api.getConss(transformed=False)])
        result.unbounded = status in ("unbounded", "inforunbd")
        if status == "infeasible":
            result.bound = target.cutoff
        elif not result.unbounded and not api.isInfinity(abs(bound)):
            result.bound = min(bound + program.offset, target.cutoff)
            result.root_bound = api.getDualboundRoot() + program.offset
        return result
