"""Reads a Pyomo expression into a `Form`, by a post-order walk without recursion.

`Walker._handler` holds the table of expression types.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import value as pyomo_value
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.algebra import LONG_SUM, Algebra
from pyomo_mal.modeling.external import ExternalCallback, real_result
from pyomo_mal.modeling.forms import Form, Value, as_form, difference, times, total
from pyomo_mal.modeling.leaves import (
    Condition,
    NoValue,
    Untranslatable,
    as_condition,
    fixed_value,
    native_value,
    ordered,
    parameter_value,
)
from pyomo_mal.problem.tape import INTRINSICS

_Handler = Callable[[Any, list], Any]
_VALUES = (Form, float)
_NODES_PER_TIME_CHECK = 20_000  # so that looking at the clock costs next to nothing
_VARIABLE_LIMIT = "a limit of a ranged constraint holds a variable. Write it as two constraints"


class Walker:
    """Reads expressions into forms, and gives each free variable a column when it first meets it."""

    def __init__(self, algebra: Algebra, tolerance: float, check_time: Callable[[], None]) -> None:
        self.algebra = algebra
        self._tolerance = tolerance
        self._check_time = check_time
        self._nodes_until_check = _NODES_PER_TIME_CHECK
        self._columns: dict[int, int] = {}
        # Named expressions and long sums that were read, by id: the value, the number of uses, the `_largest_fraction`,
        # and the node, which is kept alive so that its id is not reused.
        self._shared: dict[int, tuple[Any, int, float, Any]] = {}
        self.lifted_nodes: set[int] = set()  # the ids of the shared nodes that became a column
        # The next five describe the constraint that is being read, or was read last.
        self._largest_fraction = 0.0  # the size of its largest fixed variable that is not an integer
        self.has_widened = False  # its limits were widened by the tolerance
        self.may_share = True  # false once it has a value that is valid only in its own disjunct or branch
        self.domains: list[tuple[Form, bool]] = []  # arguments that must be at least zero, and whether strictly above
        self.guards: list[tuple[Any, bool]] = []  # the condition of each Expr_if around, and its truth in this branch
        self._callbacks: dict[tuple, ExternalCallback] = {}
        self._branching = self._if  # bound once, so that `walk` can compare it by identity
        self._kinds: dict[type, tuple[Callable[[Any], Any] | None, _Handler | None]] = {}
        self._leaves: list[tuple[Any, Callable[[Any], Any]]] = []
        self.piecewise: _Handler | None = None  # reads a call of a PiecewiseLinearFunction

    def read_as_leaf(self, node_types: Any, read: Callable[[Any], Any]) -> None:
        """Has nodes of these types read by `read(node)`, without a walk of their arguments."""
        self._leaves.append((node_types, read))

    def has_met(self, variable: Any) -> bool:
        return id(variable) in self._columns

    def meet(self, variables: list[Any]) -> list[int]:
        """Returns the columns of these distinct free variables, as if they had been walked in this order."""
        columns = self._columns
        everything = self.algebra.variables
        new = [variable for variable in variables if id(variable) not in columns] if columns else variables
        new_columns = range(len(everything), len(everything) + len(new))
        columns.update(zip(map(id, new), new_columns, strict=True))
        everything += new
        return list(new_columns if len(new) == len(variables) else map(columns.__getitem__, map(id, variables)))

    def constraint(self, constraint: Any) -> tuple[Form, float, float]:
        """Returns the constraint's body, lower limit and upper limit."""
        if hasattr(constraint, "template_expr"):
            constraint.expr  # noqa: B018 (Pyomo builds a templatized member when it is first read)
        try:
            lower, body, upper = constraint.to_bounded_expression()
        except ValueError:
            raise Untranslatable(_VARIABLE_LIMIT) from None
        self._largest_fraction = 0.0
        self.may_share = True
        self.guards = []
        self.domains = []
        form = as_form(self.walk(body))
        lower = -math.inf if lower is None else self._constant(lower)
        upper = math.inf if upper is None else self._constant(upper)
        if isinstance(lower, Form) or isinstance(upper, Form):
            raise Untranslatable(_VARIABLE_LIMIT)
        # Fixed values from an earlier solve meet a row only to its tolerance, and integers cannot take up the rest.
        self.has_widened = self._largest_fraction > 0 and bool(form.parts) and all(map(self._is_discrete, form.parts))
        if self.has_widened:
            lower -= self._tolerance * max(1.0, min(self._largest_fraction, abs(lower)))
            upper += self._tolerance * max(1.0, min(self._largest_fraction, abs(upper)))
        return form, lower, upper

    def _is_discrete(self, part: Any) -> bool:
        variable = self.algebra.variables[part] if type(part) is int else None
        return variable is not None and (variable.is_logical_type() or not variable.is_continuous())

    def _is_fixed(self, variable: Any) -> bool:
        return variable.fixed

    def _fixed(self, variable: Any) -> float:
        number = fixed_value(variable)
        if not number.is_integer():
            self._largest_fraction = max(self._largest_fraction, abs(number))
        return number

    def walk(self, root: Any) -> Value:
        """Returns the expression as a form, or as a float if it is constant."""
        if type(root) is float:
            return root
        kinds = self._kinds
        shared = self._shared
        branching = self._branching
        stack: list[tuple[Any, Any, Iterator, list]] = []
        # The node being read, its handler, its arguments that are still to be read, and the values of the others.
        node = handler = None
        children: Iterator = iter((root,))
        values: list = []
        while True:
            for child in children:
                leaf, child_handler = kinds.get(type(child)) or self._classify(child)
                if leaf is not None:
                    values.append(leaf(child))
                elif id(child) in shared:
                    values.append(self._reuse(child))
                else:
                    stack.append((node, handler, children, values))
                    node = child
                    handler = child_handler
                    values = []
                    children = self._branches(child, values) if handler is branching else iter(child.args)
                    break
            else:
                self._nodes_until_check -= 1
                if self._nodes_until_check < 0:
                    self._nodes_until_check = _NODES_PER_TIME_CHECK
                    self._check_time()
                if handler is None:
                    return self._number(values[0])
                try:
                    value = handler(node, values)
                except ModelError:  # a ValueError too, which already names its cause
                    raise
                except (ArithmeticError, ValueError) as error:
                    raise NoValue(f"a constant part has no value ({error}). Check its data") from None
                node, handler, children, values = stack.pop()
                values.append(value)

    def _classify(self, node: Any) -> tuple[Callable[[Any], Any] | None, _Handler | None]:
        """Returns how nodes of this type are read: (a reader of leaves, None), or (None, a handler of inner nodes)."""
        kind: tuple[Callable[[Any], Any] | None, _Handler | None]
        if type(node) in native_types or not hasattr(node, "is_expression_type"):
            kind = (native_value if node is None or isinstance(node, str) else float), None
        elif any(isinstance(node, node_types) for node_types, _ in self._leaves):
            kind = next(read for node_types, read in self._leaves if isinstance(node, node_types)), None
        elif not node.is_expression_type():
            kind = (self.variable if node.is_variable_type() else parameter_value), None
        elif node.is_named_expression_type():
            kind = None, self._named
        elif isinstance(node, nodes.LinearExpression):
            kind = self._linear, None
        elif type(node) is nodes.MonomialTermExpression:
            kind = self._monomial, None
        else:
            kind = None, self._handler(node)
        self._kinds[type(node)] = kind
        return kind

    def _handler(self, node: Any) -> _Handler:
        """Returns the function that makes a node's value from those of its arguments, or raises `Untranslatable`."""
        algebra = self.algebra
        handlers: list[tuple[type, _Handler]] = [
            (nodes.SumExpression, self._sum),
            (nodes.ProductExpression, lambda node, values: algebra.product(values[0], values[1], id(node))),
            (nodes.DivisionExpression, lambda _, values: algebra.quotient(*values)),
            (nodes.PowExpression, self._power),
            (nodes.NegationExpression, lambda _, values: times(values[0], -1.0)),
            (nodes.UnaryFunctionExpression, self._function),
            (nodes.MaxExpression, lambda node, values: algebra.largest(values, id(node))),
            (nodes.MinExpression, self._smallest),
            (nodes.Expr_ifExpression, self._branching),
            (nodes.ExternalFunctionExpression, self._external),
            (relations.InequalityExpression, lambda node, values: ordered(values, [node.strict])),
            (relations.RangedExpression, lambda node, values: ordered(values, node.strict)),
            (relations.EqualityExpression, lambda _, values: Condition(("if==", difference(*values)))),
        ]
        for node_type, handler in handlers:
            if isinstance(node, node_type):
                return handler
        if self.piecewise is not None and hasattr(node, "pw_linear_function"):
            return self.piecewise
        raise Untranslatable(f"{type(node).__name__} is not a numeric expression. Write it with algebra or Expr_if")

    @staticmethod
    def _number(value: Any) -> Value:
        if not isinstance(value, _VALUES):
            raise Untranslatable("a comparison or text stands where a number must. Write it with algebra or Expr_if")
        return value

    def _new_column(self, variable: Any) -> int:
        column = self._columns[id(variable)] = len(self.algebra.variables)
        self.algebra.variables.append(variable)
        return column

    def _constant(self, node: Any) -> Any:
        """Returns the value of a coefficient or a limit. A number or a Param needs no walk."""
        read_leaf, _ = self._kinds.get(type(node)) or self._classify(node)
        if read_leaf is float:
            return float(node)
        if read_leaf is None:
            return self.walk(node)
        return self._number(read_leaf(node))

    def variable(self, variable: Any) -> Value:
        """Returns the variable's column as a form, or its value if it is fixed."""
        column = self._columns.get(id(variable))  # only a variable that is not fixed has one
        if column is None:
            if self._is_fixed(variable):
                return self._fixed(variable)
            column = self._new_column(variable)
        return Form(0.0, {column: 1.0})

    def _monomial(self, node: Any) -> Value:
        factor, variable = node.args
        factor = factor if type(factor) is float else self._constant(factor)
        column = self._columns.get(id(variable))
        if column is None and self._is_fixed(variable):
            return factor * self._fixed(variable)
        if not factor:
            return 0.0
        if column is None:
            column = self._new_column(variable)
        return Form(0.0, {column: factor})

    def _linear(self, node: Any) -> Value:
        """Reads a `LinearExpression` in one tight loop, since most of a large model consists of them."""
        if id(node) in self._shared:
            return self._reuse(node)
        terms = node.args
        self._nodes_until_check -= len(terms)
        constant = 0.0
        monomial = nodes.MonomialTermExpression
        column_of = self._columns.get
        parts: dict[Any, float] = {}
        for term in terms:
            factor = 1.0
            if type(term) is monomial:
                factor, term = term.args
                if type(factor) is not float:
                    factor = float(factor) if type(factor) in native_types else self._constant(factor)
            column = column_of(id(term))
            if column is None:
                if type(term) in native_types or not term.is_variable_type():
                    constant += self._constant(term)
                    continue
                if self._is_fixed(term):
                    constant += factor * self._fixed(term)
                    continue
                column = self._new_column(term)
            parts[column] = parts[column] + factor if column in parts else factor
        if 0.0 in parts.values():
            parts = {column: c for column, c in parts.items() if c != 0}
        return self._share_if_long(node, Form(constant, parts) if parts else constant)

    def _sum(self, node: Any, values: list) -> Value:
        return self._share_if_long(node, total(values))

    def _share_if_long(self, node: Any, value: Value) -> Value:
        if isinstance(value, Form) and node.nargs() > LONG_SUM and self.may_share:
            self._shared[id(node)] = value, 1, self._largest_fraction, node
        return value

    def _named(self, node: Any, values: list) -> Any:
        if values[0] is None:
            raise Untranslatable(f"the expression {node.name} is empty. Give it a value")
        if self.may_share:
            self._shared[id(node)] = values[0], 1, self._largest_fraction, node
        return values[0]

    def _reuse(self, node: Any) -> Any:
        """Returns the value of a node that was read before.

        A long sum that keeps coming back becomes one column, or n rows that use it would hold n² entries.
        """
        value, uses, largest_fraction, _ = self._shared[id(node)]
        self._largest_fraction = max(self._largest_fraction, largest_fraction)
        if isinstance(value, Form) and len(value.parts) > LONG_SUM and uses >= 2:
            value = self.algebra.lifted(value)
            self.lifted_nodes.add(id(node))
        self._shared[id(node)] = value, uses + 1, largest_fraction, node
        return value

    def _note_domain(self, argument: Value, strict: bool) -> None:
        if isinstance(argument, Form) and not self.guards:
            self.domains.append((argument, strict))

    def _power(self, node: Any, values: list) -> Value:
        base, exponent = values
        if isinstance(exponent, float) and not exponent.is_integer():
            self._note_domain(base, exponent < 0)
        return self.algebra.power(base, exponent, id(node))

    def _function(self, node: Any, values: list) -> Value:
        name = node.getname()
        (argument,) = values
        if name in ("sqrt", "log", "log10"):
            self._note_domain(argument, name != "sqrt")
        if name == "abs":
            return self.algebra.largest([argument, times(argument, -1.0)], id(node))
        if name == "sqrt":
            return self.algebra.power(argument, 0.5, id(node))
        if name == "log10" and isinstance(argument, Form):
            return times(self.algebra.function("log", argument), 1 / math.log(10))
        if name in INTRINSICS or not isinstance(argument, Form):
            return times(self.algebra.function(name, argument), 1.0)
        raise Untranslatable(f"{name} of a variable has no useful derivative. Remove it, or fix the variable")

    def _smallest(self, node: Any, values: list) -> Value:
        return times(self.algebra.largest([times(value, -1.0) for value in values], id(node)), -1.0)

    def _branches(self, node: Any, values: list) -> Iterator:
        """Yields the arguments of Expr_if. A branch that constant data rule out may be undefined, so it is skipped."""
        yield node.args[0]
        if not isinstance(values[0], Condition):
            values[0] = as_condition(values[0])
        tests = values[0].tests
        if any(isinstance(margin, Form) for _, margin in tests):
            for branch, truth in zip(node.args[1:], (True, False), strict=True):
                self.guards.append((node.args[0], truth))
                yield branch
                self.guards.pop()
        else:
            holds = all(self.algebra.if_then_else(word, margin, 1.0, 0.0, 0) for word, margin in tests)
            yield node.args[1 if holds else 2]

    def _if(self, node: Any, values: list) -> Value:
        if len(values) == 2:  # the condition is constant, so `_branches` gave one branch
            return values[1]
        condition, then, otherwise = values
        for word, margin in condition.tests:
            then = self.algebra.if_then_else(word, margin, then, otherwise, id(node))
        return then

    def _external(self, node: Any, values: list) -> Value:
        """Reads a call of an `ExternalFunction`. Calls with the same constant arguments share one callback."""
        function = node._fcn  # Pyomo offers no public way from the node to its function
        # As Pyomo passes them: an integer stays one, since it may be an index or a count.
        given = zip(node.args, values, strict=True)
        constants = tuple(None if isinstance(value, Form) else pyomo_value(argument) for argument, value in given)
        if None not in constants:
            return real_result(function.evaluate(list(constants)))
        is_integer = tuple(isinstance(argument, VarData) and argument.is_integer() for argument in node.args)
        key = id(function), constants, tuple(map(type, constants)), is_integer
        if key not in self._callbacks:
            self._callbacks[key] = ExternalCallback(function, constants, is_integer)
        return self.algebra.external(self._callbacks[key], [value for value in values if isinstance(value, Form)])
