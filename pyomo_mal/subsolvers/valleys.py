"""Straight valleys of a nonlinear model, such as x = y in x + (x − y)², along which an objective falls without end.

No run can show one: far down the valley the slope is lost in the rounding errors of its walls.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.runner import Session
from pyomo_mal.subsolvers.lp_certificates import has_ray

_FLAT = 1e-14  # of its terms: any more curvature may well end the fall
_Sum = dict[int | None, np.ndarray]  # for each variable of some terms its coefficients; under None, their constants


def _linear_arguments(terms: Terms) -> Iterator[_Sum]:
    """Sums in the terms' variables that the terms depend on alone."""
    assert terms.shape is not None
    slots, constants, ones = iter(terms.shape.slots), iter(terms.constants), np.ones(len(terms))
    stack: list[_Sum] = []  # the top of the formula's stack, as far down as it is linear
    is_formula = isinstance(terms.shape.formula, str)
    for word in str(terms.shape.formula).split() if is_formula else ["v"] * len(terms.shape.slots):
        if word in ("v", "c"):
            stack.append({next(slots): ones} if word == "v" else {None: next(constants)})
        elif word == "+" and len(stack) > 1:
            left, right = stack.pop(), stack.pop()
            stack.append({slot: left.get(slot, 0 * ones) + right.get(slot, 0 * ones) for slot in left | right})
        elif word == "*" and len(stack) > 1 and stack[-1].keys() == {None}:
            factor = stack.pop()[None]
            stack[-1] = {slot: factor * entries for slot, entries in stack[-1].items()}
        else:
            yield from stack
            stack = []
    yield from stack


def straight_part(problem: Problem, objective: int) -> Problem:
    """A linear problem whose rays change no nonlinear term. New rows hold their arguments, and each form's gradient."""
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


def has_endless_valley(problem: Problem, objective: int, session: Session) -> bool:
    """With rational data the integers can follow the ray too (Meyer, 1974)."""
    if problem.is_linear:
        return has_ray(problem, objective, session)
    return has_ray(straight_part(problem, objective), objective, session, _FLAT)
