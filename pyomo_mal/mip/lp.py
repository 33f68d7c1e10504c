"""A linear problem's scalarisations, solved one after another from the last basis."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_mal.mip.highs import Highs, ModelStatus, rearranged
from pyomo_mal.mip.libraries import USE_HIGHS, Delegated
from pyomo_mal.mip.scaling import equilibrium
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points, Status
from pyomo_mal.tolerances import SUM_ROUNDING

_NO_LIMIT = 1e19
_PRICED = 1e-9  # beside a typical cost: a larger dual holds its variable or row on the optimal face
_SPECK = 1e-13  # and a smaller one is rounding
_CANCELLED = 1e-12  # of the largest dual of a row: what rounding leaves where a penalty is being paid
_WEIGHTLESS = 1e-6  # of the largest weight, in typical costs: the dual tolerance may hide such an objective
_ANSWERS = (ModelStatus.kOptimal, ModelStatus.kInfeasible, ModelStatus.kUnbounded, ModelStatus.kTimeLimit)
_PENALTY = 2.0**20  # typical costs
_SIZE_STEP = 2.0**10  # coarse, since each new row costs pivots
_CHEAP = 0.05
_WIDE = 1e8  # between the largest and the smallest coefficient: the library's own scaling then falls short
_PRIMAL = 4  # HiGHS's number for the primal simplex method
_TOLERANCES = {False: (1e-7, 1e-8), True: (1e-10, 1e-10)}  # primal and dual; the strict ones are HiGHS's least


@dataclass(frozen=True)
class Settings:
    balanced: bool  # by our own factors. The library's stop at 2²⁰, and it drops small entries before it applies them
    presolve: bool = True
    solver: str = "simplex"


def settings_to_try(problem: Problem) -> list[Settings]:
    linear = problem.expansion.linear
    sizes = np.abs(linear.coefficients[(linear.rows >= problem.objectives) & (linear.coefficients != 0)])
    first = bool(len(sizes) and sizes.max() > _WIDE * sizes.min())
    return [Settings(first), Settings(not first), Settings(first, presolve=False), Settings(first, solver="ipm")]


def matrix_of(problem: Problem) -> sparse.csr_array:
    """The objectives' and constraints' coefficients."""
    linear, shape = problem.expansion.linear, (len(problem.expansion), problem.columns)
    matrix = sparse.csr_array((linear.coefficients, (linear.rows, linear.columns[0])), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _power_of_two(factor: float) -> float:
    """Such a factor adds no rounding error."""
    return 2.0 ** round(math.log2(factor))


def small_unit(limits: np.ndarray) -> float:
    """The typical limit if that is below one, since the library's tolerances are absolute."""
    sizes = np.abs(limits[np.abs(limits) < _NO_LIMIT])
    sizes = sizes[sizes > SUM_ROUNDING * sizes.max(initial=1.0)]
    return _power_of_two(min(float(np.median(sizes)), 1.0)) if len(sizes) else 1.0


def _typical(costs: np.ndarray) -> float:
    """A small one of the costs that are not zero. Penalties must not set it, though they may be the most."""
    sizes = np.abs(costs[costs != 0])
    return _power_of_two(np.partition(sizes, k := int(_CHEAP * len(sizes)))[k]) if len(sizes) else 1.0


def cap_size(top: float, typical: float, dearest: float) -> float:
    """The unit of a cap's row. In ordinary costs, a cap that a penalty fills would have a dual below the tolerance."""
    if dearest <= _PENALTY * typical or abs(top) <= _PENALTY * typical:
        return typical
    return typical * _SIZE_STEP ** math.floor(math.log(min(abs(top) / _SIZE_STEP, dearest) / typical, _SIZE_STEP))


def _has_same_matrix(problem: Problem, other: Problem) -> bool:
    """That of the constraints."""
    sizes, entries = [], []
    for each in (problem, other):
        linear = each.expansion.linear
        own = linear.rows >= each.objectives
        sizes.append((each.objectives, each.constraints, each.columns))
        entries.append((linear.coefficients[own], linear.rows[own], linear.columns[0][own]))
    return sizes[0] == sizes[1] and all(map(np.array_equal, *entries))


class Basis(NamedTuple):
    statuses: Any  # the library's own record
    constraints: int
    capped: list[int]  # the objectives whose rows follow the constraints


@dataclass
class _Vertex:
    """In the library's units. Duals are in those of the weights, and those of the rows come after the columns'."""

    values: np.ndarray
    duals: np.ndarray
    weights: np.ndarray
    cost_unit: float


class Lp:
    """The library's columns are x and then t. Its rows are the constraints and then, once they are needed, caps."""

    def __init__(self, problem: Problem, settings: Settings, library: str = "auto") -> None:
        self.status, self.pivots = ModelStatus.kNotset, 0
        matrix, q, n, m = matrix_of(problem), problem.objectives, problem.columns, problem.constraints
        rows, columns = equilibrium(matrix) if settings.balanced and n else (np.ones(q + m), np.ones(n))
        limits = np.array([problem.row_lower, problem.row_upper]) - problem.expansion.constant[q:]
        bounds = np.array([problem.lower, problem.upper])
        unit = small_unit(np.hstack([bounds / columns, limits / rows[q:]]))
        self._row_size, self._size = rows[q:] * unit, columns * unit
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
        self._posed = np.zeros(n + 1)
        self.set_strict(False)

    def _limits_of(self, problem: Problem) -> np.ndarray:
        """One table for the columns and then the rows, as with the duals."""
        rows = np.array([problem.row_lower, problem.row_upper]) - problem.expansion.constant[problem.objectives :]
        bounds = np.array([problem.lower, problem.upper])
        limits = np.hstack([bounds / self._size, np.zeros((2, 1)), rows / self._row_size])
        return np.where(np.abs(limits) < _NO_LIMIT, limits, np.copysign(np.inf, limits))

    def _take_objectives(self, problem: Problem) -> None:
        linear, q, n = problem.expansion.linear, problem.objectives, problem.columns
        own = linear.rows < q
        places = linear.rows[own] * n + linear.columns[0, own]
        self.problem, self._objectives = problem, np.bincount(places, linear.coefficients[own], q * n).reshape(q, n)
        self._costs = np.hstack([self._objectives * self._size, np.zeros((q, 1))])
        self._typical = np.array([_typical(costs) for costs in self._costs])
        self._dearest, self._cap_size = np.abs(self._costs).max(axis=1), self._typical.copy()

    def turn_to(self, problem: Problem) -> None:
        """One that differs in its objectives alone, of which none has had a cap. The basis stays feasible."""
        self._take_objectives(problem)
        self._highs.set(simplex_strategy=_PRIMAL)

    def update(self, problem: Problem) -> bool:
        """Takes a problem's costs, limits and bounds, if the matrix of its constraints is the one that is loaded."""
        if not _has_same_matrix(problem, self.problem):
            return False
        before, cap_size, limits = self._costs, self._cap_size, self._limits_of(problem)
        self._take_objectives(problem)
        self._cap_size = cap_size
        limits = np.hstack([limits, self._limits[:, limits.shape[1] :]])
        self._change_limits((limits != self._limits).any(axis=0), limits)
        self._limits = limits
        if (self._costs != before)[self._capped].any():
            basis, count = self.basis(), len(self._capped)
            self._highs.api.deleteRows(count, problem.constraints + np.arange(count))
            self._capped, self._limits = [], limits[:, :-count]
            self.start_from(basis)
        return True

    def confine(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Gives these columns other bounds."""
        limits = np.array([lower, upper]) / self._size[columns]
        changed = (limits != self._limits[:, columns]).any(axis=0)
        self._limits[:, columns] = limits
        self._highs.api.changeColsBounds(int(changed.sum()), columns[changed], *limits[:, changed])

    def basis(self) -> Basis:
        return Basis(self._highs.api.getBasis(), self.problem.constraints, self._capped.copy())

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
            columns = np.append(places[0], len(statuses.col_status) - 1)
            statuses = rearranged(statuses, columns, np.append(places[1], caps))
        self._highs.api.setBasis(statuses)

    def set_strict(self, strict: bool) -> None:
        """A strict run goes on from the last basis, factored anew, which also sheds the errors of its updates."""
        if strict != self._strict:
            self._strict, (primal, dual), api = strict, _TOLERANCES[strict], self._highs.api
            self._highs.set(primal_feasibility_tolerance=primal, dual_feasibility_tolerance=dual)
            if strict and (basis := api.getBasis()).valid:
                api.setBasis(basis)

    def forget_basis(self) -> None:
        """Far from the last vertex, a presolved start is the quicker one."""
        self._highs.api.clearSolver()

    def least(self, weights: np.ndarray, caps: np.ndarray, deadline: float, ties: np.ndarray | None = None) -> Points:
        """The least weights·F within the caps: see `_solved` for the result."""
        self._set_caps(caps, np.zeros(len(caps)))
        return self._solved(weights, deadline, ties)

    def nearest(self, reference: np.ndarray, unit: np.ndarray, deadline: float) -> Points:
        """The least t with F ≤ reference + t·unit. A unit of zero makes a cap, and an infinite reference none."""
        self._set_caps(reference, np.where(reference < np.inf, unit, 0.0))
        return self._solved(None, deadline)

    def farkas_multipliers(self) -> Points:
        """After an infeasible LP: the library's evidence as the `y` and `weights` of a point, if it has any."""
        n, q = self.problem.columns, self.problem.objectives
        if not self._highs.api.getDualRayExist()[1]:
            return self._points([])
        duals = np.append(np.zeros(n + 1), self._highs.api.getDualRay()[2])
        return self._points([_Vertex(np.zeros(n + 1), duals, np.zeros(q), 1.0)])

    def _set_caps(self, caps: np.ndarray, unit: np.ndarray) -> None:
        api, n, tops = self._highs.api, self.problem.columns, caps - self.problem.expansion.constant[: len(caps)]
        self._provide_rows(tops)
        tops, slant = tops / self._cap_size, unit / self._cap_size
        slant = slant / (slant.max() or 1.0)
        for row, j in enumerate(self._capped, self.problem.constraints):
            if tops[j] != self._limits[1, n + 1 + row]:
                self._limits[1, n + 1 + row] = tops[j]
                api.changeRowBounds(row, -np.inf, tops[j])
            if slant[j] != self._slant[j] and tops[j] < np.inf:
                self._slant[j] = slant[j]
                api.changeCoeff(row, n, -slant[j])
        if (reach := np.inf if slant.any() else 0.0) != self._limits[1, n]:
            self._limits[:, n] = -reach, reach
            api.changeColBounds(n, -reach, reach)

    def _provide_rows(self, tops: np.ndarray) -> None:
        """A row for each finite top. That of an objective with a penalty lasts only while its size suits the top."""
        api, first = self._highs.api, self.problem.constraints
        for j, top in enumerate(tops):
            size = cap_size(top, self._typical[j], self._dearest[j]) if top < np.inf else np.inf
            if j in self._capped and size != self._cap_size[j] and self._dearest[j] > _PENALTY * self._typical[j]:
                api.deleteRows(1, np.array([row := first + self._capped.index(j)]))
                self._limits = np.delete(self._limits, self.problem.columns + 1 + row, axis=1)
                self._capped.remove(j)
            if j not in self._capped and top < np.inf:
                self._add_cap_row(j, size)

    def _add_cap_row(self, objective: int, size: float) -> None:
        used = np.flatnonzero(self._costs[objective])
        self._highs.api.addRow(-np.inf, np.inf, len(used), used, self._costs[objective, used] / size)
        self._capped.append(objective)
        self._limits = np.hstack([self._limits, [[-np.inf], [np.inf]]])
        self._cap_size[objective], self._slant[objective] = size, 0.0

    def _vertex(self, weights: np.ndarray | None, deadline: float) -> _Vertex | None:
        """The least weights·F; without weights the least t."""
        api, n = self._highs.api, self.problem.columns
        costs = np.eye(1, n + 1, n)[0] if weights is None else weights @ self._costs
        counted = np.flatnonzero(() if weights is None else weights)
        unit = (weights @ self._typical if len(counted) == 1 else _typical(costs)) if weights is not None else 1.0
        if not np.array_equal(costs := costs / unit, self._posed):
            self._posed = costs
            api.changeColsCost(n + 1, np.arange(n + 1), costs)
        self.status = self._highs.run(deadline)
        if self.status not in _ANSWERS:  # a basis that suited other costs may be too ill-conditioned for these
            self.forget_basis()
            self.status = self._highs.run(deadline)
        self.pivots += 1 + max(int(api.getInfoValue("simplex_iteration_count")[1]), 0)
        if self.status != ModelStatus.kOptimal:
            return None
        values, duals = self._highs.solution()
        duals[np.abs(duals) < _SPECK] = 0.0
        given = np.zeros(len(self._costs)) if weights is None else weights
        return _Vertex(values, duals * unit, given, unit)

    def _weights(self, vertex: _Vertex) -> np.ndarray:
        """A cap's dual is more weight on its objective."""
        weights, duals = vertex.weights.copy(), vertex.duals[len(vertex.duals) - len(self._capped) :]
        weights[self._capped] += np.maximum(-duals, 0.0) / self._cap_size[self._capped]
        return weights

    def _solved(self, weights: np.ndarray | None, deadline: float, ties: np.ndarray | None = None) -> Points:
        """No point, and `status` says why; or a non-dominated one, with positive weights.

        If objectives without weight had to break a tie, the point follows once more with its first multipliers.
        `ties` names the objectives that are to break ties in their place.
        """
        if (first := self._vertex(weights, deadline)) is None:
            return Points.none(self.problem.columns, self.problem.constraints, self.problem.objectives)
        if ties is None:
            felt = self._weights(first) * self._typical
            ties = np.flatnonzero((felt <= _WEIGHTLESS * felt.max()) & self._costs.any(axis=1))
        elif self._is_only_optimum(first):
            return self._points([first])
        if not len(ties):
            return self._points([first])
        best = self._broken_ties(first, ties, deadline)
        return self._points([] if best is None else [best, first])

    def _is_only_optimum(self, vertex: _Vertex) -> bool:
        """Whether so many columns and rows have a price that they are all the non-basic ones, t apart."""
        is_priced = self._is_priced(vertex)
        is_priced[self.problem.columns] = False
        return bool(is_priced.sum() >= self.problem.columns)

    def _is_priced(self, vertex: _Vertex) -> np.ndarray:
        rounding = _CANCELLED * np.abs(vertex.duals[self.problem.columns + 1 :]).max(initial=0.0)
        return np.abs(vertex.duals) > _PRICED * vertex.cost_unit + rounding

    def _broken_ties(self, vertex: _Vertex, objectives: np.ndarray, deadline: float) -> _Vertex | None:
        """Each of these objectives in turn, on the face where the earlier ones are optimal.

        The face is held by fixing what has a dual, which is exact where a cap at the best value is not.
        """
        held, latest = np.zeros(len(vertex.duals), bool), vertex
        try:
            for j in objectives:
                limit = np.where(latest.duals > 0, self._limits[0], self._limits[1])
                new = self._is_priced(latest) & np.isfinite(limit) & ~held
                new &= self._limits[0] < self._limits[1]
                self._change_limits(new, np.array([limit, limit]))
                held |= new
                if (found := self._vertex(np.eye(len(self._costs))[j], deadline)) is None:
                    if self.status == ModelStatus.kInfeasible:  # the face holds the vertex, so this is no answer
                        self.status = ModelStatus.kUnknown
                    return None
                # Half the most weight that it can take before a dual of the face changes its sign.
                latest, opposed = found, held & (vertex.duals * found.duals < 0)
                most = np.abs(vertex.duals[opposed] / found.duals[opposed]).min(initial=np.inf)
                share = min(most / 2, vertex.cost_unit / found.cost_unit)
                duals, weights = vertex.duals + share * found.duals, vertex.weights + share * found.weights
                vertex = _Vertex(found.values, duals, weights, vertex.cost_unit)
            return vertex
        finally:
            self._change_limits(held, self._limits)

    def _change_limits(self, marked: np.ndarray, limits: np.ndarray) -> None:
        api, width, places = self._highs.api, self.problem.columns + 1, np.flatnonzero(marked)
        columns, rows = places[places < width], places[places >= width]
        api.changeColsBounds(len(columns), columns, *limits[:, columns])
        api.changeRowsBounds(len(rows), rows - width, *limits[:, rows])

    def _points(self, vertices: list[_Vertex]) -> Points:
        """All at the place of the first."""
        problem, count, n = self.problem, len(vertices), self.problem.columns
        if not count:
            return Points.none(n, problem.constraints, problem.objectives)
        x = np.clip(vertices[0].values[:n] * self._size, problem.lower, problem.upper)
        transformed = self._objectives @ x + problem.expansion.constant[: problem.objectives]
        y = np.array([-vertex.duals[n + 1 : n + 1 + problem.constraints] / self._row_size for vertex in vertices])
        weights, zeros = np.array([self._weights(vertex) for vertex in vertices]), np.zeros(count)
        x, transformed = np.repeat(x[None], count, axis=0), np.repeat(transformed[None], count, axis=0)
        return Points(x, y, weights, transformed, zeros, zeros.copy(), np.full(count, Status.SOLVED), zeros.astype(int))
