"""The walk of an expression with nothing read into its form that can change: every variable is free, and every Param
is a `Symbol`. The one exception is the body of a named expression, which `changed_nodes` watches.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

from pyomo.common.numeric_types import native_types
from pyomo.core.base.var import VarData

from pyomo_mal.modeling.algebra import Algebra
from pyomo_mal.modeling.forms import Form, Value, as_form, single, times
from pyomo_mal.modeling.leaves import Untranslatable
from pyomo_mal.modeling.peeling import peel
from pyomo_mal.modeling.symbols import DEEPEST, NoTemplate, ParamFormulas, Symbol, as_scaled
from pyomo_mal.modeling.walker import Walker

Visit = tuple[int, Any]  # a variable's slot, and a number: unless that is zero, the walk gives the variable a column


class Template(NamedTuple):
    """A row whose numbers may be symbols, and whose columns are slots in `SymbolicWalker.variables`."""

    form: Form
    lower: Any
    upper: Any
    visits: list[Visit]


class _Named(NamedTuple):
    node: Any
    body: Any
    value: Value
    visits: list[Visit]


class _PlainAlgebra(Algebra):
    def _define(self, kind: str, pieces: Sequence[Value], origin: Any = None) -> NoReturn:
        raise NoTemplate

    def product(self, first: Value, second: Value, origin: int | None = None) -> Value:
        if isinstance(first, Form) and isinstance(second, Form) and _may_be_equal(first, second):
            raise NoTemplate  # with some data it is a square, which is proven convex
        return super().product(first, second)


def _may_be_equal(first: Form, second: Form) -> bool:
    numbers = first.constant, second.constant, *first.parts.values(), *second.parts.values()
    return first.parts.keys() == second.parts.keys() and first.key() != second.key() and Symbol in map(type, numbers)


class SymbolicWalker(Walker):
    def __init__(self) -> None:
        super().__init__(_PlainAlgebra(set()), 0.0, lambda: None)
        self.formulas = ParamFormulas()
        self.variables: list[Any] = []
        self.refused: set[int] = set()  # the ids of long sums and named expressions that are to get no template
        self._slots: dict[int, int] = {}
        self._symbols: dict[int, Symbol] = {}  # by the id of their node, which the formulas hold
        self._read: dict[int, _Named] = {}
        self._visits: list[Visit] = []
        self._depth = 0

    def __len__(self) -> int:
        """How many things it holds."""
        return len(self.formulas) + len(self.variables) + len(self._read)

    def changed_nodes(self) -> set[int]:
        """The ids of the named expressions that have another body than when they were read."""
        return {key for key, named in self._read.items() if named.node.args[0] is not named.body}

    def template(self, owner: Any, is_objective: bool) -> Template | None:
        """None also where the row has a fault, which the walk with numbers will report."""
        self._columns, self._visits, self._depth = {}, [], 0
        try:
            if not is_objective:
                form, lower, upper = self.constraint(owner)
            elif peel(owner.expr, 1, self)[0].layers:
                return None
            else:
                form, lower, upper = as_form(self.walk(owner.expr)), -math.inf, math.inf
            _put_sums_together(form, lower, upper)
            return Template(form, lower, upper, self._visits)
        except (NoTemplate, Untranslatable):
            return None

    def _classify(self, node: Any) -> tuple[Callable[[Any], Any] | None, Any]:
        if type(node) in native_types or not hasattr(node, "is_expression_type"):
            return super()._classify(node)
        if node.is_named_expression_type():
            self._kinds[type(node)] = self._named_value, None
        elif not node.is_potentially_variable():
            self._kinds[type(node)] = self._symbol, None
        return self._kinds.get(type(node)) or super()._classify(node)

    def _symbol(self, node: Any) -> Symbol:
        if id(node) not in self._symbols:
            self._symbols[id(node)] = Symbol(self.formulas, (1.0, self.formulas.add(node)))
        return self._symbols[id(node)]

    def _named_value(self, node: Any) -> Value:
        """It is walked apart from its row, so that its visits are whole for the next row that uses it."""
        if id(node) in self.refused or self._depth > DEEPEST:
            raise NoTemplate
        if id(node) not in self._read:
            self.refused.add(id(node))  # until it has been read
            outer = self._columns, self._visits, self._depth
            self._columns, self._visits, self._depth = {}, [], self._depth + 1
            value = self.walk(node.args[0])
            _put_sums_together(as_form(value))
            self._read[id(node)] = _Named(node, node.args[0], value, list(dict.fromkeys(self._visits)))
            self._columns, self._visits, self._depth = outer
            self.refused.remove(id(node))
        self._visits += self._read[id(node)].visits
        return self._read[id(node)].value

    def _share_if_long(self, node: Any, value: Value) -> Value:
        if id(node) in self.refused:
            raise NoTemplate
        return value

    @staticmethod
    def _number(value: Any) -> Any:
        return value if type(value) is Symbol else Walker._number(value)

    @staticmethod
    def _is_fixed(variable: Any) -> bool:
        return False

    def _visit(self, variable: Any, factor: Any) -> int:
        if id(variable) not in self._slots:
            if not isinstance(variable, VarData):
                raise NoTemplate
            self._slots[id(variable)] = len(self.variables)
            self.variables.append(variable)
        self._visits.append((self._slots[id(variable)], factor))
        return self._slots[id(variable)]

    def _new_column(self, variable: Any) -> int:
        slot = self._columns[id(variable)] = self._visit(variable, 1.0)
        return slot

    def _monomial(self, node: Any) -> Value:
        factor = self._constant(node.args[0])
        return times(single(self._visit(node.args[1], factor)), factor)

    def _branches(self, node: Any, values: list) -> NoReturn:
        raise NoTemplate

    def _external(self, node: Any, values: list) -> NoReturn:
        raise NoTemplate


def _put_sums_together(form: Form, *limits: Any) -> None:
    """Here, where a formula that is too deep costs only this row its template."""
    for number in (form.constant, *form.parts.values(), *limits):
        as_scaled(number)
