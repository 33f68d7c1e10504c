"""`Form`, the representation into which every Pyomo expression is read, and its linear operations.

A `Form` is a constant plus a weighted sum of parts. For speed, a part is a plain value of one of three kinds:

    an int       a column (a linear term)
    a 2-tuple    a pair of columns (their product)
    a 3-tuple    a `Term`: a postfix formula, and the columns and constants that its words "v" and "c" stand for

`problem/postfix.py` lists the words of a formula.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np

from pyomo_mal.problem.expansion import Expansion, Shape, Terms

Term = tuple[Any, tuple[int, ...], tuple[float, ...]]
_LINEAR_PART_TYPES = frozenset([int])


class Form:
    """A constant plus a weighted sum of parts. A form is never changed once it is made."""

    __slots__ = ("constant", "parts")

    def __init__(self, constant: float, parts: dict[Any, float]) -> None:
        self.constant = constant
        self.parts = parts

    def key(self) -> tuple:
        """Returns a hashable value that is equal for forms with the same parts in the same order."""
        return self.constant, tuple(self.parts.items())

    def is_linear(self) -> bool:
        return _LINEAR_PART_TYPES.issuperset(map(type, self.parts))


Value = Form | float


def is_formula(part: Any) -> bool:
    """Returns whether the part is a `Term`, as opposed to a column or a product of two columns."""
    return type(part) is not int and len(part) == 3


def as_form(value: Value) -> Form:
    return value if isinstance(value, Form) else Form(value, {})


def single(part: Any, coefficient: float = 1.0) -> Form:
    """Returns the form that has just this part."""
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
    """Returns the sum of the values, without the parts that cancel."""
    constant = 0.0
    cancelled = False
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
    """Returns the value as one postfix formula."""
    if not isinstance(value, Form):
        return "c", (), (value,)
    if len(value.parts) == 1 and not value.constant and 1.0 in value.parts.values():
        return part_as_term(*value.parts)
    has_unit_coefficients = set(value.parts.values()) <= {1.0}
    formula = ""
    columns: tuple[int, ...] = ()
    constants: tuple[float, ...] = ()
    for part, coefficient in value.parts.items():
        words, own_columns, own_constants = part_as_term(part)
        columns += own_columns
        constants += own_constants
        if not has_unit_coefficients:
            words += " c *"
            constants += (coefficient,)
        formula = f"{formula} {words} +" if formula else words
    if value.constant:
        return formula + " c +", columns, (*constants, value.constant)
    return formula, columns, constants


def applied(word: str, *arguments: Term) -> Term:
    """Returns the term that applies the word to these arguments."""
    formula, columns, constants = arguments[0]
    for words, more_columns, more_constants in arguments[1:]:
        formula = f"{formula} {words}"
        columns += more_columns
        constants += more_constants
    return f"{formula} {word}", columns, constants


def columns_of(form: Form) -> set[int]:
    if form.is_linear():
        return set(form.parts)
    return {column for part in form.parts for column in part_as_term(part)[1]}


def renamed(form: Form, new: dict[int, int]) -> Form:
    """Returns the form with each column k replaced by `new[k]`, if given. No two columns may become one."""

    def moved(part: Any) -> Any:
        if type(part) is int:
            return new.get(part, part)
        if len(part) == 2:
            return tuple(sorted(map(moved, part)))
        formula, columns, constants = part
        return formula, tuple(map(moved, columns)), constants

    return Form(form.constant, {moved(part): c for part, c in form.parts.items()})


def substituted(form: Form, values: dict[int, Form]) -> Form:
    """Returns the form with the linear terms of these columns replaced by their `values`."""
    if values.keys().isdisjoint(form.parts):
        return form
    rest = Form(form.constant, {part: c for part, c in form.parts.items() if part not in values})
    return as_form(total([rest, *(times(values[part], c) for part, c in form.parts.items() if part in values)]))


def expand(forms: Sequence[Form]) -> Expansion:
    """Returns the forms as arrays, one row each, with their terms grouped by shape."""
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
                slots = None  # if a column occurs twice: for each "v", which of the distinct columns it is
                if len(columns) > 1 and len(set(columns)) < len(columns) and isinstance(formula, str):
                    distinct = tuple(dict.fromkeys(columns))
                    slots = tuple(map(distinct.index, columns))
                    columns = distinct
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
    """Returns one form for each row. This is the inverse of `expand`."""
    forms = [Form(constant, {}) for constant in expansion.constant.tolist()]
    for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear):
        parts: Iterable[Any] = terms.columns[0].tolist()
        if terms.shape is not None:
            columns = terms.columns[list(terms.shape.slots)].T.tolist()
            constants = terms.constants.T.tolist()
            parts = zip(repeat(terms.shape.formula), map(tuple, columns), map(tuple, constants))
        elif terms is expansion.quadratic:
            parts = map(tuple, terms.columns.T.tolist())
        for row, part, coefficient in zip(terms.rows.tolist(), parts, terms.coefficients.tolist(), strict=True):
            forms[row].parts[part] = forms[row].parts.get(part, 0.0) + coefficient
    return forms


def _terms(records: list[tuple], columns: int, shape: Shape | None) -> Terms:
    """Returns records of (row, coefficient, *columns, *constants) as arrays."""
    width = len(records[0]) if records else 2 + columns
    table = np.fromiter(chain.from_iterable(records), float, width * len(records)).reshape(-1, width).T.copy()
    return Terms(
        table[0].astype(np.intp), table[1], table[2 : 2 + columns].astype(np.intp), table[2 + columns :], shape
    )
