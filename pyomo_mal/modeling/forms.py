"""The algebra into which a Pyomo expression is folded.

A `Form` is a constant plus a weighted sum of parts. A part is a column (a linear term), a pair of columns (a
product), or a `Term`: a postfix formula with the columns and constants that its words "v" and "c" stand for.
A form is never changed once it is made.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np

from pyomo_mal.problem.expansion import Expansion, Shape, Terms

Term = tuple[Any, tuple[int, ...], tuple[float, ...]]
_COLUMNS = frozenset([int])  # the type of a linear part


class Form:
    __slots__ = ("constant", "parts")

    def __init__(self, constant: float, parts: dict[Any, float]) -> None:
        self.constant, self.parts = constant, parts

    def key(self) -> tuple:
        return self.constant, tuple(self.parts.items())

    def is_linear(self) -> bool:
        return _COLUMNS.issuperset(map(type, self.parts))


Value = Form | float


def as_form(value: Value) -> Form:
    return value if isinstance(value, Form) else Form(value, {})


def single(part: Any, coefficient: float = 1.0) -> Form:
    return Form(0.0, {part: coefficient})


def times(value: Value, factor: float) -> Value:
    if not isinstance(value, Form):
        return value * factor
    if factor == 0 or factor == 1:
        return value if factor else 0.0
    if len(value.parts) == 1:  # the usual case, which a comprehension would make twice as slow
        ((part, coefficient),) = value.parts.items()
        return Form(value.constant * factor, {part: coefficient * factor})
    return Form(value.constant * factor, {part: c * factor for part, c in value.parts.items()})


def total(values: Iterable[Value]) -> Value:
    constant, cancelled = 0.0, False
    parts: dict[Any, float] = {}
    for value in values:
        if not isinstance(value, Form):
            constant += value
            continue
        constant += value.constant
        if not parts:
            parts = value.parts.copy()
            continue
        for part, coefficient in value.parts.items():
            if part in parts:
                parts[part] += coefficient
                cancelled = cancelled or parts[part] == 0
            else:
                parts[part] = coefficient
    if cancelled:
        parts = {part: c for part, c in parts.items() if c != 0}
    return Form(constant, parts) if parts else constant


def difference(first: Value, second: Value) -> Value:
    return total([first, times(second, -1.0)])


def part_as_term(part: Any) -> Term:
    if type(part) is int:
        return "v", (part,), ()
    if len(part) == 2:
        return ("v ^2", part[:1], ()) if part[0] == part[1] else ("v v *", part, ())
    return part


def as_term(value: Value) -> Term:
    if not isinstance(value, Form):
        return "c", (), (value,)
    if len(value.parts) == 1 and not value.constant and 1.0 in value.parts.values():
        return part_as_term(*value.parts)
    plain = set(value.parts.values()) <= {1.0}
    formula = ""
    columns: tuple[int, ...] = ()
    constants: tuple[float, ...] = ()
    for part, coefficient in value.parts.items():
        words, own_columns, own_constants = part_as_term(part)
        columns += own_columns
        constants += own_constants
        if not plain:
            words += " c *"
            constants += (coefficient,)
        formula = f"{formula} {words} +" if formula else words
    if value.constant:
        return formula + " c +", columns, (*constants, value.constant)
    return formula, columns, constants


def applied(word: str, *arguments: Term) -> Term:
    formula, columns, constants = arguments[0]
    for words, more_columns, more_constants in arguments[1:]:
        formula, columns, constants = f"{formula} {words}", columns + more_columns, constants + more_constants
    return f"{formula} {word}", columns, constants


def columns_of(form: Form) -> set[int]:
    if form.is_linear():
        return set(form.parts)
    return {column for part in form.parts for column in part_as_term(part)[1]}


def renamed(form: Form, new: dict[int, int]) -> Form:
    """With these columns in the places of those. No two may become one."""

    def moved(part: Any) -> Any:
        if type(part) is int:
            return new.get(part, part)
        if len(part) == 2:
            return tuple(sorted(map(moved, part)))
        return part[0], tuple(map(moved, part[1])), part[2]

    return Form(form.constant, {moved(part): c for part, c in form.parts.items()})


def substituted(form: Form, values: dict[int, Form]) -> Form:
    """With these values in the places of the columns' linear terms."""
    if values.keys().isdisjoint(form.parts):
        return form
    rest = Form(form.constant, {part: c for part, c in form.parts.items() if part not in values})
    return as_form(total([rest, *(times(values[part], c) for part, c in form.parts.items() if part in values)]))


def expand(forms: Sequence[Form]) -> Expansion:
    """The forms as arrays, one row each, with their terms gathered by shape."""
    rows: list[int] = []
    coefficients: list[float] = []
    linear: list[int] = []
    quadratic: list[tuple] = []
    groups: dict[tuple, list[tuple]] = {}
    for row, form in enumerate(forms):
        if not form.parts:
            continue
        if form.is_linear():
            rows += [row] * len(form.parts)
            coefficients += form.parts.values()
            linear += form.parts
            continue
        for part, coefficient in form.parts.items():
            if type(part) is int:
                rows.append(row)
                coefficients.append(coefficient)
                linear.append(part)
            elif len(part) == 2:
                quadratic.append((row, coefficient, *part))
            else:
                formula, columns, constants = part
                slots = None
                if len(columns) > 1 and len(set(columns)) < len(columns) and isinstance(formula, str):
                    distinct = tuple(dict.fromkeys(columns))
                    slots, columns = tuple(map(distinct.index, columns)), distinct
                groups.setdefault((formula, slots, len(columns)), []).append((row, coefficient, *columns, *constants))
    return Expansion(
        np.array([form.constant for form in forms], float),
        Terms.monomials(rows, coefficients, linear),
        _terms(quadratic, 2, None),
        tuple(
            _terms(records, count, Shape(formula, slots or tuple(range(count))))
            for (formula, slots, count), records in groups.items()
        ),
    )


def forms_of(expansion: Expansion) -> list[Form]:
    """The inverse of `expand`."""
    forms = [Form(constant, {}) for constant in expansion.constant.tolist()]
    for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear):
        parts: Iterable[Any] = terms.columns[0].tolist()
        if terms.shape is not None:
            columns, constants = terms.columns[list(terms.shape.slots)].T.tolist(), terms.constants.T.tolist()
            parts = zip(repeat(terms.shape.formula), map(tuple, columns), map(tuple, constants))
        elif terms is expansion.quadratic:
            parts = map(tuple, terms.columns.T.tolist())
        for row, part, coefficient in zip(terms.rows.tolist(), parts, terms.coefficients.tolist(), strict=True):
            forms[row].parts[part] = forms[row].parts.get(part, 0.0) + coefficient
    return forms


def _terms(records: list[tuple], columns: int, shape: Shape | None) -> Terms:
    width = len(records[0]) if records else 2 + columns
    table = np.fromiter(chain.from_iterable(records), float, width * len(records)).reshape(-1, width).T.copy()
    return Terms(
        table[0].astype(np.intp), table[1], table[2 : 2 + columns].astype(np.intp), table[2 + columns :], shape
    )
