"""Reads a row into a template: a form that stays valid when the model's data change.

In a template every variable is free, and every Param is a `Symbol`. Two things that can change are still read into it,
and both are watched. `changed_nodes` reports a named expression that has got another body. The `needs` of a `Visit`
record what the form assumes about a variable.
"""

import math
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple, NoReturn

from pyomo.common.numeric_types import native_types
from pyomo.core.base.var import VarData

from pyomo_mal.modeling.algebra import Algebra
from pyomo_mal.modeling.forms import Form, Value, as_form, is_formula, single, times
from pyomo_mal.modeling.leaves import Untranslatable
from pyomo_mal.modeling.monotone import split_monotone
from pyomo_mal.modeling.symbols import MAX_DEPTH, NoTemplate, ParamFormulas, Symbol, as_scaled
from pyomo_mal.modeling.walker import Walker
from pyomo_mal.problem.tape import INTRINSICS

# What a template needs of a variable.
NOTHING = 0
FIXED = 1  # it was read as a symbol
FREE_OR_ZERO = 2  # it is in a sum that was multiplied out, which `Walker` does only if the sum has no constant

# One meeting of the walk with a variable: its slot, its coefficient, and what the template needs of it. Visits give the
# order of the columns. Where the coefficient is zero, `Walker` would not give the variable a column.
Visit = tuple[int, Any, int]


class Template(NamedTuple):
    """A row whose numbers may be symbols, and whose columns are slots in `SymbolicWalker.variables`."""

    form: Form
    lower: Any
    upper: Any
    visits: list[Visit]


class _Named(NamedTuple):
    """A named expression that was read, with the body that it had then."""

    node: Any
    body: Any
    value: Value
    visits: list[Visit]


class _PlainAlgebra(Algebra):
    """An algebra that raises `NoTemplate` where it would need an auxiliary column or the value of a symbol."""

    def __init__(self, on_multiplying_out: Callable[[Form], None]) -> None:
        super().__init__(set())
        self._on_multiplying_out = on_multiplying_out

    def _define(self, kind: str, pieces: Sequence[Value], origin: Any = None) -> NoReturn:
        raise NoTemplate

    def product(self, first: Value, second: Value, origin: int | None = None) -> Value:
        if not (isinstance(first, Form) and isinstance(second, Form)):
            return super().product(first, second)
        if _may_be_equal(first, second):
            raise NoTemplate  # with some data it is a square, which is proven convex
        product = as_form(super().product(first, second))
        if len(product.parts) > 1:
            self._on_multiplying_out(first if len(first.parts) > 1 else second)
        return product

    def power(self, base: Any, exponent: Any, origin: int | None = None) -> Value:
        if type(base) is Symbol and not isinstance(exponent, Form):
            return base**exponent
        return super().power(base, exponent, origin)

    def function(self, name: str, argument: Any) -> Any:
        if type(argument) is Symbol and name in INTRINSICS:
            return argument.applied(name, argument)
        return super().function(name, argument)


def _may_be_equal(first: Form, second: Form) -> bool:
    """Returns whether two different forms could be the same form for some values of their symbols."""
    numbers = first.constant, second.constant, *first.parts.values(), *second.parts.values()
    return first.parts.keys() == second.parts.keys() and first.key() != second.key() and Symbol in map(type, numbers)


class SymbolicWalker(Walker):
    """A `Walker` that makes templates. Its columns are slots in `variables`, which all templates share."""

    def __init__(self) -> None:
        super().__init__(_PlainAlgebra(self._note_multiplied_out), 0.0, lambda: None)
        self.formulas = ParamFormulas()
        self.variables: list[Any] = []
        self.refused: set[int] = set()  # the ids of long sums and named expressions that are to get no template
        self.recently_free: set[int] = set()  # the ids of variables that are not to be read as symbols
        self._slots: dict[int, int] = {}
        self._symbols: dict[int, Symbol] = {}  # by the id of their node, which the formulas hold
        self._reads_fixed = False  # whether fixed variables are read as symbols
        self._read: dict[tuple[int, bool], _Named] = {}  # by their ids, and by `_reads_fixed`
        self._unreadable: set[tuple[int, bool]] = set()
        self._visits: list[Visit] = []
        self._depth = 0

    def __len__(self) -> int:
        """Returns the number of entries that it holds, as a measure of its memory."""
        return len(self.formulas) + len(self.variables) + len(self._read)

    def changed_nodes(self) -> set[int]:
        """Returns the ids of the named expressions whose body has changed since they were read."""
        return {id(named.node) for named in self._read.values() if named.node.args[0] is not named.body}

    def template(self, owner: Any, is_objective: bool) -> Template | None:
        """Returns the row's template, or None if it can have none or has a fault, which `Walker` will report.

        Fixed variables are read as symbols only where that is needed, since the template then requires them to stay
        fixed.
        """
        template = self._template(owner, is_objective, reads_fixed=False)
        if self._has_data_inside(template):
            return self._template(owner, is_objective, reads_fixed=True) or template
        return template

    def _template(self, owner: Any, is_objective: bool, reads_fixed: bool) -> Template | None:
        self._columns = {}
        self._visits = []
        self._depth = 0
        self._reads_fixed = reads_fixed
        try:
            if not is_objective:
                form, lower, upper = self.constraint(owner)
            elif split_monotone(owner.expr, 1, self)[0].layers:
                return None
            else:
                form = as_form(self.walk(owner.expr))
                lower = -math.inf
                upper = math.inf
            _evaluate_lazy_sums(form, lower, upper)
            return Template(form, lower, upper, self._visits)
        except (NoTemplate, Untranslatable):
            return None

    def _has_data_inside(self, template: Template | None) -> bool:
        """Returns whether a fixed variable may be why the row has no template, or one that cannot be folded."""
        if template is not None and template.form.is_linear():
            return False
        data = {slot for slot, _, _ in self._visits if self._stays_fixed(self.variables[slot])}
        if template is None or not data:
            return bool(data)
        terms = (part[1] for part in template.form.parts if is_formula(part))
        multiplied_out = [slot for slot, _, needs in self._visits if needs == FREE_OR_ZERO]
        return not data.isdisjoint(chain(multiplied_out, *terms))

    def _stays_fixed(self, variable: Any) -> bool:
        return variable.fixed and id(variable) not in self.recently_free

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
        """Reads a named expression apart from its row, so that the next row that uses it gets all its visits."""
        key = id(node), self._reads_fixed
        if id(node) in self.refused or key in self._unreadable or self._depth > MAX_DEPTH:
            raise NoTemplate
        if key not in self._read:
            saved = self._columns, self._visits, self._depth
            self._columns = {}
            self._visits = []
            self._depth = self._depth + 1
            self._unreadable.add(key)  # until it has been read
            try:
                value = self.walk(node.args[0])
                _evaluate_lazy_sums(as_form(value))
            finally:
                visits = list(dict.fromkeys(self._visits))
                self._columns, self._visits, self._depth = saved
                self._visits += visits
            self._unreadable.remove(key)
            self._read[key] = _Named(node, node.args[0], value, visits)
        else:
            self._visits += self._read[key].visits
        return self._read[key].value

    def _share_if_long(self, node: Any, value: Value) -> Value:
        if id(node) in self.refused:
            raise NoTemplate
        return value

    @staticmethod
    def _number(value: Any) -> Any:
        return value if type(value) is Symbol else Walker._number(value)

    def _is_fixed(self, variable: Any) -> bool:
        return self._reads_fixed and self._stays_fixed(variable)

    def _fixed(self, variable: Any) -> Any:
        self._visit(variable, 1.0, FIXED)
        return self._symbol(variable)

    def _visit(self, variable: Any, factor: Any, needs: int = NOTHING) -> int:
        """Records a visit of the variable, and returns its slot."""
        if id(variable) not in self._slots:
            if not isinstance(variable, VarData):
                raise NoTemplate
            self._slots[id(variable)] = len(self.variables)
            self.variables.append(variable)
        self._visits.append((self._slots[id(variable)], factor, needs))
        return self._slots[id(variable)]

    def _note_multiplied_out(self, form: Form) -> None:
        self._visits += [(slot, 0.0, FREE_OR_ZERO) for slot in form.parts]

    def _new_column(self, variable: Any) -> int:
        slot = self._columns[id(variable)] = self._visit(variable, 1.0)
        return slot

    def _monomial(self, node: Any) -> Value:
        factor = self._constant(node.args[0])
        variable = node.args[1]
        if self._is_fixed(variable):
            return factor * self._fixed(variable)
        return times(single(self._visit(variable, factor)), factor)

    def _branches(self, node: Any, values: list) -> NoReturn:
        raise NoTemplate

    def _external(self, node: Any, values: list) -> NoReturn:
        raise NoTemplate


def _evaluate_lazy_sums(form: Form, *limits: Any) -> None:
    """Adds the symbols' pending sums to the table now, so that one that is too deep costs only this template."""
    for number in (form.constant, *form.parts.values(), *limits):
        as_scaled(number)
