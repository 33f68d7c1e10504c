"""The continuous part of a linear model, with its plan held."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_mal.mip import scaling
from pyomo_mal.mip.highs import Highs, ModelStatus
from pyomo_mal.mip.scaled_relaxation import units_of
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation, weighted
from pyomo_mal.relaxation.linear_rows import LinearModel, scaled_scalarisation
from pyomo_mal.subsolvers.plans import as_points, checked, continuous_columns

_FEASIBLE = 1e-9
_CANCELLED = 1e-10  # of its terms: what is left of a cost along a straight front must not set the scale of the others
_TIE = 1e-12  # of an objective's value and range: room for rounding when it is capped at its own value


class PlanLp:
    """One LP serves all plans and subproblems, so each solve starts from the last basis.

    The integers are moved to the limits, where no big-M can multiply a tolerance.
    """

    def __init__(self, problem: Problem, model: LinearModel, feasibility_tol: float) -> None:
        self._problem, self._model, self._tolerance = problem, model, feasibility_tol
        self._free = free = continuous_columns(problem)
        self.has_continuous_variables = bool(free.any())
        self._span = np.full(problem.objectives, np.nan)
        self._highs: Highs | None = None
        if self.has_continuous_variables:
            units, typical = units_of(model.program.with_rows(model.costs, np.full(problem.objectives, np.inf)))
            self._units, matrix = units[free], scaling.scaled(model.program.matrix[:, free], columns=units[free])
            self._row_factors = scaling.row_factors(matrix, typical[free])
            self._matrix = scaling.scaled(matrix, self._row_factors)

    def _build(self, factors: np.ndarray) -> Highs:
        """The rows are the constraints, the objectives times `factors`, and those again less the max."""
        program, free, q = self._model.program, self._free, len(factors)
        rows = factors[:, None] * self._model.costs[:, free] * self._units
        blocks = [[self._matrix, None], [sparse.csr_array(rows), None], [rows, -np.ones((q, 1))]]
        matrix, none = sparse.block_array(blocks, format="csr"), np.full(len(program.row_lower) + 2 * q, np.inf)
        lower, upper = (np.append(bounds[free] / self._units, 0) for bounds in (program.lower, program.upper))
        highs = Highs(matrix, (-none, none), (lower, upper))
        highs.set(primal_feasibility_tolerance=_FEASIBLE)
        return highs

    def forget(self) -> None:
        """So that an answer does not depend on the jobs that this worker had before."""
        if self._highs is not None:
            self._highs.api.clearSolver()

    def solve(self, plans: np.ndarray, scalarisations: Sequence[Scalarisation], deadline: float) -> Points:
        """The checked, best point of each plan that has one. `plans` are rows of all columns, with whole integers."""
        problem = self._problem
        if not len(plans):
            return as_points(problem, plans)
        plans = np.clip(plans, self._model.program.lower, self._model.program.upper) + 0.0
        if not self.has_continuous_variables:
            return checked(problem, as_points(problem, plans), self._tolerance)
        found = [as_points(problem, plans[:0])]
        for plan, asked in zip(plans, scalarisations, strict=True):
            point = self._optimum(plan, asked, deadline)
            if len(point) and not asked.weights.all():  # an objective without weight may yet gain for free
                values = self._model.costs @ point.x[0] + self._model.constants
                caps = values + _TIE * (np.abs(values) + asked.span)
                better = self._optimum(plan, weighted(1 / asked.span, asked.span, caps), deadline)
                point = checked(problem, better, self._tolerance) or point
            found.append(point)
        return checked(problem, Points.join(found), self._tolerance)

    def _optimum(self, plan: np.ndarray, asked: Scalarisation, deadline: float) -> Points:
        problem, model, free, q = self._problem, self._model, self._free, len(asked.weights)
        scaled, held, count = scaled_scalarisation(model, asked), np.where(free, 0.0, plan), int(free.sum())
        if self._highs is None or not np.array_equal(self._span, asked.span):
            self._highs, self._span = self._build(scaled.factors), asked.span
        api, program, constraints = self._highs.api, model.program, problem.constraints
        taken, base = program.matrix @ held, model.costs @ held + model.constants
        caps, tops = (scaled.factors * (limit - base) for limit in (asked.caps, asked.reference))
        upper = np.concatenate(
            [self._row_factors * (program.row_upper - taken), caps, np.where(asked.in_max, tops, np.inf)]
        )
        lower = np.append(self._row_factors * (program.row_lower - taken), np.full(2 * q, -np.inf))
        api.changeRowsBounds(len(upper), np.arange(len(upper)), lower, upper)
        for j, entry in enumerate(np.where(asked.in_max, scaled.max_entries, 1.0)):
            api.changeCoeff(constraints + q + j, count, -entry)
        api.changeColBounds(count, *((-np.inf, np.inf) if asked.in_max.any() else (0.0, 0.0)))
        slopes, terms = asked.weights @ model.costs[:, free], asked.weights @ np.abs(model.costs[:, free])
        cost = np.append(scaled.scale * slopes * (np.abs(slopes) > _CANCELLED * terms) * self._units, scaled.max_cost)
        factor = scaling.cost_factor(cost)
        api.changeColsCost(count + 1, np.arange(count + 1), factor * cost)
        status = self._highs.run(deadline)
        if status not in (ModelStatus.kOptimal, ModelStatus.kInfeasible, ModelStatus.kTimeLimit):
            api.clearSolver()  # the last basis may be too ill-conditioned for this plan
            status = self._highs.run(deadline)
        if status != ModelStatus.kOptimal:
            return as_points(problem, plan[None][:0])
        solution, point = api.getSolution(), as_points(problem, held[None])
        point.x[0, free] = np.clip(solution.col_value[:count] * self._units, program.lower[free], program.upper[free])
        prices = -np.array(solution.row_dual) / (factor * scaled.scale)
        point.y[0] = prices[:constraints] * self._row_factors
        point.weights[0] = asked.weights + scaled.factors * prices[constraints:].reshape(2, q).clip(0).sum(axis=0)
        return point
