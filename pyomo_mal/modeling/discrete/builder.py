"""An `Algebra` that collects auxiliary columns, rows and cases, and uses binaries for products, kinks and jumps.

A *jump* is an Expr_if whose branches are not known to meet. A *fixed charge* is a jump that a continuous search would
never cross: see `charges.py`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo_mal.modeling.algebra import LONG_SUM, Algebra, Defined
from pyomo_mal.modeling.discrete.cases import (
    Case,
    CaseChoice,
    Interval,
    Row,
    at_least,
    equal,
    implication,
    negated,
    side,
)
from pyomo_mal.modeling.forms import Form, Value, as_form, single, times, total

LATEST_VERSION = 3  # of the translation, which a checkpoint records
# A product of two sums gets a column for each pair of their parts. With more pairs than this, one sum is lifted first.
_MAX_PRODUCT_PAIRS = 10_000


@dataclass
class Rewritings:
    """How the next reading of the model treats its nodes, by their ids. Each reading may correct the last."""

    relaxes_integers: bool
    multiplies_binaries: bool
    tolerance: float  # within which a row counts as met
    version: int = LATEST_VERSION  # an earlier one gives the columns that a checkpoint of that version has
    kept_in_place: set[int] = field(default_factory=set)  # nodes that stay formulas
    with_binaries: set[int] = field(default_factory=set)  # kinks and jumps that get binaries, unless kept in place
    charges: set[int] = field(default_factory=set)  # jumps that must get binaries
    multiplied: set[int] = field(default_factory=set)  # charges that lack a bound, so binaries multiply their branches
    floored: set[int] = field(default_factory=set)  # objectives that lose their root, while a row keeps its domain


@dataclass(frozen=True)
class Jump:
    """An Expr_if that was left as a formula, though its condition is linear."""

    word: str
    margin: Form
    then: Value
    otherwise: Value
    origin: int


@dataclass(frozen=True)
class Switch:
    """A column that stands for the branch whose case is on. Once bounds are known, `Formulation` substitutes it."""

    column: int
    branches: list[tuple[Case, Value]]
    origins: list[int]  # the nodes that it stands for
    owner: Any
    is_product: bool = False


class Builder(Algebra):
    """Collects all that one reading adds to the model. `root` is the case that is always on."""

    def __init__(self, rewritings: Rewritings, check_time: Callable[[], None]) -> None:
        super().__init__(rewritings.kept_in_place)
        self.rewritings = rewritings
        self._check_time = check_time
        self.root = Case(1.0, None, rows=[])  # its rows are auxiliary, and go into the problem as they are
        self.bounds: dict[int, Interval] = {}  # of the auxiliary columns
        self.binaries: list[int] = []  # auxiliary columns that stand for the model's logic, and are relaxed with it
        self.integers: list[int] = []  # auxiliary columns that stay integer even in a relaxation
        # Weights of a convex combination that a row keeps at zero unless an indicator is 1: (weight, indicator, owner).
        self.convex_weights: list[tuple[Value, Value, Any]] = []
        self.jumps: list[Jump] = []
        self.jump_terms: set[Any] = set()  # the formulas that the jumps became
        self.has_multiplied = False  # a product with a binary was rewritten
        self.switches: list[Switch] = []
        self.origins: dict[Case, list[int]] = {}  # the nodes that a case stands for, if they may stay formulas
        self.exact_kinks: set[int] = set()  # columns that binaries hold at their largest piece
        self._zero_or_one: set[int] = set()
        self._examined_columns = 0
        self._on_and_off: dict[int, list[Case]] = {}
        self._switched: dict[tuple, Switch] = {}
        self._sums: dict[int, Form] = {}

    def column(self, lower: float = -math.inf, upper: float = math.inf) -> int:
        """Adds an auxiliary column with these bounds, and returns its index."""
        self.bounds[len(self.variables)] = lower, upper
        self.variables.append(None)
        return len(self.variables) - 1

    def binary(self, relaxable: bool = False) -> Form:
        """Adds an auxiliary binary. If it is `relaxable`, `relax_integers` applies to it too."""
        column = self.column(0.0, 1.0)
        if relaxable:
            self.binaries.append(column)
        else:
            self.integers.append(column)
        self._zero_or_one.add(column)
        return single(column)

    def one_of(self, count: int, on: Value, owner: Any) -> list[Value]:
        """Returns that many indicators, which add up to `on`."""
        if count == 1:
            return [on]
        if count == 2 and on == 1:
            first = self.binary()
            return [first, negated(first)]
        binaries: list[Value] = [self.binary() for _ in range(count)]
        self.root.rows.append(equal(total(binaries), on, owner))
        return binaries

    def is_binary(self, part: Any) -> bool:
        return part in self._binary_columns()

    def _binary_columns(self) -> set[int]:
        """Returns the columns so far that can only be 0 or 1."""
        while self._examined_columns < len(self.variables):
            variable = self.variables[self._examined_columns]
            if variable is not None and _is_binary(variable):
                self._zero_or_one.add(self._examined_columns)
            self._examined_columns += 1
        return self._zero_or_one

    def _define(self, kind: str, pieces: Sequence[Value], origin: Any = None) -> Form:
        """Returns the defined column. A new maximum that is to have binaries gets one case for each piece."""
        known = len(self.defined)
        column = super()._define(kind, pieces, origin)
        if len(self.defined) == known:
            return column
        if kind == "sum":
            self._sums[self.defined[-1].column] = self.defined[-1].pieces[0]
        elif kind == "max" and origin in self.rewritings.with_binaries:
            cases = [
                Case(on, self.owner, [at_least(piece, column, self.owner)])
                for on, piece in zip(self.one_of(len(pieces), 1.0, self.owner), pieces, strict=True)
            ]
            self.origins |= dict.fromkeys(cases, [origin])
            self.root.choices.append(CaseChoice(cases))
            self.exact_kinks.update(column.parts)
        return column

    def defined_like(self, original: Defined, pieces: Sequence[Form]) -> int:
        """Returns a column that is defined as the original is, but on these pieces and without binaries."""
        self.owner = original.owner
        (column,) = super()._define(original.kind, pieces, original.origin).parts
        return column

    def as_linear(self, form: Form) -> Form | None:
        """Returns the form as a linear one in the model's variables and auxiliary binaries, or None if it is not."""
        values: list[Value] = [form.constant]
        for part, coefficient in form.parts.items():
            if type(part) is int and (self.variables[part] is not None or self.is_binary(part)):
                values.append(single(part, coefficient))
                continue
            inner = self.as_linear(self._sums[part]) if part in self._sums else None
            if inner is None:
                return None
            values.append(times(inner, coefficient))
        return as_form(total(values))

    def product(self, first: Value, second: Value, origin: int | None = None) -> Value:
        """Returns first · second, as a sum of switches if one factor is linear in binaries."""
        if not (isinstance(first, Form) and isinstance(second, Form)):
            return super().product(first, second)
        binaries = self._binary_columns()
        if not (binaries and origin and self.rewritings.multiplies_binaries) or origin in self.kept_in_place:
            return super().product(first, second)
        pairs = [(a, b) for a, b in ((first, second), (second, first)) if binaries.issuperset(a.parts)]
        if not pairs:
            return super().product(first, second)
        self.has_multiplied = True
        factor, other = min(pairs, key=lambda pair: (len(pair[0].parts), min(pair[0].parts)))
        is_long = len(factor.parts) > LONG_SUM and len(factor.parts) * len(other.parts) > _MAX_PRODUCT_PAIRS
        if is_long and self.rewritings.version > 2:
            other = self.lifted(other)
        terms = [times(self._times_binary(k, other, origin), c) for k, c in factor.parts.items()]
        return total([times(other, factor.constant), *terms])

    def power(self, base: Value, exponent: Value, origin: int | None = None) -> Value:
        """Returns base ** exponent. The square of a form in one binary is linear, since y² = y."""
        if self.rewritings.multiplies_binaries and isinstance(base, Form) and len(base.parts) == 1 and exponent == 2:
            ((part, coefficient),) = base.parts.items()
            if self.is_binary(part):
                self.has_multiplied = True
                return total([base.constant**2, times(single(part), coefficient * (coefficient + 2 * base.constant))])
        return super().power(base, exponent, origin)

    def _times_binary(self, binary: int, other: Form, origin: int) -> Value:
        """Returns binary · other, as a linear form in the binary and in switches."""
        self._check_time()
        rest = {part: c for part, c in other.parts.items() if part != binary}
        values = [times(single(binary), other.constant + other.parts.get(binary, 0.0))]
        # Products of two binaries are shared between rows; the other parts go together, into one column.
        groups = [{part: c} for part, c in rest.items() if self.is_binary(part)]
        groups.append({part: c for part, c in rest.items() if not self.is_binary(part)})
        for parts in filter(None, groups):
            first, size = next(iter(parts.items()))
            unit = Form(0.0, {part: c / size for part, c in parts.items()})
            indicator = binary
            if self.is_binary(first) and first < binary:
                unit = single(binary)
                indicator = first
            key = indicator, unit.key()
            if key not in self._switched:
                if indicator not in self._on_and_off:
                    self._on_and_off[indicator] = [
                        Case(single(indicator), self.owner),
                        Case(negated(single(indicator)), self.owner),
                    ]
                    self.root.choices.append(CaseChoice(self._on_and_off[indicator]))
                self._switched[key] = self._new_switch(self._on_and_off[indicator], [unit, 0.0], is_product=True)
                if self.is_binary(first):
                    self._zero_or_one.add(self.switches[-1].column)
            values.append(times(self._use_switch(key, origin), size))
        return total(values)

    def _new_switch(self, cases: list[Case], values: list[Value], is_product: bool = False) -> Switch:
        """Adds a switch that takes each value in the corresponding case."""
        column = self.column()
        branches = list(zip(cases, values, strict=True))
        for case, value in branches:
            case.implied.append(equal(single(column), value, self.owner))
        self.switches.append(Switch(column, branches, [], self.owner, is_product))
        return self.switches[-1]

    def _use_switch(self, key: tuple, origin: int) -> Form:
        """Returns the column of a known switch, and notes that it stands for this node too."""
        self._switched[key].origins.append(origin)
        return single(self._switched[key].column)

    def jump(self, word: str, margin: Value, then: Value, otherwise: Value, origin: int) -> Value:
        """Returns an if-then-else: as a switch if it is to have binaries, and else as a formula.

        A formula with a linear condition is noted in `jumps`, so that the next reading may give it binaries.
        """
        linear = None
        if isinstance(margin, Form) and origin not in self.kept_in_place:
            linear = self.as_linear(margin)
        if linear is None or origin not in self.rewritings.with_binaries:
            formula = super().jump(word, margin, then, otherwise, origin)
            if linear is not None:
                self.jumps.append(Jump(word, linear, then, otherwise, origin))
                self.jump_terms.update(as_form(formula).parts)
            return formula
        values = [otherwise, otherwise, then] if word == "if==" else [then, otherwise]
        if origin in self.rewritings.multiplied:
            cases = self._sides_of(word, linear)
            self.origins |= dict.fromkeys(cases, [origin])
            return total([self.product(case.on, value) for case, value in zip(cases, values, strict=True)])
        key = word, linear.key(), as_form(then).key(), as_form(otherwise).key()
        if key not in self._switched:
            cases = self._sides_of(word, linear)
            self._switched[key] = self._new_switch(cases, values)
            self.origins |= dict.fromkeys(cases, self._switched[key].origins)
        return self._use_switch(key, origin)

    def _sides_of(self, word: str, margin: Form) -> list[Case]:
        """Adds a choice, and returns its cases: the margin is above zero, below it, or (for "if==") at it."""
        owner = self.owner
        opposite = times(margin, -1.0)
        sides = [[side(margin, word != "if>=", owner)], [side(opposite, word != "if>", owner)]]
        if word == "if==":
            sides.append([side(margin, False, owner), side(opposite, False, owner)])
        cases = [Case(on, owner, rows) for on, rows in zip(self.one_of(len(sides), 1.0, owner), sides, strict=True)]
        self.root.choices.append(CaseChoice(cases))
        return cases

    def require(self, row: Row, on: Value) -> None:
        """Makes the row hold while the indicator `on` is 1."""
        if on == 1:
            self.root.rows.append(row)
        elif on != 0:
            self.root.choices.append(implication(on, [row], row.owner))


def _is_binary(variable: Any) -> bool:
    if variable.is_logical_type():
        return True
    if variable.is_continuous():
        return False
    try:
        return bool(variable.is_binary() or (variable.is_integer() and variable.bounds == (0, 1)))
    except (ArithmeticError, TypeError, ValueError):  # a bound without a value, which `read_domains` reports
        return False
