"""Equalities among numbers so large that the order of a sum decides whether they hold.

`cost == sum(...)` near 1e10 is out by 1e-5 when it is added up in another order. So such a row is evaluated as
Pyomo will evaluate it, and its largest term takes up the difference.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import StreamBasedExpressionVisitor, value

from pyomo_mal.modeling.translate import Translation

_SWEEPS = 4


def evaluate(expression: Any, x: np.ndarray, column_of: dict[int, int]) -> np.ndarray:
    """Pyomo's value of the expression at each point, to the last bit, without a change to the model."""

    def leaf(_: Any, node: Any, __: int) -> tuple[bool, Sequence | None]:
        if id(node) in column_of:
            return False, x[:, column_of[id(node)]].tolist()
        if type(node) in native_types or not node.is_potentially_variable() or not node.is_expression_type():
            return False, [value(node)] * len(x)
        return True, None

    def operation(node: Any, arguments: list) -> list:
        return [node._apply_operation(each) for each in zip(*arguments, strict=True)]

    walker = StreamBasedExpressionVisitor(
        initializeWalker=lambda root: leaf(None, root, 0), beforeChild=leaf, exitNode=operation
    )
    return np.array(walker.walk_expression(expression), float)


def settle(translation: Translation, x: np.ndarray, g: np.ndarray, tolerance: float) -> None:
    """Changes the points x by rounding errors, and their constraints' values g to match."""
    problem, count = translation.problem, len(translation.constraints)
    linear, q, size = problem.expansion.linear, problem.objectives, np.abs(x).max(axis=0)
    noise = problem.rounding(size[None])[0, :count] / np.maximum(1, np.abs(problem.row_lower[:count]))
    rows = np.flatnonzero(noise > tolerance / 2)
    if not len(rows):
        return
    column_of = dict(zip(map(id, translation.variables), translation.columns.tolist(), strict=True))
    terms = np.flatnonzero(np.isin(linear.rows, q + rows) & np.isin(linear.columns[0], translation.columns))
    # A variable that the row defines can take any value, where a product with a coefficient skips some.
    is_total = np.isin(linear.columns[0], [column for column, _ in problem.objective_variables])
    terms = terms[np.argsort((np.abs(linear.coefficients * size[linear.columns[0]]) * (1 + is_total))[terms])]
    largest = dict(zip((linear.rows[terms] - q).tolist(), terms, strict=True))
    for sweep in range(_SWEEPS + 1):
        moved = False
        for row, term in largest.items():
            try:
                g[:, row] = evaluate(translation.constraints[row].body, x, column_of)
            except (ArithmeticError, ValueError):  # in a branch of Expr_if that is not taken
                continue
            miss, column = g[:, row] - problem.row_lower[row], linear.columns[0, term]
            off = np.abs(miss) > tolerance / 2 * max(1, abs(problem.row_lower[row]))
            if sweep < _SWEEPS and off.any():
                settled = x[:, column] - off * miss / linear.coefficients[term]
                x[:, column], moved = np.clip(settled, problem.lower[column], problem.upper[column]), True
        if not moved:
            return
