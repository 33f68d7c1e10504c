"""The domains of roots, logarithms and inverse functions as constraints.

An optimum at the edge of a domain is stationary only with a multiplier for that edge, so the edge needs a row.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mal.problem.expansion import Expansion, Shape, Terms
from pyomo_mal.problem.functions import Functions
from pyomo_mal.problem.intervals import DOMAINS, Subexpression, tree_of
from pyomo_mal.problem.postfix import arity
from pyomo_mal.problem.problem import Problem


def with_domain_rows(problem: Problem) -> tuple[Problem, np.ndarray]:
    """Adds a row for each argument that the bounds let leave its domain. Also returns the row that each comes from."""
    sources = [np.empty(0, int)]
    for terms in problem.expansion.nonlinear:
        for argument, (low, high) in _limited_arguments(tree_of(terms, problem.lower, problem.upper)):
            may_leave = (argument.low < low) | (argument.high > high)
            if may_leave.any():
                problem = _with_rows(problem, argument, may_leave, low, high)
                sources.append(terms.rows[may_leave])
    return problem, np.concatenate(sources)


def _limited_arguments(node: Subexpression) -> Iterator[tuple[Subexpression, tuple[float, float]]]:
    """Yields each argument with its domain, but none in a branch, which need not have a value."""
    if node.word in DOMAINS and not node.arguments[0].is_constant:
        yield node.arguments[0], DOMAINS[node.word]
    for argument in node.arguments[:1] if arity(node.word) == 3 else node.arguments:
        yield from _limited_arguments(argument)


def _with_rows(problem: Problem, argument: Subexpression, marked: np.ndarray, low: float, high: float) -> Problem:
    """Returns the problem with the rows low ≤ argument ≤ high for the marked terms."""
    count = int(marked.sum())
    is_affine = _is_affine(argument)
    terms = replace(_as_terms(argument).taken(marked), rows=np.arange(count))
    rows = Expansion(np.zeros(count), Terms.monomials([], [], []), Terms.monomials([], [], [], []), (terms,))
    return replace(
        problem,
        expansion=problem.expansion.stack(_linearised(rows, problem.columns) if is_affine else rows).merged(),
        row_lower=np.append(problem.row_lower, np.full(count, low)),
        row_upper=np.append(problem.row_upper, np.full(count, high)),
        given_row_scale=np.append(problem.given_row_scale, np.full(count, np.nan)),
        auxiliary_rows=np.append(problem.auxiliary_rows, np.zeros(count, bool)),  # so that presolve can make bounds
        convex=problem.convex and is_affine,
    )


def _in_postfix_order(node: Subexpression) -> Iterator[Subexpression]:
    for argument in node.arguments:
        yield from _in_postfix_order(argument)
    yield node


def _as_terms(node: Subexpression) -> Terms:
    """Returns the subexpression as terms of its own shape, one in each row."""
    nodes = list(_in_postfix_order(node))
    count = len(node.low)
    leaves = [each.columns for each in nodes if each.columns is not None]
    variables = {id(columns): columns for columns in leaves}
    slots = tuple(list(variables).index(id(columns)) for columns in leaves)
    constants = np.reshape([each.low for each in nodes if each.word == "c"], (-1, count))
    shape = Shape(" ".join(each.word for each in nodes), slots)
    return Terms(np.arange(count), np.ones(count), np.array(list(variables.values())), constants, shape)


def _is_affine(node: Subexpression) -> bool:
    if node.word == "v" or node.is_constant:
        return True
    first = node.arguments[0]
    last = node.arguments[-1]
    is_scaled = (node.word == "*" and first.is_constant) or (node.word in ("*", "/") and last.is_constant)
    return (node.word == "+" or is_scaled) and _is_affine(first) and _is_affine(last)


def _linearised(rows: Expansion, columns: int) -> Expansion:
    """Returns affine rows with their formulas rewritten as linear terms."""
    functions = Functions(rows, columns)
    origin = np.zeros((1, columns))
    linear = Terms.monomials(functions.slope_rows, functions.derivatives(origin)[0][0], functions.slope_columns)
    return Expansion(functions.values(origin, 0.0)[0], linear, rows.quadratic, ())
