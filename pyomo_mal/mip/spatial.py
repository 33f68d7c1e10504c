"""Runs SCIP's spatial branch and bound on a nonlinear problem, in rounds that go on in the same tree.

SCIP's NLP solver is off, so a round gives a bound and candidates, of which the engine makes points. Work is counted in
*ticks*: a deterministic count of nodes, LPs and pivots, weighted so that one takes about a microsecond.
"""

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

_SCORE_SCALE = 1e3  # SCIP's objective is this times the score, since its tolerances are absolute
_KEPT_SOLUTIONS = 3  # of SCIP's own from one round, that become candidates
# A round is cut into slices, and the solution of one node's LP in each is a candidate too.
_SLICES = (6, 20)  # the fewest and the most
_TICKS_PER_SLICE = 2e4
_SETTINGS = {
    "nlp/disable": True,
    "limits/maxorigsol": 0,
    "constraints/nonlinear/tightenlpfeastol": False,  # these two, or the LP solver complains on the terminal
    "propagating/obbt/dualfeastol": 1e-7,
    "propagating/dualfix/freq": -1,  # after presolving, and with a cutoff, it has lost the optimum
    "separating/gomory/freq": -1,  # among the cuts for nonlinear rows, so have these
}
# SCIP can loop where nothing is counted, so a round has a generous limit of time as well.
_SECONDS_PER_ROUND = 3.0
_SECONDS_PER_TICK = 1e-5
_CYCLING_LPS = 20  # in a row without a pivot, after which SCIP is taken to be cycling
_TICKS_PER_CYCLING_LP = 1e3
_FRONT_SETTINGS = {"separating/aggregation/freq": -1}  # the many small trees of a front do not repay these cuts
# Fitted to microseconds on MINLPLib. The columns are a solve, an LP, a node and a pivot.
_TICKS_PER_EVENT = np.array(
    [
        [7000, 0, 40, 22],  # in any case
        [60, 0, 0, 0.003],  # for each variable and constraint
        [0, 0.2, 0, 0],  # for each linear term
        [120, 2, 0.2, 0.006],  # for each product
        [60, 0, 3.5, 0.003],  # for each word of any other formula
    ]
)


@dataclass
class Round:
    """The outcome of one round of branch and bound."""

    bound: float = -math.inf  # on the score
    is_finished: bool = False
    is_interrupted: bool = False
    open_share: float = 0.0  # open nodes for each one that is done
    candidates: list[np.ndarray] = field(default_factory=list)
    solutions: int = 0  # the first so many candidates are feasible to SCIP's tolerance


class _Watcher(pyscipopt.Heur):
    """A heuristic in name only: it counts ticks, ends a round when they are spent, and records LP solutions."""

    def __init__(self, rates: np.ndarray) -> None:
        self.columns: list = []
        # For each slice of the round: the rank (fractional integers, minus depth) and values of its best LP solution.
        self.relaxed: dict[int, tuple[tuple[int, int], list[float]]] = {}
        self.ticks = 0.0
        self._rates = rates.tolist()
        self._lps = 0
        self._charged = 0.0  # ticks for work that SCIP's counters do not show
        self._slice_ends: list[float] = []

    def allow(self, ticks: float) -> None:
        """Begins a round that ends when the count reaches `ticks`.

        The deepest nodes of a round lie close together, so each slice of it gives a solution of its own.
        """
        ahead = _SLICES[1] * _TICKS_PER_SLICE if ticks == math.inf else ticks - self.ticks
        slices = int(np.clip(ahead / _TICKS_PER_SLICE, *_SLICES))
        self._slice_ends = np.linspace(self.ticks, self.ticks + ahead, slices + 1)[1:].tolist()
        self._slice_ends[-1] = ticks
        self.relaxed = {}

    def restart(self) -> None:
        self.ticks = 0.0
        self._lps = 0
        self._charged = 0.0

    def charge(self, ticks: float) -> None:
        """Raises the count to `ticks`, for work that SCIP's counters do not show."""
        self._charged += max(ticks - self.ticks, 0.0)
        self.ticks = max(ticks, self.ticks)

    def charge_cycling(self) -> None:
        self.charge(self.ticks + _TICKS_PER_CYCLING_LP)
        self._stop_if_spent()

    def count(self) -> None:
        """Updates `ticks` from SCIP's counters."""
        api = self.model
        counts = 1, self._lps, api.getNTotalNodes(), api.getNLPIterations() + api.getNStrongbranchLPIterations()
        self.ticks = self._charged + sum(count * rate for count, rate in zip(counts, self._rates, strict=True))

    def heurexec(self, heurtiming: int, nodeinfeasible: bool) -> dict:
        api = self.model
        self._lps += 1
        self.count()
        if heurtiming != SCIP_HEURTIMING.DURINGLPLOOP and api.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL:
            rank = api.getNLPBranchCands(), -api.getDepth()
            k = bisect(self._slice_ends[:-1], self.ticks)
            if k not in self.relaxed or rank < self.relaxed[k][0]:
                self.relaxed[k] = rank, [api.getSolVal(None, column) for column in self.columns]
        self._stop_if_spent()
        return {"result": SCIP_RESULT.DIDNOTRUN}

    def _stop_if_spent(self) -> None:
        if self.ticks > self._slice_ends[-1]:
            self.model.interruptSolve()


class _CyclingWatcher(pyscipopt.Eventhdlr):
    """Charges ticks for LPs that change nothing.

    Where a node's LP is unbounded, SCIP can add such cuts for ever, and calls no heuristic meanwhile.
    """

    def __init__(self, watcher: _Watcher) -> None:
        self._watcher = watcher
        self._state = (0, 0)
        self._repeats = 0

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.LPSOLVED, self)

    def eventexec(self, event: object) -> None:
        state = self.model.getNTotalNodes(), self.model.getNLPIterations()
        self._repeats = self._repeats + 1 if state == self._state else 0
        self._state = state
        if self._repeats > _CYCLING_LPS:
            self._watcher.charge_cycling()


def _tick_rates(problem: Problem) -> np.ndarray:
    """Returns the ticks of a solve, an LP, a node and a pivot on this problem."""
    parts = problem.expansion
    words = sum(len(terms) * len(str(terms.shape and terms.shape.formula).split()) for terms in parts.nonlinear)
    sizes = np.array([1, problem.columns + problem.constraints, len(parts.linear), len(parts.quadratic), words])
    return sizes @ _TICKS_PER_EVENT


class SpatialModel:
    """A problem that is loaded once. Each scalarisation is posed on a column for each objective and one for the max."""

    def __init__(self, problem: Problem, box: Interval, units: Units) -> None:
        """`box` must contain every feasible point."""
        q = problem.objectives
        self.units = units
        self.is_broken = False  # SCIP has failed or is still running, so the model must not be used again
        api = self._api = quiet_model()
        self._watcher = _Watcher(_tick_rates(problem))
        self._settings = _SETTINGS | (_FRONT_SETTINGS if q > 1 else {})
        api.setParams(self._settings)
        timing = SCIP_HEURTIMING.AFTERLPNODE | SCIP_HEURTIMING.DURINGLPLOOP
        api.includeHeur(self._watcher, "watcher", "counts work", "w", timingmask=timing)
        api.includeEventhdlr(_CyclingWatcher(self._watcher), "circling", "counts LPs that change nothing")

        lower, upper = (self._finite((limit - units.origin) / units.unit) for limit in (problem.lower, problem.upper))
        is_integer = np.isin(np.arange(problem.columns), problem.integers)
        kinds = np.where(is_integer & (units.unit == 1), "I", "C").tolist()
        self._columns = [api.addVar("", *each) for each in zip(kinds, lower, upper, strict=True)]
        self._watcher.columns = self._columns
        keep_integers_apart(api, self._columns)
        self._values = [api.addVar(lb=None) for _ in range(q)]
        self._max = api.addVar(lb=None)
        self._constants = problem.expansion.constant[:q]
        self._is_lean = False
        self._max_rows: list = []

        written = WrittenRows(api, self._columns, problem, box, units)
        self.is_safe = written.is_safe  # whether SCIP's bounds can be trusted
        rows = written.bodies
        constants = problem.expansion.constant[q:]
        for row, value in zip(rows, self._values, strict=False):
            api.addCons(row - value <= 0)
        limits = (self._finite((limit - constants) / units.row[q:]) for limit in (problem.row_lower, problem.row_upper))
        for row, low, high in zip(rows[q:], *limits, strict=True):
            api.addCons(ExprCons(row, low, high))

    def _finite(self, limits: np.ndarray) -> list[float]:
        return np.clip(limits, -self._api.infinity(), self._api.infinity()).tolist()

    @property
    def ticks(self) -> float:
        """The ticks spent on the present scalarisation. The count is the same on any machine."""
        return self._watcher.ticks

    def resumes(self, asked: Scalarisation) -> bool:
        """Returns whether the open tree is that of this scalarisation, so that `search` can go on in it.

        An end may have another weight by now. The conversion of its scores is then adjusted.
        """
        if self.is_broken or self._api.getStage() != pyscipopt.SCIP_STAGE.SOLVING:
            return False
        j = asked.lone_objective
        if j is None or j != self._asked.lone_objective:
            parts = ("weights", "reference", "unit", "caps")
            return all(np.array_equal(getattr(asked, part), getattr(self._asked, part)) for part in parts)
        self._scale = _SCORE_SCALE * self._asked.weights[j] / asked.weights[j]
        self._offset = asked.weights @ self._constants
        return bool(self._scale >= 1)

    def pose(self, asked: Scalarisation) -> None:
        """Drops the tree, and makes this scalarisation the objective."""
        api = self._api
        sizes = self.units.row[: len(self._values)]
        in_max = asked.in_max
        api.freeTransform()
        while self._max_rows:
            api.delCons(self._max_rows.pop())
        for value, cap in zip(self._values, self._finite((asked.caps - self._constants) / sizes), strict=True):
            api.chgVarUb(value, cap)
        for j in np.flatnonzero(in_max).tolist():
            row = self._values[j] - float(asked.unit[j] / sizes[j] / _SCORE_SCALE) * self._max
            self._max_rows.append(api.addCons(row <= float((asked.reference[j] - self._constants[j]) / sizes[j])))
        costs = (_SCORE_SCALE * asked.weights * sizes).tolist()
        weighted_sum = quicksum(cost * value for cost, value in zip(costs, self._values, strict=True))
        max_cost = 1.0 if in_max.any() else 0.0
        api.setObjective(weighted_sum + max_cost * self._max)
        api.setObjlimit(api.infinity())
        self._asked = asked
        self._scale = _SCORE_SCALE
        self._offset = float(asked.weights @ self._constants)
        self._solutions_seen = 0
        self._watcher.restart()

    def search(self, cutoff: float, gap: float, ticks: float, deadline: float, is_lean: bool = False) -> Round:
        """Runs a round, until the tree has taken `ticks` in all. Only scores below the cutoff are of interest.

        A lean round has no heuristics and few cuts, which would cost more than a small tree does.
        """
        if is_lean != self._is_lean:
            self._is_lean = is_lean
            setting = pyscipopt.SCIP_PARAMSETTING
            self._api.setHeuristics(setting.OFF if is_lean else setting.DEFAULT)
            self._api.setSeparating(setting.FAST if is_lean else setting.DEFAULT)
            self._api.setParams(self._settings | {"heuristics/watcher/freq": 1})
        api = self._api
        watcher = self._watcher
        result = Round()
        watcher.allow(ticks)
        seconds = _SECONDS_PER_ROUND + _SECONDS_PER_TICK * max(ticks - watcher.ticks, 0.0)
        time_limit = api.getSolvingTime() + min(max(deadline - time.monotonic(), 0.0), seconds)
        api.setParams({"limits/time": min(time_limit, api.infinity()), "limits/absgap": self._scale * gap})
        limit = self._scale * (cutoff - self._offset)
        if limit < api.getObjlimit():
            api.setObjlimit(limit)
        try:
            with reporting_in(1 / self._scale):
                wait_for(api.optimizeNogil, api.interruptSolve, lambda: progress_of(api, self._scale * self._offset))
        except KeyboardInterrupt as stop:
            result.is_interrupted = True
            self.is_broken = isinstance(stop, StillRunning)
        except Exception:  # the library's only kind of error, such as an LP that it cannot solve
            result.is_finished = self.is_broken = True
        if self.is_broken or api.getStage() == pyscipopt.SCIP_STAGE.PROBLEM:
            return result
        watcher.count()
        status = api.getStatus()
        bound = api.getDualbound()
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
        self._add_candidates(result)
        return result

    def _add_candidates(self, result: Round) -> None:
        """Adds SCIP's new solutions to the round's candidates, and then the recorded LP solutions."""
        api = self._api
        solutions: list[Any] = api.getSols()[: min(api.getNBestSolsFound() - self._solutions_seen, _KEPT_SOLUTIONS)]
        self._solutions_seen = api.getNBestSolsFound()
        result.solutions = len(solutions)
        found = [[solution[column] for column in self._columns] for solution in solutions]
        relaxed = [] if result.is_finished else sorted(self._watcher.relaxed.values())
        for k, ((fractional, _), values) in enumerate(relaxed):
            if k == 0 or not fractional:  # only the best may have fractional integers
                found.append(values)
        result.candidates = [self.units.origin + self.units.unit * np.array(values) for values in found]
