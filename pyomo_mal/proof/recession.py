"""Evidence that an objective is unbounded: a recession direction, or feasible points that fall ever farther.

On a nonlinear model the direction must change no nonlinear term, as x = y does in x + (x − y)². It is found from the
formulas, since no run can show it: far along it, the slope is lost in the rounding errors of those terms.
"""

from dataclasses import replace

import numpy as np

from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.postfix import fold
from pyomo_mal.problem.problem import Problem
from pyomo_mal.tolerances import DUAL_TOLERANCE, SUM_ROUNDING

UNBOUNDED_VALUE = -1e50  # a lower value counts as minus infinity: no model's data lead to one
_LEAST_FALL_RATIO = 0.5  # if each fall is at least this share of the one before, they add up to no limit in sight
_Sum = dict[int | None, np.ndarray]  # for each variable of some terms its coefficients; under None, their constants


def _linear_arguments(terms: Terms) -> list[_Sum]:
    """Returns linear sums of the terms' variables, such that the terms depend on those sums alone."""
    assert terms.shape is not None
    ones = np.ones(len(terms))
    arguments: list[_Sum] = []
    variables: list[_Sum] = [{slot: ones} for slot in terms.shape.slots]
    if not isinstance(terms.shape.formula, str):
        return variables

    def apply(word: str, *parts: _Sum) -> _Sum:
        """Combines linear parts. Any other operation records its arguments, and returns an empty sum."""
        left, right = parts[0], parts[-1]
        if word == "+" and left and right:
            return {slot: left.get(slot, 0 * ones) + right.get(slot, 0 * ones) for slot in left | right}
        if word == "*" and left and right.keys() == {None}:
            return {slot: right[None] * entries for slot, entries in left.items()}
        arguments.extend(parts)
        return {}

    constants: list[_Sum] = [{None: values} for values in terms.constants]
    arguments.append(fold(terms.shape.formula, variables, constants, apply))
    return list(filter(None, arguments))


def straight_part(problem: Problem, objective: int) -> Problem:
    """Returns a linear problem whose rays change no nonlinear term of the constraints or of this objective.

    It has the problem's linear terms, and new rows that hold at zero the gradient of each quadratic form and the
    argument of each other nonlinear term.
    """
    if problem.is_linear:
        return problem
    expansion = problem.expansion
    every_row = np.arange(len(expansion))
    is_other_objective = (every_row < problem.objectives) & (every_row != objective)
    squares = expansion.quadratic.renumbered(np.where(is_other_objective, -1, every_row))
    # One new row for each pair of a quadratic form and a variable in it.
    pairs, rows = np.unique((squares.rows * problem.columns + squares.columns).ravel(), return_inverse=True)
    parts = [(rows, np.tile(squares.coefficients, 2), squares.columns[::-1].ravel())]
    count = len(pairs)
    for terms in expansion.nonlinear:
        for argument in _linear_arguments(terms):
            if argument.keys() == {None}:  # a constant
                continue
            rows = count + np.arange(len(terms))
            parts += [(rows, entries, terms.columns[slot]) for slot, entries in argument.items() if slot is not None]
            count += len(terms)
    no_terms = Terms.monomials([], [], [], [])
    zeros = np.zeros(count)
    new_terms = Terms.monomials(*map(np.concatenate, zip(*parts, strict=True)))
    new_rows = Expansion(zeros, new_terms, no_terms, ())
    return replace(
        problem,
        expansion=replace(expansion, quadratic=no_terms, nonlinear=()).stack(new_rows),
        row_lower=np.append(problem.row_lower, zeros),
        row_upper=np.append(problem.row_upper, zeros),
        auxiliary_rows=np.append(problem.auxiliary_rows, np.zeros(count, bool)),
        definitions=(),
    )


def is_ray(problem: Problem, objective: int, direction: np.ndarray) -> bool:
    """Returns whether the objective falls along this direction, while no bound or constraint comes any nearer.

    With rational data the integers can follow the ray too (Meyer, 1974).
    """
    # On a nonlinear model, any curvature beyond a rounding error may well end the fall.
    tolerance = DUAL_TOLERANCE if problem.is_linear else SUM_ROUNDING
    problem = straight_part(problem, objective)
    linear = problem.expansion.linear
    parts = linear.coefficients * direction[linear.columns[0]]
    rates = np.bincount(linear.rows, parts, len(problem.expansion))
    terms = np.bincount(linear.rows, np.abs(parts), len(problem.expansion))
    rates = np.where(np.abs(rates) <= tolerance * terms, 0.0, rates)
    moves = np.append(direction, rates[problem.objectives :])
    lower, upper = np.append(problem.lower, problem.row_lower), np.append(problem.upper, problem.row_upper)
    limits_ahead = np.where(moves > 0, upper, lower)[moves != 0]
    return bool(rates[objective] < 0 and np.isinf(limits_ahead).all())


def falls_without_limit(values: list[float]) -> bool:
    """Returns whether these values, of feasible points ever farther out, show a fall that does not slow down."""
    if min(values, default=0.0) < UNBOUNDED_VALUE:
        return True
    falls = -np.diff(values)
    return len(falls) > 1 and falls[-1] >= _LEAST_FALL_RATIO * falls[-2] > 0


def values_apart(problem: Problem, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Evaluates these rows without the others, in whose sums an infinity would turn into NaN."""
    return Values(problem.expansion.select(rows), problem.columns).values(x, 0.0)


def is_feasible_far_out(problem: Problem, x: np.ndarray, tolerance: float) -> bool:
    """Returns whether one point is feasible relative to each constraint's terms, as suits huge numbers."""
    functions = problem.functions
    constraints = problem.objectives + np.arange(problem.constraints)
    rows, columns, entries = functions.jacobian(functions.derivatives(x[None])[0])
    sizes = np.nan_to_num(np.abs(entries[0] * x[columns]), posinf=0.0)
    terms = np.bincount(rows, sizes, len(problem.expansion))[constraints]
    g = values_apart(problem, constraints, x[None])[0]
    return bool((problem.excess(g, tolerance * terms) <= tolerance).all())
