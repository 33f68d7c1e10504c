"""Solves the LP that is left of a linear model when its plan is held.

Unlike `mip/lp.py`, it scales as the MILP does, has no columns for the integers, and proves nothing by its multipliers.
"""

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
from pyomo_mal.tolerances import NEGLIGIBLE

_PRIMAL_TOLERANCE = 1e-9  # far below the MILP's, so that its points pass the gate
# Of its terms: what is left of a cost along a straight front must not set the scale of the others.
_CANCELLATION = 1e-10
_CONCLUSIVE = (ModelStatus.kOptimal, ModelStatus.kInfeasible, ModelStatus.kTimeLimit)


class PlanLp:
    """One LP that serves all plans and subproblems, so that each solve starts from the last basis.

    The integers are moved to the limits, where no big-M can multiply a tolerance.
    """

    def __init__(self, problem: Problem, model: LinearModel, feasibility_tol: float) -> None:
        self._problem = problem
        self._model = model
        self._tolerance = feasibility_tol
        self._free = free = continuous_columns(problem)
        self.has_continuous_variables = bool(free.any())
        self._span = np.full(problem.objectives, np.nan)
        self._highs: Highs | None = None
        if self.has_continuous_variables:
            units, typical = units_of(model.program.with_rows(model.costs, np.full(problem.objectives, np.inf)))
            self._units = units[free]
            matrix = scaling.scaled(model.program.matrix[:, free], columns=self._units)
            self._row_factors = scaling.row_factors(matrix, typical[free])
            self._matrix = scaling.scaled(matrix, self._row_factors)

    def _build(self, factors: np.ndarray) -> Highs:
        """Loads the LP. Its rows are the constraints, the objectives times `factors`, and those again less the max."""
        program = self._model.program
        free = self._free
        q = len(factors)
        rows = factors[:, None] * self._model.costs[:, free] * self._units
        blocks = [[self._matrix, None], [sparse.csr_array(rows), None], [rows, -np.ones((q, 1))]]
        matrix = sparse.block_array(blocks, format="csr")
        no_limit = np.full(len(program.row_lower) + 2 * q, np.inf)
        lower, upper = (np.append(bounds[free] / self._units, 0) for bounds in (program.lower, program.upper))
        highs = Highs(matrix, (-no_limit, no_limit), (lower, upper))
        highs.set(primal_feasibility_tolerance=_PRIMAL_TOLERANCE)
        return highs

    def forget(self) -> None:
        """Drops the basis, so that an answer does not depend on the jobs that this worker had before."""
        if self._highs is not None:
            self._highs.api.clearSolver()

    def solve(self, plans: np.ndarray, scalarisations: Sequence[Scalarisation], deadline: float) -> Points:
        """Returns the checked optimum of each plan that has one. `plans` have all columns, with integer values."""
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
                caps = values + NEGLIGIBLE * (np.abs(values) + asked.span)  # with room for rounding
                better = self._optimum(plan, weighted(1 / asked.span, asked.span, caps), deadline)
                point = checked(problem, better, self._tolerance) or point
            found.append(point)
        return checked(problem, Points.join(found), self._tolerance)

    def _optimum(self, plan: np.ndarray, asked: Scalarisation, deadline: float) -> Points:
        """Returns the unchecked optimum of one plan with its multipliers, or no point."""
        problem = self._problem
        model = self._model
        program = model.program
        free = self._free
        q = len(asked.weights)
        constraints = problem.constraints
        count = int(free.sum())  # also the index of the max's column
        scaled = scaled_scalarisation(model, asked)
        if self._highs is None or not np.array_equal(self._span, asked.span):
            self._highs = self._build(scaled.factors)
            self._span = asked.span
        api = self._highs.api

        held = np.where(free, 0.0, plan)
        taken = program.matrix @ held
        base = model.costs @ held + model.constants
        caps = scaled.factors * (asked.caps - base)
        tops = np.where(asked.in_max, scaled.factors * (asked.reference - base), np.inf)
        upper = np.concatenate([self._row_factors * (program.row_upper - taken), caps, tops])
        lower = np.append(self._row_factors * (program.row_lower - taken), np.full(2 * q, -np.inf))
        api.changeRowsBounds(len(upper), np.arange(len(upper)), lower, upper)
        for j, entry in enumerate(np.where(asked.in_max, scaled.max_entries, 1.0)):
            api.changeCoeff(constraints + q + j, count, -entry)
        max_bounds = (-np.inf, np.inf) if asked.in_max.any() else (0.0, 0.0)
        api.changeColBounds(count, *max_bounds)

        slopes = asked.weights @ model.costs[:, free]
        terms = asked.weights @ np.abs(model.costs[:, free])
        cost = np.append(
            scaled.scale * slopes * (np.abs(slopes) > _CANCELLATION * terms) * self._units, scaled.max_cost
        )
        factor = scaling.cost_factor(cost)
        api.changeColsCost(count + 1, np.arange(count + 1), factor * cost)
        if self._highs.run_or_restart(deadline, _CONCLUSIVE) != ModelStatus.kOptimal:
            return as_points(problem, plan[None][:0])

        solution = api.getSolution()
        point = as_points(problem, held[None])
        point.x[0, free] = np.clip(solution.col_value[:count] * self._units, program.lower[free], program.upper[free])
        prices = -np.array(solution.row_dual) / (factor * scaled.scale)
        point.y[0] = prices[:constraints] * self._row_factors
        point.weights[0] = asked.weights + scaled.factors * prices[constraints:].reshape(2, q).clip(0).sum(axis=0)
        return point
