"""Solves the rules of `select` that need no ranges, as a sequence of subproblems.

They are the weighted sum, the lexicographic method and the ε-constraint method, each followed by lexicographic
tie-breaks. Without ranges, each objective is measured against its own value.
"""

from contextlib import suppress

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.frame import yardstick
from pyomo_mal.records.diagnosis import Infeasible
from pyomo_mal.records.points import Points
from pyomo_mal.running.session import OutOfTime
from pyomo_mal.search.choice import Choice, tie_caps
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.selected.milp import MilpShortcut
from pyomo_mal.search.selected.reduction import Reduction
from pyomo_mal.search.selected.simplex import LpShortcut
from pyomo_mal.search.selected.subproblem import CappedSum, Shortcut
from pyomo_mal.search.selected.warm_run import WarmRun
from pyomo_mal.search.starts import Earlier

_NEGLIGIBLE_SHARE = 1e-6  # of the weighted values: a smaller multiplier is what a barrier leaves on an inactive cap
_TRADE_FACTOR = 10.0  # times the gain that a cap's multiplier predicts: near the minimum of xⁿ, it is n times that
_SHORTCUTS: tuple[type[Shortcut], ...] = (LpShortcut, MilpShortcut, WarmRun)
TIE_UNSOLVED = "No run could rule out that the point can be improved in one objective at no cost in the others."


def needs_no_ends(problem: Problem, choice: Choice) -> bool:
    """Returns whether the choice can be solved without the ends of the front.

    A priced sum cannot if one of its objectives is transformed, since it is then no sum of the transformed objectives.
    """
    if choice.rule == "priced" and np.count_nonzero(choice.prices) > 1:
        return not any(problem.back_transforms[j].layers for j in np.flatnonzero(choice.prices))
    if choice.rule == "aspiration":
        return np.isnan(choice.aspirations).sum() == 1
    return choice.rule in ("priced", "best", "lexicographic")


class _Unsolved(Exception):
    """A subproblem that the rule needs has no answer."""


class SelectedPoint:
    """The search for one selected point. Each subproblem improves `point`, and may tighten the caps of the next."""

    def __init__(self, driver: Driver, earlier: Earlier | None = None) -> None:
        self._driver = driver
        self._problem = driver.problem
        self._earlier = earlier
        self._alone = np.eye(driver.problem.objectives)  # row j has the weights of objective j alone
        self._caps = np.full(driver.problem.objectives, np.inf)
        self._count = 0  # of the subproblems so far
        self._shortcut = next((kind(driver) for kind in _SHORTCUTS if kind.suits(driver)), None)
        self.point = driver.archive.none  # the best so far, even if the search was stopped

    def solve(self, choice: Choice) -> bool:
        """Returns whether `point` is now the selected one. Raises `Infeasible` or `Unbounded` if none exists."""
        self._driver.session.monitor.stage("The selected point")
        try:
            if self._problem.objectives == 1:
                self._improve(np.ones(1))
            elif choice.rule == "lexicographic":
                self._lexicographic(choice)
            elif choice.rule == "aspiration":
                self._aspiration(choice.aspirations)
            else:
                self._improve(choice.prices / choice.prices.max())
                self._break_ties(choice.prices > 0)
        except _Unsolved:
            return False
        if self._shortcut is not None:
            self._shortcut.finish(self.point)
        return True

    def _lexicographic(self, choice: Choice) -> None:
        """Minimises the objectives in the order of their priority, and then of their declaration."""
        order = np.argsort(-choice.priorities, kind="stable")
        held = np.zeros(len(order), bool)  # at their best values
        is_loose = True  # the objective before may lose, so this one has more to gain than a tie
        for j in order:
            if is_loose:
                self._improve(self._alone[j], breaks_ties=j == order[-1] or not choice.may_lose[j])
            else:
                self._break_tie(j, held)
            values = self._problem.original_objectives(self.point.transformed)[0]
            loss = choice.losses(values)
            is_loose = bool(loss[j] > 0) and j != order[-1]
            held[j] = not is_loose
            if is_loose:
                self._hold(held | (self._alone[j] > 0))
                self._caps[j] = max(self._caps[j], self._problem.transformed_caps(values + loss)[j])
        self._break_ties(held, order)

    def _aspiration(self, wanted: np.ndarray) -> None:
        """Minimises the one objective without an aspiration, within the aspirations of the others.

        If a single aspiration cannot be met, its objective is minimised instead.
        """
        is_free = np.isnan(wanted)
        caps = self._problem.transformed_caps(np.where(is_free, np.inf, wanted))
        if (caps > -np.inf).all():
            self._caps = caps.copy()
            with suppress(_Unsolved):
                self._improve(is_free.astype(float))
                return self._break_ties(is_free)
        if len(wanted) > 2:  # the nearest point depends on the ranges
            raise _Unsolved
        self._caps = np.full(len(wanted), np.inf)
        self._improve((~is_free).astype(float))
        if (self._tie_caps() < caps).all():  # it can be met after all, and a local search has failed to see that
            self._caps = caps
            self._improve(is_free.astype(float))
            return self._break_ties(is_free)
        return self._break_ties(~is_free)

    def _tie_caps(self) -> np.ndarray:
        return tie_caps(self._driver.gate, self.point)

    def _hold(self, objectives: np.ndarray) -> None:
        """Caps the marked objectives at their present values."""
        self._caps = np.where(objectives, self._tie_caps(), self._caps)

    def _break_ties(self, settled: np.ndarray, order: np.ndarray | None = None) -> None:
        """Minimises each objective that is not `settled` in turn, at no cost in those before it."""
        held = settled.copy()
        for j in range(len(held)) if order is None else order.tolist():
            if not held[j]:
                self._break_tie(j, held)
                held[j] = True

    def _break_tie(self, objective: int, held: np.ndarray) -> None:
        """Minimises one objective at no cost in the `held` ones."""
        before = self.point
        if self._is_best_in(objective, held):
            return
        self._hold(held)
        try:
            self._improve(self._alone[objective])
        except _Unsolved:
            if self.point is before:
                self._driver.gate.caveats[TIE_UNSOLVED] = None
                return
        if not self._problem.is_linear and self._is_only_traded(objective, held, before):
            self.point = before

    def _is_best_in(self, objective: int, held: np.ndarray) -> bool:
        """Returns whether, by the multipliers, the objective gains only if a held one loses or a cap is passed."""
        point = self.point
        if len(self._problem.integers):  # multipliers say nothing of other plans
            return False
        sizes = yardstick(point.transformed)
        is_priced = point.weights[0] * sizes > _NEGLIGIBLE_SHARE * point.weights[0] @ sizes
        can_lose = is_priced & ~held & (self._caps - point.transformed[0] > _NEGLIGIBLE_SHARE * sizes)
        can_lose[objective] = False
        return bool(is_priced[objective] and not can_lose.any())

    def _is_only_traded(self, objective: int, held: np.ndarray, before: Points) -> bool:
        """Returns whether the gain since `before` was only bought with the caps' room, so that there was no tie."""
        weights = self.point.weights[0]
        values = self.point.transformed[0]
        room = (np.maximum(values, self._caps) - before.transformed[0])[held]
        gain = before.transformed[0, objective] - values[objective]
        has_same_plan = (self.point.x == before.x)[0, self._problem.integers].all()
        return bool(has_same_plan and weights[objective] * gain <= _TRADE_FACTOR * weights[held] @ room)

    def _improve(self, weights: np.ndarray, breaks_ties: bool = True) -> None:
        """Makes `point` the one with the least weights·F within the caps."""
        asked = CappedSum(weights, self._caps.copy(), self._count, self._start(weights), breaks_ties)
        self._count += 1
        self._driver.session.check_time()
        if self._shortcut is None:
            self._reduce(asked)
        elif not self._take_shortcut(self._shortcut, asked):
            self._reduce(asked)
            self._shortcut.note(asked, self.point)

    def _take_shortcut(self, shortcut: Shortcut, asked: CappedSum) -> bool:
        """Returns whether the shortcut has solved the subproblem. If it is stopped, its best point is kept."""
        try:
            is_solved = shortcut.solve(asked)
        except (OutOfTime, KeyboardInterrupt):
            self._keep_better(shortcut.best, asked.weights)
            raise
        if is_solved:
            self.point = shortcut.best
        return is_solved

    def _reduce(self, asked: CappedSum) -> None:
        """Solves the subproblem by a recipe. Raises `_Unsolved` if that gives no answer."""
        reduction = Reduction(self._driver, asked)
        try:
            if not reduction.solve():
                raise _Unsolved
        except Infeasible:
            if len(self.point) or (asked.caps < np.inf).any():  # the caps may be to blame
                raise _Unsolved from None
            raise
        except (_Unsolved, OutOfTime, KeyboardInterrupt):
            self._keep_better(reduction.point, asked.weights)
            raise
        self.point = reduction.point

    def _keep_better(self, found: Points, weights: np.ndarray) -> None:
        if len(found) and (not len(self.point) or found.transformed[0] @ weights < self.point.transformed[0] @ weights):
            self.point = found

    def _start(self, weights: np.ndarray) -> np.ndarray | None:
        """Returns a start: the latest point, or else the best point of an earlier front, or None."""
        if len(self.point):
            return self.point.x[0]
        if self._earlier is None:
            return None
        problem = self._problem
        x = self._earlier.starts.x
        values = problem.functions.values(problem.completed(np.nan_to_num(x)))[:, : problem.objectives]
        beyond = np.maximum(values - self._caps, 0.0) @ (1 / yardstick(values))
        return x[np.lexsort([values @ weights, beyond])[0]]
