"""Evidence that an objective is unbounded: a recession direction, or feasible points that fall ever farther.

A nonlinear model's direction changes no nonlinear term, as x = y in x + (x − y)². No run can show one: far along it
the slope is lost in the rounding errors of the walls.
"""

from dataclasses import replace

import numpy as np

from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.postfix import fold
from pyomo_mal.problem.problem import Problem
from pyomo_mal.tolerances import DUAL_TOLERANCE

ABYSS = -1e50  # no model's data lead to such a value
_UNSLOWED = 0.5  # of one fall: if the next is at least this, the falls add up to no limit in sight
_FLAT = 1e-14  # of its terms: any more curvature may well end the fall
_Sum = dict[int | None, np.ndarray]  # for each variable of some terms its coefficients; under None, their constants


def _linear_arguments(terms: Terms) -> list[_Sum]:
    """Gives sums in the terms' variables that the terms depend on alone."""
    assert terms.shape is not None
    ones = np.ones(len(terms))
    arguments: list[_Sum] = []
    variables: list[_Sum] = [{slot: ones} for slot in terms.shape.slots]
    if not isinstance(terms.shape.formula, str):
        return variables

    def apply(word: str, *parts: _Sum) -> _Sum:
        """An empty sum stands for a part that is not linear."""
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
    """A linear problem whose rays change no nonlinear term. New rows hold their arguments, and each form's gradient."""
    if problem.is_linear:
        return problem
    expansion, every = problem.expansion, np.arange(len(problem.expansion))
    squares = expansion.quadratic.renumbered(np.where((every < problem.objectives) & (every != objective), -1, every))
    keys, rows = np.unique((squares.rows * problem.columns + squares.columns).ravel(), return_inverse=True)
    parts, count = [(rows, np.tile(squares.coefficients, 2), squares.columns[::-1].ravel())], len(keys)
    for terms in expansion.nonlinear:
        for argument in _linear_arguments(terms):
            rows = count + np.arange(len(terms))
            parts += [(rows, entries, terms.columns[slot]) for slot, entries in argument.items() if slot is not None]
            count += len(terms) * (argument.keys() != {None})
    none, zeros = Terms.monomials([], [], [], []), np.zeros(count)
    held = Expansion(zeros, Terms.monomials(*map(np.concatenate, zip(*parts, strict=True))), none, ())
    return replace(
        problem,
        expansion=replace(expansion, quadratic=none, nonlinear=()).stack(held),
        row_lower=np.append(problem.row_lower, zeros),
        row_upper=np.append(problem.row_upper, zeros),
        auxiliary_rows=np.append(problem.auxiliary_rows, zeros > 0),
        definitions=(),
    )


def is_ray(problem: Problem, objective: int, direction: np.ndarray) -> bool:
    """Whether the objective falls along this direction, while no bound or constraint comes any nearer.

    With rational data the integers can follow the ray too (Meyer, 1974).
    """
    cancelled = DUAL_TOLERANCE if problem.is_linear else _FLAT
    problem = straight_part(problem, objective)
    linear, height = problem.expansion.linear, len(problem.expansion)
    parts = linear.coefficients * direction[linear.columns[0]]
    rates, terms = np.bincount(linear.rows, parts, height), np.bincount(linear.rows, np.abs(parts), height)
    rates = np.where(np.abs(rates) <= cancelled * terms, 0.0, rates)
    moves = np.append(direction, rates[problem.objectives :])
    ahead = np.where(
        moves > 0, np.append(problem.upper, problem.row_upper), np.append(problem.lower, problem.row_lower)
    )
    return bool(rates[objective] < 0 and np.isinf(ahead[moves != 0]).all())


def falls_without_limit(values: list[float]) -> bool:
    """Whether these values, of feasible points ever farther out, show a fall that does not slow down."""
    falls = -np.diff(values)
    return min(values, default=0.0) < ABYSS or (len(falls) > 1 and falls[-1] >= _UNSLOWED * falls[-2] > 0)


def values_apart(problem: Problem, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Evaluates these rows without the others, in whose sums an infinity would turn into NaN."""
    return Values(problem.expansion.select(rows), problem.columns).values(x, 0.0)


def is_feasible_far_out(problem: Problem, x: np.ndarray, tolerance: float) -> bool:
    """Whether one point is feasible. Among huge numbers a constraint can hold only relative to its terms."""
    functions, constraints = problem.functions, problem.objectives + np.arange(problem.constraints)
    rows, columns, entries = functions.jacobian(functions.derivatives(x[None])[0])
    sizes = np.nan_to_num(np.abs(entries[0] * x[columns]), posinf=0.0)
    terms = np.bincount(rows, sizes, len(problem.expansion))[constraints]
    g = values_apart(problem, constraints, x[None])[0]
    return bool((problem.excess(g, tolerance * terms) <= tolerance).all())
