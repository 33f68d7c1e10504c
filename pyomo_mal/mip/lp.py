"""Solves the scalarisations of a plain LP by the simplex method, each from the basis of the last.

Ties are broken lexicographically on the optimal face, so every point is non-dominated.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyomo_mal.mip.highs import Highs, ModelStatus, rearranged
from pyomo_mal.mip.libraries import USE_HIGHS, Delegated
from pyomo_mal.mip.program import linear_part
from pyomo_mal.mip.scaling import equilibrium, power_of_two
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points, Status
from pyomo_mal.tolerances import NEGLIGIBLE, SUM_ROUNDING

_NO_LIMIT = 1e19  # a limit or bound of this size stands for infinity
_ACTIVE_DUAL = 1e-9  # of a typical cost: a larger dual holds its variable or row on the optimal face
_DUAL_DROP_TOLERANCE = 1e-13  # of a typical cost: a smaller dual is rounding error
_NEGLIGIBLE_WEIGHT = 1e-6  # of the largest weight, in typical costs: the dual tolerance may hide such an objective
_CONCLUSIVE = (ModelStatus.kOptimal, ModelStatus.kInfeasible, ModelStatus.kUnbounded, ModelStatus.kTimeLimit)
_PENALTY_RATIO = 2.0**20  # to a typical cost: a larger cost is a penalty
_CAP_SIZE_STEP = 2.0**10  # between the units of a cap's row. It is coarse, since each new row costs pivots
_TYPICAL_QUANTILE = 0.05  # of the costs. It is low, since most of them may be penalties
_WIDE_RATIO = 1e8  # between the largest and the smallest coefficient: the library's own scaling then falls short
_PRIMAL_SIMPLEX = 4  # HiGHS's number for that strategy
_USUAL_TOLERANCES = (1e-7, 1e-8)  # primal and dual
_STRICT_TOLERANCES = (1e-10, 1e-10)  # the least that HiGHS takes


@dataclass(frozen=True)
class Settings:
    """One way to set the library up for an LP."""

    balanced: bool  # by our own factors. The library's stop at 2²⁰, and it drops small entries before it applies them
    presolve: bool = True
    solver: str = "simplex"


def settings_to_try(problem: Problem) -> list[Settings]:
    """Returns the settings in the order in which they are tried, until one gives an answer that passes the gate."""
    linear = problem.expansion.linear
    sizes = np.abs(linear.coefficients[(linear.rows >= problem.objectives) & (linear.coefficients != 0)])
    is_wide = bool(len(sizes) and sizes.max() > _WIDE_RATIO * sizes.min())
    return [
        Settings(balanced=is_wide),
        Settings(balanced=not is_wide),
        Settings(balanced=is_wide, presolve=False),
        Settings(balanced=is_wide, solver="ipm"),
    ]


def small_unit(limits: np.ndarray) -> float:
    """Returns the typical limit if that is below one, and else one. The library's tolerances are absolute."""
    sizes = np.abs(limits[np.abs(limits) < _NO_LIMIT])
    sizes = sizes[sizes > SUM_ROUNDING * sizes.max(initial=1.0)]
    return float(power_of_two(min(float(np.median(sizes)), 1.0))) if len(sizes) else 1.0


def _typical_cost(costs: np.ndarray) -> float:
    """Returns a power of two near a low quantile of the costs that are not zero."""
    sizes = np.abs(costs[costs != 0])
    if not len(sizes):
        return 1.0
    rank = int(_TYPICAL_QUANTILE * len(sizes))
    return float(power_of_two(np.partition(sizes, rank)[rank]))


def cap_size(top: float, typical: float, dearest: float) -> float:
    """Returns the unit of the row of a cap at `top`.

    It is the typical cost, unless a penalty fills the cap: the row's dual would then be below the tolerance.
    """
    if dearest <= _PENALTY_RATIO * typical or abs(top) <= _PENALTY_RATIO * typical:
        return typical
    wanted = min(abs(top) / _CAP_SIZE_STEP, dearest)
    return typical * _CAP_SIZE_STEP ** math.floor(math.log(wanted / typical, _CAP_SIZE_STEP))


def _has_same_matrix(problem: Problem, other: Problem) -> bool:
    """Returns whether two problems have the same sizes and the same coefficients in their constraints."""
    sizes, entries = [], []
    for each in (problem, other):
        linear = each.expansion.linear
        own = linear.rows >= each.objectives
        sizes.append((each.objectives, each.constraints, each.columns))
        entries.append((linear.coefficients[own], linear.rows[own], linear.columns[0][own]))
    return sizes[0] == sizes[1] and all(map(np.array_equal, *entries))


class Basis(NamedTuple):
    """A simplex basis, with the layout of the rows that it belongs to."""

    statuses: Any  # the library's own record
    columns: int
    constraints: int
    capped: list[int]  # the objectives whose rows follow the constraints


@dataclass
class _Vertex:
    """An optimal vertex. Values are in the library's units, and duals in those of the weights, the columns' first."""

    values: np.ndarray
    duals: np.ndarray
    weights: np.ndarray
    cost_unit: float


class Lp:
    """A linear problem that is loaded once and solved for many scalarisations.

    The library's columns are x and then t, the value of a min-max. Its rows are the constraints and then a cap for
    each objective that has needed one. `status` is that of the last run, and `pivots` counts until it is reset.
    """

    def __init__(self, problem: Problem, settings: Settings, library: str = "auto") -> None:
        self.status = ModelStatus.kNotset
        self.pivots = 0
        matrix = linear_part(problem)
        q, n, m = problem.objectives, problem.columns, problem.constraints
        rows, columns = equilibrium(matrix) if settings.balanced and n else (np.ones(q + m), np.ones(n))
        limits = np.array([problem.row_lower, problem.row_upper]) - problem.expansion.constant[q:]
        bounds = np.array([problem.lower, problem.upper])
        unit = small_unit(np.hstack([bounds / columns, limits / rows[q:]]))
        self._row_size = rows[q:] * unit
        self._size = columns * unit
        self._take_objectives(problem)
        scaled = matrix[q:].copy()
        scaled.data *= self._size[scaled.indices] / np.repeat(self._row_size, np.diff(scaled.indptr))
        scaled.resize(m, n + 1)
        self._limits = self._limits_of(problem)
        kind = Highs if library in USE_HIGHS else partial(Delegated, library)
        self._highs = kind(scaled, tuple(self._limits[:, n + 1 :]), tuple(self._limits[:, : n + 1]))
        self._highs.set(solver=settings.solver, presolve="on" if settings.presolve else "off", infinite_cost=np.inf)
        self._strict: bool | None = None
        self._capped: list[int] = []  # the objectives that have a row, in the rows' order
        self._slant = np.zeros(q)  # minus the coefficient of t in each of those rows
        self._loaded_costs = np.zeros(n + 1)
        self.set_strict(False)

    def _limits_of(self, problem: Problem) -> np.ndarray:
        """Returns the scaled lower and upper limits of the columns and then of the rows, in the order of the duals."""
        rows = np.array([problem.row_lower, problem.row_upper]) - problem.expansion.constant[problem.objectives :]
        bounds = np.array([problem.lower, problem.upper])
        limits = np.hstack([bounds / self._size, np.zeros((2, 1)), rows / self._row_size])
        return np.where(np.abs(limits) < _NO_LIMIT, limits, np.copysign(np.inf, limits))

    def _take_objectives(self, problem: Problem) -> None:
        """Adopts the problem, and scales its objectives."""
        linear = problem.expansion.linear
        q, n = problem.objectives, problem.columns
        own = linear.rows < q
        places = linear.rows[own] * n + linear.columns[0, own]
        self.problem = problem
        self._objectives = np.bincount(places, linear.coefficients[own], q * n).reshape(q, n)
        self._costs = np.hstack([self._objectives * self._size, np.zeros((q, 1))])
        self._typical = np.array([_typical_cost(costs) for costs in self._costs])
        self._dearest = np.abs(self._costs).max(axis=1)
        self._cap_size = self._typical.copy()

    def turn_to(self, problem: Problem) -> None:
        """Switches to a problem that differs only in its objectives. No objective may have had a cap so far.

        The basis stays feasible, so the primal simplex method goes on from it.
        """
        self._take_objectives(problem)
        self._highs.set(simplex_strategy=_PRIMAL_SIMPLEX)

    def update(self, problem: Problem) -> bool:
        """Takes over a problem's costs, limits and bounds. Returns False, and does nothing, if its matrix differs."""
        if not _has_same_matrix(problem, self.problem):
            return False
        old_costs = self._costs
        cap_size = self._cap_size
        limits = self._limits_of(problem)
        self._take_objectives(problem)
        self._cap_size = cap_size
        limits = np.hstack([limits, self._limits[:, limits.shape[1] :]])
        self._change_limits((limits != self._limits).any(axis=0), limits)
        self._limits = limits
        if (self._costs != old_costs)[self._capped].any():  # the caps' rows hold the old costs, so they are made anew
            basis = self.basis()
            count = len(self._capped)
            self._highs.api.deleteRows(count, problem.constraints + np.arange(count))
            self._capped = []
            self._limits = limits[:, :-count]
            self.start_from(basis)
        return True

    def confine(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Gives these columns other bounds."""
        limits = np.array([lower, upper]) / self._size[columns]
        changed = (limits != self._limits[:, columns]).any(axis=0)
        self._limits[:, columns] = limits
        self._highs.api.changeColsBounds(int(changed.sum()), columns[changed], *limits[:, changed])

    def basis(self) -> Basis:
        return Basis(self._highs.api.getBasis(), self.problem.columns, self.problem.constraints, self._capped.copy())

    def start_from(self, basis: Basis, places: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        """Begins from the basis of a similar LP. `places` says where each column and constraint was there, or is −1."""
        missing = basis.capped[len(self._capped) :]
        if not basis.statuses.valid or self._capped + missing != basis.capped:
            return
        if max(missing, default=0) >= self.problem.objectives:
            return
        for j in missing:
            self._add_cap_row(j, self._typical[j])
        statuses = basis.statuses
        if places is not None:
            caps = basis.constraints + np.arange(len(basis.capped))
            columns = np.append(places[0], basis.columns)  # t is the last column
            statuses = rearranged(statuses, columns, np.append(places[1], caps))
        self._highs.api.setBasis(statuses)

    def set_strict(self, strict: bool) -> None:
        """Chooses the strict or the usual tolerances.

        A strict run goes on from the last basis, factored anew, which also sheds the errors of its updates.
        """
        if strict == self._strict:
            return
        self._strict = strict
        primal, dual = _STRICT_TOLERANCES if strict else _USUAL_TOLERANCES
        self._highs.set(primal_feasibility_tolerance=primal, dual_feasibility_tolerance=dual)
        if strict:
            basis = self._highs.api.getBasis()
            if basis.valid:
                self._highs.api.setBasis(basis)

    def forget_basis(self) -> None:
        """Makes the next run start from presolve, which is quicker if the optimum is far from the last vertex."""
        self._highs.api.clearSolver()

    def least(self, weights: np.ndarray, caps: np.ndarray, deadline: float, ties: np.ndarray | None = None) -> Points:
        """Minimises weights·F within the caps. `_solve` describes the result and `ties`."""
        self._set_caps(caps, np.zeros(len(caps)))
        return self._solve(weights, deadline, ties)

    def nearest(self, reference: np.ndarray, unit: np.ndarray, deadline: float) -> Points:
        """Minimises t subject to F ≤ reference + t·unit. A unit of zero makes a cap, and an infinite reference none."""
        self._set_caps(reference, np.where(reference < np.inf, unit, 0.0))
        return self._solve(None, deadline)

    def farkas_multipliers(self) -> Points:
        """Returns an infeasible LP's dual ray as the `y` and `weights` of a point, or no point if there is no ray."""
        n, q = self.problem.columns, self.problem.objectives
        if not self._highs.api.getDualRayExist()[1]:
            return self._points([])
        duals = np.append(np.zeros(n + 1), self._highs.api.getDualRay()[2])
        return self._points([_Vertex(np.zeros(n + 1), duals, np.zeros(q), 1.0)])

    def _set_caps(self, caps: np.ndarray, unit: np.ndarray) -> None:
        """Sets the objectives' rows to F ≤ caps + t·unit. If every unit is zero, t is fixed at zero."""
        api = self._highs.api
        n = self.problem.columns
        tops = caps - self.problem.expansion.constant[: len(caps)]
        self._provide_rows(tops)
        tops = tops / self._cap_size
        slant = unit / self._cap_size
        slant = slant / (slant.max() or 1.0)
        for row, j in enumerate(self._capped, self.problem.constraints):
            if tops[j] != self._limits[1, n + 1 + row]:
                self._limits[1, n + 1 + row] = tops[j]
                api.changeRowBounds(row, -np.inf, tops[j])
            if slant[j] != self._slant[j] and tops[j] < np.inf:
                self._slant[j] = slant[j]
                api.changeCoeff(row, n, -slant[j])
        reach = np.inf if slant.any() else 0.0
        if reach != self._limits[1, n]:
            self._limits[:, n] = -reach, reach
            api.changeColBounds(n, -reach, reach)

    def _provide_rows(self, tops: np.ndarray) -> None:
        """Adds a row for each finite top. An objective with a penalty gets a new one if its top needs another unit."""
        for j, top in enumerate(tops):
            size = cap_size(top, self._typical[j], self._dearest[j]) if top < np.inf else np.inf
            if j in self._capped and size != self._cap_size[j] and self._dearest[j] > _PENALTY_RATIO * self._typical[j]:
                row = self.problem.constraints + self._capped.index(j)
                self._highs.api.deleteRows(1, np.array([row]))
                self._limits = np.delete(self._limits, self.problem.columns + 1 + row, axis=1)
                self._capped.remove(j)
            if j not in self._capped and top < np.inf:
                self._add_cap_row(j, size)

    def _add_cap_row(self, objective: int, size: float) -> None:
        used = np.flatnonzero(self._costs[objective])
        self._highs.api.addRow(-np.inf, np.inf, len(used), used, self._costs[objective, used] / size)
        self._capped.append(objective)
        self._limits = np.hstack([self._limits, [[-np.inf], [np.inf]]])
        self._cap_size[objective] = size
        self._slant[objective] = 0.0

    def _vertex(self, weights: np.ndarray | None, deadline: float) -> _Vertex | None:
        """Minimises weights·F, or t if there are no weights. Returns None unless the LP is solved to optimality."""
        api = self._highs.api
        n = self.problem.columns
        if weights is None:
            costs = np.eye(1, n + 1, n)[0]
            unit = 1.0
        else:
            costs = weights @ self._costs
            unit = weights @ self._typical if np.count_nonzero(weights) == 1 else _typical_cost(costs)
        costs = costs / unit
        if not np.array_equal(costs, self._loaded_costs):
            self._loaded_costs = costs
            api.changeColsCost(n + 1, np.arange(n + 1), costs)
        self.status = self._highs.run_or_restart(deadline, _CONCLUSIVE)
        self.pivots += 1 + max(int(api.getInfoValue("simplex_iteration_count")[1]), 0)
        if self.status != ModelStatus.kOptimal:
            return None
        values, duals = self._highs.solution()
        duals[np.abs(duals) < _DUAL_DROP_TOLERANCE] = 0.0
        given = np.zeros(len(self._costs)) if weights is None else weights
        return _Vertex(values, duals * unit, given, unit)

    def _weights(self, vertex: _Vertex) -> np.ndarray:
        """Returns the weights for which the vertex is optimal without caps: a cap's dual adds to its objective's."""
        weights = vertex.weights.copy()
        duals = vertex.duals[len(vertex.duals) - len(self._capped) :]
        weights[self._capped] += np.maximum(-duals, 0.0) / self._cap_size[self._capped]
        return weights

    def _solve(self, weights: np.ndarray | None, deadline: float, ties: np.ndarray | None = None) -> Points:
        """Returns a non-dominated point with positive weights, or no point, and then `status` says why.

        If objectives without weight had to break a tie, the point follows once more with its first multipliers.
        `ties` names the objectives that are to break ties in their place.
        """
        first = self._vertex(weights, deadline)
        if first is None:
            return Points.none(self.problem.columns, self.problem.constraints, self.problem.objectives)
        if ties is None:
            influence = self._weights(first) * self._typical
            ties = np.flatnonzero((influence <= _NEGLIGIBLE_WEIGHT * influence.max()) & self._costs.any(axis=1))
        elif self._is_only_optimum(first):
            return self._points([first])
        if not len(ties):
            return self._points([first])
        best = self._break_ties(first, ties, deadline)
        return self._points([] if best is None else [best, first])

    def _is_only_optimum(self, vertex: _Vertex) -> bool:
        """Returns whether every non-basic column and row, t apart, has a dual, so that the optimum is unique."""
        has_dual = self._has_dual(vertex)
        has_dual[self.problem.columns] = False
        return bool(has_dual.sum() >= self.problem.columns)

    def _has_dual(self, vertex: _Vertex) -> np.ndarray:
        """Marks the columns and rows whose dual is not zero. A penalty that is paid leaves rounding errors in all."""
        rounding = NEGLIGIBLE * np.abs(vertex.duals[self.problem.columns + 1 :]).max(initial=0.0)
        return np.abs(vertex.duals) > _ACTIVE_DUAL * vertex.cost_unit + rounding

    def _break_ties(self, vertex: _Vertex, objectives: np.ndarray, deadline: float) -> _Vertex | None:
        """Minimises each of these objectives in turn, on the face where the earlier ones are optimal.

        The face is held by fixing what has a dual, which is exact where a cap at the best value is not.
        """
        held = np.zeros(len(vertex.duals), bool)
        latest = vertex
        try:
            for j in objectives:
                limit = np.where(latest.duals > 0, self._limits[0], self._limits[1])
                new = self._has_dual(latest) & np.isfinite(limit) & ~held
                new &= self._limits[0] < self._limits[1]
                self._change_limits(new, np.array([limit, limit]))
                held |= new
                found = self._vertex(np.eye(len(self._costs))[j], deadline)
                if found is None:
                    if self.status == ModelStatus.kInfeasible:  # the face holds the vertex, so this is no answer
                        self.status = ModelStatus.kUnknown
                    return None
                latest = found
                # The objective gets half the most weight that it can take before a dual of the face changes its sign.
                opposed = held & (vertex.duals * found.duals < 0)
                most = np.abs(vertex.duals[opposed] / found.duals[opposed]).min(initial=np.inf)
                share = min(most / 2, vertex.cost_unit / found.cost_unit)
                duals = vertex.duals + share * found.duals
                weights = vertex.weights + share * found.weights
                vertex = _Vertex(found.values, duals, weights, vertex.cost_unit)
            return vertex
        finally:
            self._change_limits(held, self._limits)

    def _change_limits(self, marked: np.ndarray, limits: np.ndarray) -> None:
        """Gives the marked columns and rows these limits in the library. `_limits` stays as it is."""
        api = self._highs.api
        width = self.problem.columns + 1
        places = np.flatnonzero(marked)
        columns = places[places < width]
        rows = places[places >= width]
        if len(columns):
            api.changeColsBounds(len(columns), columns, *limits[:, columns])
        if len(rows):
            api.changeRowsBounds(len(rows), rows - width, *limits[:, rows])

    def _points(self, vertices: list[_Vertex]) -> Points:
        """Returns a point with the multipliers of each vertex. All have the x of the first."""
        problem = self.problem
        count = len(vertices)
        n = problem.columns
        if not count:
            return Points.none(n, problem.constraints, problem.objectives)
        x = np.clip(vertices[0].values[:n] * self._size, problem.lower, problem.upper)
        transformed = self._objectives @ x + problem.expansion.constant[: problem.objectives]
        y = np.array([-vertex.duals[n + 1 : n + 1 + problem.constraints] / self._row_size for vertex in vertices])
        weights = np.array([self._weights(vertex) for vertex in vertices])
        zeros = np.zeros(count)
        x = np.repeat(x[None], count, axis=0)
        transformed = np.repeat(transformed[None], count, axis=0)
        return Points(x, y, weights, transformed, zeros, zeros.copy(), np.full(count, Status.SOLVED), zeros.astype(int))
