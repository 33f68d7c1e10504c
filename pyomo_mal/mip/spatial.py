"""A nonlinear problem in SCIP's spatial branch and bound, with its NLP solver off: bounds and candidates, no points."""

import math
import time
from bisect import bisect
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT, quicksum
from pyscipopt.scip import ExprCons

from pyomo_mal.mip.scip import keep_integers_apart, progress_of, quiet_model
from pyomo_mal.mip.spatial_rows import WrittenRows
from pyomo_mal.mip.spatial_units import Units
from pyomo_mal.mip.waiting import StillRunning, reporting_in, wait_for
from pyomo_mal.problem.intervals import Interval
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.scalarisation import Scalarisation

_SCORE = 1e3  # SCIP's objective is this times the score, since its tolerances are absolute
_SOLUTIONS = 3  # SCIP's own, that are candidates from one round
_RELAXED, _RELAXED_TICKS = (6, 20), 2e4  # so are the solutions of some LPs: the fewest and most, and the work for each
_SETTINGS = {
    "nlp/disable": True,
    "limits/maxorigsol": 0,
    "constraints/nonlinear/tightenlpfeastol": False,  # these two, or the LP solver complains on the terminal
    "propagating/obbt/dualfeastol": 1e-7,
    "propagating/dualfix/freq": -1,  # after presolving, and with a cutoff, it has lost the optimum
    "separating/gomory/freq": -1,  # among the cuts for nonlinear rows, so have these
}
_PATIENCE = (3.0, 1e-5)  # seconds for a round, and for each unit of its work: SCIP can loop where nothing is counted
_CIRCLING = (20, 1e3)  # LPs in a row without a pivot after which SCIP goes in circles, and the work of each one more
_FOR_A_FRONT = {"separating/aggregation/freq": -1}  # its many small trees do not repay these cuts
# Microseconds on a usual machine, fitted on MINLPLib. The columns are a solve, an LP, a node and a pivot.
_TICKS_PER_EVENT = np.array(
    [
        [7000, 0, 40, 22],  # in any case
        [60, 0, 0, 0.003],  # for each variable and constraint
        [0, 0.2, 0, 0],  # linear term
        [120, 2, 0.2, 0.006],  # product
        [60, 0, 3.5, 0.003],  # and word of any other formula
    ]
)


@dataclass
class Round:
    bound: float = -math.inf  # on the score
    is_finished: bool = False
    is_interrupted: bool = False
    open_share: float = 0.0  # open nodes for each one that is done
    candidates: list[np.ndarray] = field(default_factory=list)
    solutions: int = 0  # so many of those, the first, are feasible to SCIP's tolerance


class _Watcher(pyscipopt.Heur):
    """Counts the work, ends a round when it is spent, and notes the LP solutions that the engine could start from."""

    def __init__(self, rates: np.ndarray) -> None:
        self.columns: list = []
        self.relaxed: dict[int, tuple[tuple[int, int], list[float]]] = {}
        self._rates, self.ticks, self._lps, self._unseen = rates.tolist(), 0.0, 0, 0.0
        self._marks: list[float] = []

    def allow(self, ticks: float) -> None:
        """The deepest nodes of a round lie close together, so each slice of it gives a solution of its own."""
        ahead = min(ticks - self.ticks, _RELAXED[1] * _RELAXED_TICKS if ticks == math.inf else math.inf)
        slices = int(np.clip(ahead / _RELAXED_TICKS, *_RELAXED))
        self._marks, self.relaxed = np.linspace(self.ticks, self.ticks + ahead, slices + 1)[1:].tolist(), {}
        self._marks[-1] = ticks

    def restart(self) -> None:
        self.ticks, self._lps, self._unseen = 0.0, 0, 0.0

    def charge(self, ticks: float) -> None:
        """For a round that has taken all its time, though less was counted."""
        self._unseen, self.ticks = self._unseen + max(ticks - self.ticks, 0.0), max(ticks, self.ticks)

    def charge_circling(self) -> None:
        self.charge(self.ticks + _CIRCLING[1])
        self._stop_if_spent()

    def count(self) -> None:
        api = self.model
        counts = 1, self._lps, api.getNTotalNodes(), api.getNLPIterations() + api.getNStrongbranchLPIterations()
        self.ticks = self._unseen + sum(count * rate for count, rate in zip(counts, self._rates, strict=True))

    def heurexec(self, heurtiming: int, nodeinfeasible: bool) -> dict:
        api, self._lps = self.model, self._lps + 1
        self.count()
        if heurtiming != SCIP_HEURTIMING.DURINGLPLOOP and api.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL:
            rank = api.getNLPBranchCands(), -api.getDepth()
            if (k := bisect(self._marks[:-1], self.ticks)) not in self.relaxed or rank < self.relaxed[k][0]:
                self.relaxed[k] = rank, [api.getSolVal(None, column) for column in self.columns]
        self._stop_if_spent()
        return {"result": SCIP_RESULT.DIDNOTRUN}

    def _stop_if_spent(self) -> None:
        if self.ticks > self._marks[-1]:
            self.model.interruptSolve()


class _Circling(pyscipopt.Eventhdlr):
    """Where a node's LP is unbounded, SCIP can add cuts for ever that change nothing, and calls no heuristic."""

    def __init__(self, watcher: _Watcher) -> None:
        self._watcher, self._state, self._repeats = watcher, (0, 0), 0

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.LPSOLVED, self)

    def eventexec(self, event: object) -> None:
        state = self.model.getNTotalNodes(), self.model.getNLPIterations()
        self._repeats = self._repeats + 1 if state == self._state else 0
        self._state = state
        if self._repeats > _CIRCLING[0]:
            self._watcher.charge_circling()


class SpatialModel:
    """Loaded once. Each scalarisation is posed on a column for each objective and one for the max."""

    def __init__(self, problem: Problem, box: Interval, units: Units) -> None:
        """Every feasible point lies in the box."""
        parts = problem.expansion
        words = sum(len(terms) * len(str(terms.shape and terms.shape.formula).split()) for terms in parts.nonlinear)
        sizes = np.array([1, problem.columns + problem.constraints, len(parts.linear), len(parts.quadratic), words])
        self.units, self.is_broken, self._api, self._watcher = (
            units,
            False,
            quiet_model(),
            _Watcher(sizes @ _TICKS_PER_EVENT),
        )
        api, q, is_integer = self._api, problem.objectives, np.isin(np.arange(problem.columns), problem.integers)
        self._settings = _SETTINGS | (_FOR_A_FRONT if q > 1 else {})
        api.setParams(self._settings)
        timing = SCIP_HEURTIMING.AFTERLPNODE | SCIP_HEURTIMING.DURINGLPLOOP
        api.includeHeur(self._watcher, "watcher", "counts work", "w", timingmask=timing)
        api.includeEventhdlr(_Circling(self._watcher), "circling", "counts LPs that change nothing")
        lower, upper = (self._finite((limit - units.origin) / units.unit) for limit in (problem.lower, problem.upper))
        kinds = np.where(is_integer & (units.unit == 1), "I", "C").tolist()
        self._columns = self._watcher.columns = [
            api.addVar("", *each) for each in zip(kinds, lower, upper, strict=True)
        ]
        keep_integers_apart(api, self._columns)
        self._values, self._max = [api.addVar(lb=None) for _ in range(q)], api.addVar(lb=None)
        self._constants = problem.expansion.constant[:q]
        self._is_lean = False
        self._posed: list = []  # the rows of the max
        written = WrittenRows(api, self._columns, problem, box, units)
        rows, constants, self.is_safe = written.bodies, problem.expansion.constant[q:], written.is_safe
        for row, value in zip(rows, self._values, strict=False):
            api.addCons(row - value <= 0)
        limits = (self._finite((limit - constants) / units.row[q:]) for limit in (problem.row_lower, problem.row_upper))
        for row, low, high in zip(rows[q:], *limits, strict=True):
            api.addCons(ExprCons(row, low, high))

    def _finite(self, limits: np.ndarray) -> list[float]:
        return np.clip(limits, -self._api.infinity(), self._api.infinity()).tolist()

    @property
    def ticks(self) -> float:
        """Of the present scalarisation, in about microseconds. It is counted, so it is the same on any machine."""
        return self._watcher.ticks

    def resumes(self, asked: Scalarisation) -> bool:
        """If the tree of this scalarisation is still open, its search goes on. An end may have other units by now."""
        if self.is_broken or self._api.getStage() != pyscipopt.SCIP_STAGE.SOLVING:
            return False
        if (j := asked.lone_objective) is None or j != self._asked.lone_objective:
            parts = ("weights", "reference", "unit", "caps")
            return all(np.array_equal(getattr(asked, part), getattr(self._asked, part)) for part in parts)
        self._scale, self._offset = _SCORE * self._asked.weights[j] / asked.weights[j], asked.weights @ self._constants
        return bool(self._scale >= 1)

    def pose(self, asked: Scalarisation) -> None:
        api, sizes, part = self._api, self.units.row[: len(self._values)], asked.in_max
        api.freeTransform()
        while self._posed:
            api.delCons(self._posed.pop())
        for value, cap in zip(self._values, self._finite((asked.caps - self._constants) / sizes), strict=True):
            api.chgVarUb(value, cap)
        for j in np.flatnonzero(part).tolist():
            row = self._values[j] - float(asked.unit[j] / sizes[j] / _SCORE) * self._max
            self._posed.append(api.addCons(row <= float((asked.reference[j] - self._constants[j]) / sizes[j])))
        costs = (_SCORE * asked.weights * sizes).tolist()
        api.setObjective(quicksum(map(lambda a, b: a * b, costs, self._values)) + float(part.any()) * self._max)
        api.setObjlimit(api.infinity())
        self._asked, self._scale, self._offset, self._seen = asked, _SCORE, float(asked.weights @ self._constants), 0
        self._watcher.restart()

    def search(self, cutoff: float, gap: float, ticks: float, deadline: float, is_lean: bool = False) -> Round:
        """Goes on until so much work has been done in all. Only scores below the cutoff are of interest.

        A lean round has no heuristics and few cuts, which would cost more than a small tree does.
        """
        if is_lean != self._is_lean:
            self._is_lean, setting = is_lean, pyscipopt.SCIP_PARAMSETTING
            self._api.setHeuristics(setting.OFF if is_lean else setting.DEFAULT)
            self._api.setSeparating(setting.FAST if is_lean else setting.DEFAULT)
            self._api.setParams(self._settings | {"heuristics/watcher/freq": 1})
        api, watcher, result = self._api, self._watcher, Round()
        watcher.allow(ticks)
        patience = _PATIENCE[0] + _PATIENCE[1] * max(ticks - watcher.ticks, 0.0)
        left = api.getSolvingTime() + min(max(deadline - time.monotonic(), 0.0), patience)
        api.setParams({"limits/time": min(left, api.infinity()), "limits/absgap": self._scale * gap})
        if (limit := self._scale * (cutoff - self._offset)) < api.getObjlimit():
            api.setObjlimit(limit)
        try:
            with reporting_in(1 / self._scale):
                wait_for(api.optimizeNogil, api.interruptSolve, lambda: progress_of(api, self._scale * self._offset))
        except KeyboardInterrupt as stop:
            result.is_interrupted, self.is_broken = True, isinstance(stop, StillRunning)
        except Exception:  # the library's only kind of error, such as an LP that it cannot solve
            result.is_finished = self.is_broken = True
        if self.is_broken or api.getStage() == pyscipopt.SCIP_STAGE.PROBLEM:
            return result
        watcher.count()
        status, bound = api.getStatus(), api.getDualbound()
        if status == "timelimit" and time.monotonic() < deadline:
            watcher.charge(ticks)
        result.is_finished = api.getStage() == pyscipopt.SCIP_STAGE.SOLVED or status == "gaplimit"
        if api.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
            result.open_share = (api.getNLeaves() + api.getNChildren() + api.getNSiblings()) / max(api.getNNodes(), 1)
        cutoff = api.getObjlimit() / self._scale + self._offset if not api.isInfinity(api.getObjlimit()) else math.inf
        if status == "infeasible":
            result.bound = cutoff
        elif status not in ("unbounded", "inforunbd") and not api.isInfinity(abs(bound)):
            result.bound = min(bound / self._scale + self._offset, cutoff)
        own: list[Any] = api.getSols()[: min(api.getNBestSolsFound() - self._seen, _SOLUTIONS)]
        self._seen, result.solutions = api.getNBestSolsFound(), len(own)
        found = [[solution[column] for column in self._columns] for solution in own]
        relaxed = [] if result.is_finished else sorted(watcher.relaxed.values())
        found += [x for k, (rank, x) in enumerate(relaxed) if not (k and rank[0])]  # one may have fractional integers
        result.candidates = [self.units.origin + self.units.unit * np.array(values) for values in found]
        return result
