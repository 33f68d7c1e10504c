"""Solves a translated linear model with SciPy, so that a reformulation is tested apart from our own search."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.boolean_var import BooleanVarData
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.modeling.test_derivatives import translated


def optimum(model, relaxed=False):
    """The best value of the model's one objective, with its point written into the model; None if infeasible."""
    translation = translated(model)
    problem, linear = translation.problem, translation.problem.expansion.linear
    assert not len(problem.expansion.quadratic) and not problem.expansion.nonlinear, "not linear"
    shape, constant = (len(problem.expansion), problem.columns), problem.expansion.constant
    matrix = sparse.csr_matrix((linear.coefficients, (linear.rows, linear.columns[0])), shape)
    rows = LinearConstraint(matrix[1:], problem.row_lower - constant[1:], problem.row_upper - constant[1:])
    is_integer = np.isin(np.arange(problem.columns), [] if relaxed else problem.integers)

    def solve(lower, upper, **options):
        return milp(matrix[0].toarray()[0], constraints=rows, bounds=Bounds(lower, upper), **options)

    found = solve(problem.lower, problem.upper, integrality=is_integer, options={"mip_rel_gap": 0})
    if found.status == 2:
        return None
    assert found.status == 0, found.message
    if relaxed:
        return translation.goals[0].sense * (found.fun + constant[0])
    held = solve(*(np.where(is_integer, found.x.round(), bound) for bound in (problem.lower, problem.upper)))
    x = translation.exact((held if held.success else found).x[None])
    for variable, value in zip(translation.variables, x[0, translation.columns].tolist(), strict=True):
        variable.set_value(value > 0.5 if isinstance(variable, BooleanVarData) else value, skip_validation=True)
    return translation.goals[0].sense * problem.functions.values(x, 0.0)[0, 0]


def holds(constraint, tolerance=1e-6):
    body = pyo.value(constraint.body)
    return (constraint.lb is None or body >= constraint.lb - tolerance) and (
        constraint.ub is None or body <= constraint.ub + tolerance
    )


def dot(numbers, variables):
    return sum(float(number) * variable for number, variable in zip(numbers, variables, strict=True))
