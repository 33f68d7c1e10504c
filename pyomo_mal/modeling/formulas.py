"""Evaluates the user's own Pyomo expressions at a batch of points, without changing the model.

Every node has a *place*: a row in one table of values. All nodes of the same operation and depth are evaluated by one
NumPy call. A node that no table below lists is evaluated by Pyomo, point by point.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import value
from pyomo.core.expr import logical_expr as logic
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relations

from pyomo_mal.modeling.discrete.logic import tied_binary
from pyomo_mal.modeling.discrete.piecewise import value_at
from pyomo_mal.modeling.external import real_result
from pyomo_mal.problem.tape import INTRINSICS

# Truths are 0 and 1. These operations take any number of arguments.
_REDUCTIONS = {"sum": np.add, "max": np.maximum, "min": np.minimum}
_SAME_IN_NUMPY = ("*", "/", "-")  # one correctly rounded operation each, unlike a sum or a power
_COMPARISONS = {"<": np.less, "<=": np.less_equal, "==": np.equal, "!=": np.not_equal}
_FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    **{name: getattr(np, name) for name in (*INTRINSICS, "log10", "abs", "sqrt")},
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "-": np.negative,
    "not": np.logical_not,
    "if": np.where,
}
_OPERATIONS = (
    (numeric.SumExpression | logic.CountIfExpression, "sum"),
    (numeric.MaxExpression | logic.OrExpression, "max"),
    (numeric.MinExpression | logic.AndExpression, "min"),
    (numeric.ProductExpression, "*"),
    (numeric.DivisionExpression, "/"),
    (numeric.PowExpression, "**"),
    (numeric.NegationExpression, "-"),
    (numeric.Expr_ifExpression, "if"),
    (logic.NotExpression, "not"),
    (logic.ImplicationExpression | logic.AtLeastExpression, "<="),
    (logic.AtMostExpression, ">="),
    (relations.EqualityExpression | logic.EquivalenceExpression | logic.ExactlyExpression, "=="),
    (relations.NotEqualExpression | logic.XorExpression, "!="),
)
_COUNTS = logic.AtLeastExpression | logic.AtMostExpression | logic.ExactlyExpression


class _Schedule(NamedTuple):
    """The instructions that fill the table of values."""

    blank: np.ndarray  # one column of the table, with the constants in their places
    inputs: np.ndarray  # the places that take a value from the point, and their columns there
    columns: np.ndarray
    # In order of depth: the operation, its results, all their arguments, and where each result's begin.
    steps: list[tuple[Any, np.ndarray, np.ndarray, np.ndarray]]


class Formulas:
    """A growing set of expressions. `add` gives each a place, and `table` evaluates all places."""

    def __init__(self, column_of: dict[int, int], tolerance: float = 0.0, to_the_bit: bool = False) -> None:
        """`column_of` maps the id of each variable to its column. An argument may miss its domain by `tolerance`.

        With `to_the_bit`, Pyomo does each operation that NumPy may round otherwise, point by point.
        """
        self._column_of = column_of
        self._tolerance = tolerance
        self._to_the_bit = to_the_bit
        self._places: dict[int, tuple[int, Any]] = {}  # by id, with the node so that the id stays its own
        self._depths: list[int] = []
        self._constants: dict[float, int] = {}
        self._columns: dict[int, int] = {}
        # By depth and by operation, which is a name or else a node that Pyomo evaluates: results and their arguments.
        self._groups: dict[tuple[int, str | int], tuple[Any, list[int], list[Sequence[int]]]] = {}
        self._names: dict[type, str | None] = {}
        self._schedule: _Schedule | None = None

    def __len__(self) -> int:
        return len(self._depths)

    def add(self, expression: Any) -> int:
        """Adds an expression, and returns its place in the table."""
        places = self._places
        pending = [expression]
        while pending:
            node = pending[-1]
            if id(node) in places:
                pending.pop()
            elif _is_leaf(node):
                places[id(node)] = self._leaf(node), node
                pending.pop()
            else:
                missing = [each for each in node.args if id(each) not in places]
                if missing:
                    pending += missing
                else:
                    arguments = [places[id(each)][0] for each in node.args]
                    places[id(node)] = self._node(node, arguments), node
                    pending.pop()
        return places[id(expression)][0]

    def apply(self, operation: Any, *arguments: int) -> int:
        """Adds an operation on these places, and returns the place of its result."""
        depth = 1 + max(map(self._depths.__getitem__, arguments), default=0)
        key = depth, operation if isinstance(operation, str) else id(operation)
        _, results, inputs = self._groups.setdefault(key, (operation, [], []))
        results.append(len(self))
        inputs.append(arguments)
        self._depths.append(depth)
        return results[-1]

    def _leaf(self, node: Any) -> int:
        if id(node) in self._column_of:
            return self._input(self._columns, self._column_of[id(node)])
        binary = tied_binary(node)
        if binary is not None and not node.fixed and id(binary) in self._column_of:
            return self.add(binary)
        try:
            return self._input(self._constants, float(value(node, exception=False)))
        except (ArithmeticError, TypeError, ValueError):  # text, or data that only an unused branch lacks
            return self._input(self._constants, math.nan)

    def _input(self, places: dict[Any, int], key: float) -> int:
        """Returns the place of a column or a constant, and adds it to `places` if it is new."""
        if key not in places:
            places[key] = len(self)
            self._depths.append(0)
        return places[key]

    def _node(self, node: Any, arguments: list[int]) -> int:
        """Adds an inner node whose arguments are at these places, and returns its own place."""
        if node.is_named_expression_type():
            return arguments[0]
        if type(node) not in self._names:
            self._names[type(node)] = next((name for kinds, name in _OPERATIONS if isinstance(node, kinds)), None)
        name = self._names[type(node)]
        if self._to_the_bit and isinstance(node, numeric.NumericExpression) and name not in _SAME_IN_NUMPY:
            return self.apply(node, *arguments)
        if name is not None:
            if isinstance(node, _COUNTS):
                arguments = [arguments[0], self.apply("sum", self.add(0.0), *arguments[1:])]
            return self.apply("<=", *arguments[::-1]) if name == ">=" else self.apply(name, *arguments)
        if isinstance(node, relations.InequalityExpression | relations.RangedExpression):
            steps = zip(np.atleast_1d(node.strict), arguments, arguments[1:], strict=False)
            return self.apply("min", *(self.apply("<" if strict else "<=", a, b) for strict, a, b in steps))
        is_known = isinstance(node, numeric.UnaryFunctionExpression) and node.getname() in _FUNCTIONS
        return self.apply(node.getname() if is_known else node, *arguments)

    def _new_schedule(self) -> _Schedule:
        blank = np.zeros((len(self), 1))
        blank[list(self._constants.values()), 0] = list(self._constants)
        groups = (group for _, group in sorted(self._groups.items(), key=lambda entry: entry[0][0]))
        steps = [
            (operation, np.array(results), np.concatenate(inputs), np.cumsum([0, *map(len, inputs[:-1])]))
            for operation, results, inputs in groups
        ]
        places, columns = np.array([list(self._columns.values()), list(self._columns)], np.intp)
        return _Schedule(blank, places, columns, steps)

    def table(self, x: np.ndarray, is_lenient: bool = False) -> np.ndarray:
        """Returns all values as (places, points), with NaN where there is no value.

        With `is_lenient`, the sides of a comparison count as equal if they are within the tolerance.
        """
        if self._schedule is None or len(self._schedule.blank) < len(self):
            self._schedule = self._new_schedule()
        table = np.repeat(self._schedule.blank, len(x), axis=1)
        table[self._schedule.inputs] = x.T[self._schedule.columns]
        with np.errstate(all="ignore"):
            for operation, results, inputs, firsts in self._schedule.steps:
                if not isinstance(operation, str):
                    table[results] = [self._by_pyomo(operation, each) for each in table[inputs].T.tolist()]
                elif operation in _REDUCTIONS:
                    table[results] = _REDUCTIONS[operation].reduceat(table[inputs], firsts)
                else:
                    table[results] = self._by_numpy(operation, table[inputs.reshape(len(results), -1).T], is_lenient)
        return table

    def _by_numpy(self, name: str, arguments: np.ndarray, is_lenient: bool) -> np.ndarray:
        first, last = arguments[0], arguments[-1]
        if name in _COMPARISONS:
            is_close = is_lenient & (np.abs(first - last) <= self._tolerance * np.maximum(1, np.abs(last)))
            return _COMPARISONS[name](np.where(is_close, last, first), last)
        if name in ("sqrt", "**"):
            is_root = name == "sqrt" or last != np.round(last)
            first[is_root & (first < 0) & (first >= -self._tolerance)] = 0.0
        return _FUNCTIONS[name](*arguments)

    def _by_pyomo(self, node: Any, numbers: list[float]) -> float:
        try:
            if hasattr(node, "pw_linear_function"):
                return value_at(node.pw_linear_function, numbers, self._tolerance)
            if isinstance(node, numeric.ExternalFunctionExpression):
                numbers = list(map(_external_argument, node.args, numbers))
            return real_result(node._apply_operation(numbers))
        except (ArithmeticError, ValueError):
            return math.nan


def _is_leaf(node: Any) -> bool:
    return type(node) in native_types or not (hasattr(node, "is_expression_type") and node.is_expression_type())


def _external_argument(node: Any, number: float) -> Any:
    """Returns an argument as a user's function expects it: text as text, and an integer as `int`."""
    if type(node) in native_types or node.is_fixed():
        return value(node)
    return int(number) if node.is_variable_type() and node.is_integer() and number.is_integer() else number
