"""Products, powers and functions of forms, and the auxiliary columns that some of them need.

A long sum inside a nonlinear function would fill the Hessian, and a very deep formula would share its shape with no
other term. Each is *lifted*: it becomes an auxiliary column, defined by an equality.

A *kink* (abs, max, min, the root of a sum of squares) gets the epigraph reformulation: a column that is bounded below
by its pieces. `structure.py` checks that this is exact. If it is not, the kink is *kept in place*, as a formula.

An `origin` is the id of the Pyomo node that an operation comes from.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

from pyomo_mal.modeling.forms import (
    Form,
    Term,
    Value,
    applied,
    as_form,
    as_term,
    columns_of,
    difference,
    part_as_term,
    single,
    times,
    total,
)
from pyomo_mal.modeling.squares import square_roots
from pyomo_mal.problem.expansion import Callback

# Parts beyond which a sum inside a function gets a column, as n parts would fill n² entries of the Hessian.
LONG_LINEAR_SUM = 12
LONG_SUM = 32
LONG_FORMULA = 400  # characters: about 150 operations
_MAX_INTEGER_POWER = 64  # a larger exponent could overflow the power of the base's coefficient
_NORM_OFFSET = 1e-100  # added to a norm where it divides, to avoid 0/0 at zero. Its cube does not underflow
_RATIO_TOLERANCE = 1e-13  # relative: the branches of a kink that are written as 0.1 * 3 and as 0.3 still meet


@dataclass(frozen=True)
class Defined:
    """An auxiliary column that equals its one piece ("sum"), its largest piece ("max") or its piece's root ("norm")."""

    column: int
    kind: str
    pieces: tuple[Form, ...]
    origin: Any  # the node to keep in place if the epigraph of a kink is not exact
    owner: Any  # the component in which it first appeared

    @property
    def is_nonnegative(self) -> bool:
        """Whether the column is never negative. As a bound, this keeps its roots defined at every iterate."""
        if self.kind != "max":
            return self.kind == "norm"
        has_zero_piece = any(piece.key() == (0.0, ()) for piece in self.pieces)
        return has_zero_piece or total(self.pieces) == 0  # max(u, 0), or max(u, −u)


class Algebra:
    """The nonlinear operations on forms. It holds the columns of one translation and the auxiliary definitions."""

    def __init__(self, kept_in_place: set[int]) -> None:
        self.variables: list[Any] = []  # for each column the model's variable, or None for an auxiliary one
        self.defined: list[Defined] = []
        self.owner: Any = None  # the component that is being read
        self.kept_in_place = kept_in_place
        self._column_of_definition: dict[tuple, int] = {}
        self._norms: dict[tuple, Form | None] = {}

    def _define(self, kind: str, pieces: Sequence[Value], origin: Any = None) -> Form:
        """Returns the column with this definition, and adds it if it is new."""
        forms = tuple(map(as_form, pieces))
        key = kind, origin, *(form.key() for form in forms)
        if key not in self._column_of_definition:
            self._column_of_definition[key] = len(self.variables)
            self.defined.append(Defined(len(self.variables), kind, forms, origin, self.owner))
            self.variables.append(None)
        return single(self._column_of_definition[key])

    def lifted(self, value: Value) -> Form:
        """Returns a single column that equals the value."""
        if isinstance(value, Form) and not value.constant and len(value.parts) == 1:
            ((part, coefficient),) = value.parts.items()
            if type(part) is int and coefficient == 1:
                return value
        return self._define("sum", [value])

    def term(self, value: Value) -> Term:
        """Returns the value as the argument of a nonlinear function, lifted if it is long."""
        parts = len(value.parts) if isinstance(value, Form) else 0
        if parts > LONG_SUM or (parts > LONG_LINEAR_SUM and as_form(value).is_linear()):
            value = self.lifted(value)
        term = as_term(value)
        return term if len(term[0]) <= LONG_FORMULA else as_term(self.lifted(value))

    def _factored(self, form: Form) -> tuple[float, Term]:
        """Returns a coefficient and a term whose product is the form."""
        if len(form.parts) == 1 and not form.constant:
            ((part, coefficient),) = form.parts.items()
            term = part_as_term(part)
            return coefficient, term if len(term[0]) <= LONG_FORMULA else self.term(single(part))
        return 1.0, self.term(form)

    def product(self, first: Value, second: Value, origin: int | None = None) -> Value:
        """Returns first · second. A column times a linear form is multiplied out into quadratic terms."""
        if not isinstance(first, Form):
            return times(second, first)
        if not isinstance(second, Form):
            return times(first, second)
        if len(first.parts) > len(second.parts):
            first, second = second, first
        if len(first.parts) == 1 and not first.constant and not second.constant:
            ((i, a),) = first.parts.items()
            if type(i) is int and second.is_linear():
                return Form(0.0, {((i, j) if i < j else (j, i)): a * b for j, b in second.parts.items()})
        if first.constant == second.constant and first.parts == second.parts:
            return self.power(first, 2.0)
        a, left = self._factored(first)
        b, right = self._factored(second)
        return single(applied("*", left, right), a * b)

    def quotient(self, top: Value, bottom: Value) -> Value:
        if not isinstance(bottom, Form):
            return times(top, 1 / bottom)
        b, below = self._factored(bottom)
        if not isinstance(top, Form):
            return times(single(applied("^-1", below)), top / b)
        a, above = self._factored(top)
        return single(applied("/", above, below), a / b)

    def power(self, base: Value, exponent: Value, origin: int | None = None) -> Value:
        """Returns base ** exponent, as a square, an integer power or a norm where one of those fits."""
        if isinstance(exponent, Form):
            if not isinstance(base, Form) and base > 0:
                return self.function("exp", times(exponent, math.log(base)))
            return single(applied("**", self.term(base), self.term(exponent)))
        if not isinstance(base, Form):
            return math.pow(base, exponent)
        if exponent in (0, 1):
            return base if exponent else 1.0
        if exponent == 2 and len(base.parts) == 1 and not base.constant:
            ((column, coefficient),) = base.parts.items()
            if type(column) is int:
                return Form(0.0, {(column, column): coefficient * coefficient})
        if exponent == round(exponent) and abs(exponent) <= _MAX_INTEGER_POWER:
            coefficient, term = self._factored(base)
            formula, columns, _ = term
            is_square_of_column = exponent == 2 and formula == "v"
            part = (columns[0], columns[0]) if is_square_of_column else applied(f"^{round(exponent)}", term)
            return single(part, coefficient**exponent)

        if 0 < exponent < 1 and origin not in self.kept_in_place:
            norm = self._norm(base, origin)
            if norm is not None:
                return self.power(norm, 2 * exponent)
        if exponent == 0.5:
            return single(applied("sqrt", self.term(base)))
        word = "**" if exponent == round(exponent) else "power"
        return single(applied(word, self.term(base), as_term(exponent)))

    def _norm(self, squares: Form, origin: int | None) -> Form | None:
        """Returns a column for the root of the form, or None if the form is not a sum of squares.

        Each entry of the norm gets a column that no other norm shares: see `Geometry.moved`.
        """
        key = origin, squares.key()
        if key not in self._norms:
            columns = [self._define("sum", [entry], len(self.variables)).parts for entry in square_roots(squares)]
            parts = {(column, column): 1.0 for (column,) in columns}
            self._norms[key] = self._define("norm", [Form(0.0, parts)], origin) if parts else None
        return self._norms[key]

    def function(self, name: str, argument: Value) -> Value:
        """Applies a function of one argument, such as "exp"."""
        if not isinstance(argument, Form):
            return getattr(math, name)(argument)
        return single(applied(name, self.term(argument)))

    def largest(self, pieces: Sequence[Value], origin: int) -> Value:
        """Returns the maximum of the pieces: an epigraph column, or nested conditions if it is kept in place."""
        constants = [piece for piece in pieces if not isinstance(piece, Form)]
        remaining: list[Value] = [piece for piece in pieces if isinstance(piece, Form)]
        if constants:
            remaining.append(max(constants))
        if len(remaining) > 1 and origin not in self.kept_in_place:
            return self._define("max", remaining, origin)
        while len(remaining) > 1:  # in pairs, which keeps the formula shallow
            pairs = zip(remaining[::2], remaining[1::2], strict=False)
            maxima = [self._conditional_formula("if>=", difference(a, b), a, b) for a, b in pairs]
            unpaired = remaining[2 * len(maxima) :]
            remaining = maxima + unpaired
        return remaining[0]

    def if_then_else(self, word: str, margin: Value, then: Value, otherwise: Value, origin: int) -> Value:
        """Returns `then` where the margin compares with zero as `word` says, and else `otherwise`."""
        if isinstance(margin, Form) and word != "if==":
            ratio = _ratio(difference(then, otherwise), margin)
            if ratio is not None:  # the branches meet where they switch: this is a max or a min
                sign = math.copysign(1.0, ratio)
                return times(self.largest([times(then, sign), times(otherwise, sign)], origin), sign)
        return self.jump(word, margin, then, otherwise, origin)

    def jump(self, word: str, margin: Value, then: Value, otherwise: Value, origin: int) -> Value:
        """Returns an if-then-else whose branches are not known to meet. `Builder` may give it binaries."""
        return self._conditional_formula(word, margin, then, otherwise)

    def _conditional_formula(self, word: str, margin: Value, then: Value, otherwise: Value) -> Value:
        if not isinstance(margin, Form):
            holds = {"if>": margin > 0, "if>=": margin >= 0, "if==": margin == 0}[word]
            return then if holds else otherwise
        return single(applied(word, self.term(margin), self.term(then), self.term(otherwise)))

    def external(self, callback: Callback, arguments: Sequence[Value]) -> Value:
        """Returns a column for a call of a user's function, which gets a row of its own and columns as arguments."""
        columns = tuple(next(iter(self.lifted(argument).parts)) for argument in arguments)
        return self._define("sum", [single((callback, columns, ()))])


def _ratio(value: Value, form: Form) -> float | None:
    """Returns k if the value is k times the form, and else None."""
    if not isinstance(value, Form) or value.parts.keys() != form.parts.keys():
        return None
    first = next(iter(form.parts))
    ratio = value.parts[first] / form.parts[first]
    pairs = [(value.constant, form.constant), *((value.parts[part], c) for part, c in form.parts.items())]
    return ratio if all(math.isclose(a, ratio * b, rel_tol=_RATIO_TOLERANCE) for a, b in pairs) else None


def defining_rows(defined: Defined) -> list[tuple[Form, float]]:
    """Returns the constraints that tie the column to its pieces, each as (form, lower) for lower ≤ form ≤ 0."""
    pieces: Sequence[Value] = defined.pieces
    if defined.kind == "norm":  # Σu²/t ≤ t keeps a bounded gradient at the tip of the cone, where Σu² ≤ t² has none
        column = as_term(Form(_NORM_OFFSET, {defined.column: 1.0}))
        squares = defined.pieces[0].parts.items()
        pieces = [total(single(applied("/", as_term(single(part)), column), c) for part, c in squares)]
    lower = 0.0 if defined.kind == "sum" else -math.inf
    return [(as_form(difference(piece, single(defined.column))), lower) for piece in pieces]


def needed_definitions(defined: Sequence[Defined], forms: Sequence[Form]) -> list[Defined]:
    """Returns the definitions that the forms need, in an order in which each can be computed."""
    if not defined:
        return []
    by_column = {each.column: each for each in defined}
    needs: dict[int, list[int]] = {}
    pending = sorted({k for form in forms for k in columns_of(form)} & by_column.keys())
    while pending:
        column = pending.pop()
        if column not in needs:
            used = {k for piece in by_column[column].pieces for k in columns_of(piece)}
            needs[column] = sorted(k for k in used if k in by_column)
            pending += needs[column]
    return [by_column[column] for column in TopologicalSorter(needs).static_order()]
