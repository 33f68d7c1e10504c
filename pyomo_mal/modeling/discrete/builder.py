"""The algebra with columns and rows of our own, and with binaries in the places of products, kinks and jumps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo_mal.modeling.algebra import LONG_SUM, Algebra, Defined
from pyomo_mal.modeling.discrete.cases import (
    Alternation,
    Case,
    Interval,
    Row,
    at_least,
    equal,
    implication,
    negated,
    side,
)
from pyomo_mal.modeling.forms import Form, Value, as_form, single, times, total

LATEST = 3
_MOST_PAIRS = 10_000  # in a product of two sums: beyond this, one sum gets a column in place of one for each pair


@dataclass
class Rewritings:
    """How the next reading of the model treats its nodes, by their ids. Each reading may correct the last."""

    relaxes_integers: bool
    multiplies_binaries: bool
    tolerance: float  # within which a row counts as met
    version: int = LATEST  # an earlier one gives the columns that a checkpoint of that version has
    kept_in_place: set[int] = field(default_factory=set)  # these stay formulas
    decided: set[int] = field(default_factory=set)  # these kinks and jumps get binaries, unless they are kept in place
    charges: set[int] = field(default_factory=set)  # these jumps must get them
    multiplied: set[int] = field(default_factory=set)  # these charges lack a bound, so binaries multiply their branches
    floored: set[int] = field(default_factory=set)  # these objectives lose their root, and a row keeps its domain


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
    """A column that stands for the branch whose case is on, until bounds are known and it can be spelled out."""

    column: int
    branches: list[tuple[Case, Value]]
    origins: list[int]  # the nodes that it stands for
    owner: Any
    is_product: bool = False


class Builder(Algebra):
    def __init__(self, rewritings: Rewritings, check_time: Callable[[], None]) -> None:
        super().__init__(rewritings.kept_in_place)
        self.rewritings, self._check_time = rewritings, check_time
        self.root = Case(1.0, None, rows=[])  # its rows are ours, and go into the problem as they are
        self.bounds: dict[int, Interval] = {}  # of our columns
        self.binaries: list[int] = []  # ours, that stand for the model's logic and are relaxed with it
        self.integers: list[int] = []  # ours, that are always whole
        # Weights up to 1 that a row keeps at zero unless a 0/1 form is 1: each with that form and its owner.
        self.shares: list[tuple[Value, Value, Any]] = []
        self.jumps: list[Jump] = []
        self.jump_terms: set[Any] = set()  # the formulas that they became
        self.has_multiplied = False  # a product with a binary was rewritten
        self.switches: list[Switch] = []
        self.origins: dict[Case, list[int]] = {}  # the nodes that a case stands for, if they may stay formulas
        self.exact_kinks: set[int] = set()  # columns that binaries hold at their largest piece
        self._zero_or_one: set[int] = set()
        self._examined = 0  # columns
        self._on_and_off: dict[int, list[Case]] = {}
        self._switched: dict[tuple, Switch] = {}
        self._sums: dict[int, Form] = {}

    def column(self, lower: float = -math.inf, upper: float = math.inf) -> int:
        self.bounds[len(self.variables)] = lower, upper
        self.variables.append(None)
        return len(self.variables) - 1

    def binary(self, relaxable: bool = False) -> Form:
        (self.binaries if relaxable else self.integers).append(column := self.column(0.0, 1.0))
        self._zero_or_one.add(column)
        return single(column)

    def one_of(self, count: int, on: Value, owner: Any) -> list[Value]:
        """That many 0/1 forms, which add up to `on`."""
        if count == 1:
            return [on]
        if count == 2 and on == 1:
            return [first := self.binary(), negated(first)]
        binaries: list[Value] = [self.binary() for _ in range(count)]
        self.root.rows.append(equal(total(binaries), on, owner))
        return binaries

    def is_binary(self, part: Any) -> bool:
        return part in self._two_valued()

    def _two_valued(self) -> set[int]:
        """The columns so far that are 0 or 1."""
        while self._examined < len(self.variables):
            if (variable := self.variables[self._examined]) is not None and _is_binary(variable):
                self._zero_or_one.add(self._examined)
            self._examined += 1
        return self._zero_or_one

    def _define(self, kind: str, pieces: Sequence[Value], origin: Any = None) -> Form:
        known = len(self.defined)
        column = super()._define(kind, pieces, origin)
        if len(self.defined) > known and kind == "sum":
            self._sums[self.defined[-1].column] = self.defined[-1].pieces[0]
        elif len(self.defined) > known and kind == "max" and origin in self.rewritings.decided:
            cases = [
                Case(on, self.owner, [at_least(piece, column, self.owner)])
                for on, piece in zip(self.one_of(len(pieces), 1.0, self.owner), pieces, strict=True)
            ]
            self.origins |= dict.fromkeys(cases, [origin])
            self.root.choices.append(Alternation(cases))
            self.exact_kinks.update(column.parts)
        return column

    def defined_like(self, model: Defined, pieces: Sequence[Form]) -> int:
        self.owner = model.owner
        (column,) = super()._define(model.kind, pieces, model.origin).parts
        return column

    def spelled_out(self, form: Form) -> Form | None:
        """The form as a linear one in the model's variables and our binaries, if it is one."""
        values: list[Value] = [form.constant]
        for part, coefficient in form.parts.items():
            if type(part) is int and (self.variables[part] is not None or self.is_binary(part)):
                values.append(single(part, coefficient))
            elif part in self._sums and (inner := self.spelled_out(self._sums[part])) is not None:
                values.append(times(inner, coefficient))
            else:
                return None
        return as_form(total(values))

    def product(self, first: Value, second: Value, origin: int | None = None) -> Value:
        if isinstance(first, Form) and isinstance(second, Form) and (binaries := self._two_valued()):
            pairs = [(a, b) for a, b in ((first, second), (second, first)) if binaries.issuperset(a.parts)]
            if pairs and origin and self.rewritings.multiplies_binaries and origin not in self.kept_in_place:
                self.has_multiplied = True
                factor, other = min(pairs, key=lambda pair: (len(pair[0].parts), min(pair[0].parts)))
                is_long = len(factor.parts) > LONG_SUM and len(factor.parts) * len(other.parts) > _MOST_PAIRS
                if is_long and self.rewritings.version > 2:
                    other = self.lifted(other)
                terms = [times(self._times_binary(k, other, origin), c) for k, c in factor.parts.items()]
                return total([times(other, factor.constant), *terms])
        return super().product(first, second)

    def power(self, base: Value, exponent: Value, origin: int | None = None) -> Value:
        if self.rewritings.multiplies_binaries and isinstance(base, Form) and len(base.parts) == 1 and exponent == 2:
            ((part, coefficient),) = base.parts.items()
            if self.is_binary(part):
                self.has_multiplied = True
                return total([base.constant**2, times(single(part), coefficient * (coefficient + 2 * base.constant))])
        return super().power(base, exponent, origin)

    def _times_binary(self, binary: int, other: Form, origin: int) -> Value:
        self._check_time()
        rest = {part: c for part, c in other.parts.items() if part != binary}
        values = [times(single(binary), other.constant + other.parts.get(binary, 0.0))]
        # Products of two binaries are shared between rows; the other parts go together, into one column.
        groups = [{part: c} for part, c in rest.items() if self.is_binary(part)]
        groups.append({part: c for part, c in rest.items() if not self.is_binary(part)})
        for parts in filter(None, groups):
            first, size = next(iter(parts.items()))
            unit, by = Form(0.0, {part: c / size for part, c in parts.items()}), binary
            if self.is_binary(first) and first < binary:
                unit, by = single(binary), first
            if (key := (by, unit.key())) not in self._switched:
                if by not in self._on_and_off:
                    self._on_and_off[by] = [Case(single(by), self.owner), Case(negated(single(by)), self.owner)]
                    self.root.choices.append(Alternation(self._on_and_off[by]))
                self._switched[key] = self._switch_of(self._on_and_off[by], [unit, 0.0], is_product=True)
                if self.is_binary(first):
                    self._zero_or_one.add(self.switches[-1].column)
            values.append(times(self._stand_in(key, origin), size))
        return total(values)

    def _switch_of(self, cases: list[Case], values: list[Value], is_product: bool = False) -> Switch:
        column, branches = self.column(), list(zip(cases, values, strict=True))
        for case, value in branches:
            case.facts.append(equal(single(column), value, self.owner))
        self.switches.append(Switch(column, branches, [], self.owner, is_product))
        return self.switches[-1]

    def _stand_in(self, key: tuple, origin: int) -> Form:
        self._switched[key].origins.append(origin)
        return single(self._switched[key].column)

    def jump(self, word: str, margin: Value, then: Value, otherwise: Value, origin: int) -> Value:
        linear = self.spelled_out(margin) if isinstance(margin, Form) and origin not in self.kept_in_place else None
        if linear is None or origin not in self.rewritings.decided:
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
            self._switched[key] = self._switch_of(cases, values)
            self.origins |= dict.fromkeys(cases, self._switched[key].origins)
        return self._stand_in(key, origin)

    def _sides_of(self, word: str, margin: Form) -> list[Case]:
        """A new choice: the margin is above zero, below it, or, for an equality, at it."""
        owner, opposite = self.owner, times(margin, -1.0)
        sides = [[side(margin, word != "if>=", owner)], [side(opposite, word != "if>", owner)]]
        if word == "if==":
            sides.append([side(margin, False, owner), side(opposite, False, owner)])
        cases = [Case(on, owner, rows) for on, rows in zip(self.one_of(len(sides), 1.0, owner), sides, strict=True)]
        self.root.choices.append(Alternation(cases))
        return cases

    def require(self, row: Row, on: Value) -> None:
        """The row holds while the 0/1 form is 1."""
        if on == 1:
            self.root.rows.append(row)
        elif on != 0:
            self.root.choices.append(implication(on, [row], row.owner))


def _is_binary(variable: Any) -> bool:
    if variable.is_logical_type() or variable.is_continuous():
        return bool(variable.is_logical_type())
    try:
        return bool(variable.is_binary() or (variable.is_integer() and variable.bounds == (0, 1)))
    except (ArithmeticError, TypeError, ValueError):  # a bound without a value, which `read_domains` reports
        return False
