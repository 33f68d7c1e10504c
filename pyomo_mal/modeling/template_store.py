"""Stores templates as arrays, and evaluates them with the model's present data."""

from collections.abc import Sequence
from itertools import compress, repeat
from typing import Any, NamedTuple

import numpy as np

from pyomo_mal.modeling.folding import folded
from pyomo_mal.modeling.forms import Form, expand, is_formula
from pyomo_mal.modeling.known_rows import KnownRows
from pyomo_mal.modeling.symbolic_walker import FIXED, FREE_OR_ZERO, SymbolicWalker, Template
from pyomo_mal.modeling.symbols import ONE, as_scaled
from pyomo_mal.problem.expansion import Expansion, Terms


class _Layout(NamedTuple):
    """The stored arrays, rearranged for one list of active rows."""

    templates: np.ndarray  # each row's template, or -1
    has_template: np.ndarray
    constant: np.ndarray
    limits: np.ndarray
    terms: list[Terms]  # the visits, the linear terms, the quadratic ones and the others


class TemplateStore:
    """All templates of one model.

    In its arrays, each number of a template is replaced by an index k. The number's present value is `_factors[k]`
    times the value at `_places[k]` in the table of `ParamFormulas`.
    """

    def __init__(self) -> None:
        self.walker = SymbolicWalker()
        self._index: dict[int, int] = {}  # of each template, by the id of its expression
        self._expressions: list[Any] = []  # kept alive, so that their ids are not reused
        self._factors = np.ones(1)
        self._places = np.full(1, ONE)
        self._rows = expand([])
        self._limits = np.empty((0, 2), np.intp)
        self._visits = Terms.monomials([], [], [], [])  # their columns are the slot, and what is needed of it
        self._layout: _Layout | None = None

    def __len__(self) -> int:
        """Returns the number of entries that it holds, as a measure of its memory."""
        return len(self._factors) + len(self._visits) + len(self.walker)

    def look_up(self, expressions: list[Any]) -> np.ndarray:
        """Returns the index of each expression's template, or -1."""
        return np.fromiter(map(self._index.get, map(id, expressions), repeat(-1)), np.intp, len(expressions))

    def add(self, expressions: Sequence[Any], templates: Sequence[Template]) -> None:
        """Stores one template for each expression."""
        numbers: list[Any] = []

        def indices(*more: Any) -> range:
            """Stores the numbers, and returns their indices."""
            first = len(self._factors) + len(numbers)
            numbers.extend(more)
            return range(first, first + len(more))

        def indexed(part: Any) -> Any:
            if not is_formula(part):
                return part
            formula, columns, constants = part
            return formula, columns, tuple(indices(*constants))

        forms = []
        limits = []
        visits = []
        for count, (form, lower, upper, own_visits) in enumerate(templates, len(self._expressions)):
            parts = form.parts if form.is_linear() else list(map(indexed, form.parts))
            constant, *coefficients = indices(form.constant, *form.parts.values())
            forms.append(Form(constant, dict(zip(parts, coefficients, strict=True))))
            limits.append(indices(lower, upper))
            for slot, factor, needs in own_visits:
                index = 0 if factor == 1 else indices(factor)[0]  # index 0 is the number 1
                visits.append((count, index, slot, needs))
        factors, places = zip(*map(as_scaled, numbers), strict=True)
        self._factors = np.append(self._factors, factors)
        self._places = np.append(self._places, places)
        self._rows = self._rows.stack(expand(forms)).merged()
        self._limits = np.vstack([self._limits, limits])
        self._visits = self._visits.joined(Terms.monomials(*np.array(visits, np.intp).reshape(-1, 4).T))
        self._index.update((id(each), count) for count, each in enumerate(expressions, len(self._expressions)))
        self._expressions += expressions

    def known_rows(self, templates: np.ndarray, senses: Sequence[int]) -> KnownRows:
        """Evaluates the templates. `templates` has each row's index from `look_up`, and `senses` each objective's.

        A row with a template is known unless, with the present data, `Walker` might read it differently.
        """
        if self._layout is None or not np.array_equal(templates, self._layout.templates):
            self._layout = self._laid_out(templates)
        layout = self._layout
        variables = self.walker.variables
        numbers = self._factors * self.walker.formulas.present_values()[self._places]
        signs = np.append(senses, np.ones(len(templates) - len(senses)))
        visits, linear, quadratic, *nonlinear = (
            Terms(
                each.rows,
                signs[each.rows] * numbers[each.coefficients],
                each.columns,
                numbers[each.constants],
                each.shape,
            )
            for each in layout.terms
        )
        is_fixed, values = _fixed_values(variables)
        rows = Expansion(signs * numbers[layout.constant], linear, quadratic, tuple(nonlinear))
        rows, unfolded_rows = folded(rows, is_fixed, values)
        limits = numbers[layout.limits]
        curved = [terms for terms in (rows.quadratic, *rows.nonlinear) if len(terms)]

        is_known = layout.has_template.copy()
        is_known[unfolded_rows] = False
        is_plain_limit = self._places[layout.limits] == ONE
        is_known[_rows_without_value(rows.constant, limits, is_plain_limit, visits, values)] = False
        is_known[_rows_with_unmet_needs(visits, is_fixed, values)] = False
        is_known[_rows_to_widen(visits, values, rows.linear, variables)] = False
        for terms in curved:
            is_known[_rows_with_discrete_factors(terms, variables)] = False

        # Number the columns in the order in which a walk of the known rows would meet them.
        is_met = is_known[visits.rows] & ~is_fixed[visits.columns[0]] & (visits.coefficients != 0)
        slots, first_rows = _first_visits(visits.taken(is_met), len(variables))
        positions = np.empty(len(variables), np.intp)
        positions[slots] = np.arange(len(slots))
        linear, quadratic, *nonlinear = (
            terms.taken(is_known[terms.rows] & (terms.coefficients != 0))
            for terms in (rows.linear, rows.quadratic, *rows.nonlinear)
        )
        expansion = Expansion(np.where(is_known, rows.constant, 0.0), linear, quadratic, tuple(filter(len, nonlinear)))
        met = list(map(variables.__getitem__, slots.tolist()))
        return KnownRows(is_known, expansion.in_columns(positions), limits[:, 0], limits[:, 1], met, first_rows)

    def _laid_out(self, templates: np.ndarray) -> _Layout:
        rows = np.arange(len(templates))
        row_of = np.full(len(self._expressions) + 1, -1)
        row_of[templates] = rows  # the last entry takes the rows without a template
        has_template = (templates >= 0) & (row_of[templates] == rows)  # if two rows share one, one row is walked
        groups = self._visits, self._rows.linear, self._rows.quadratic, *self._rows.nonlinear
        terms = [
            Terms(
                each.rows, each.coefficients.astype(np.intp), each.columns, each.constants.astype(np.intp), each.shape
            )
            for each in (group.renumbered(row_of) for group in groups)
        ]
        return _Layout(
            templates, has_template, self._rows.constant[templates].astype(np.intp), self._limits[templates], terms
        )


def _fixed_values(variables: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Returns whether each variable is fixed, and its value: zero if it is free, and NaN if it has none."""
    flags = [variable._fixed for variable in variables]
    is_fixed = np.zeros(len(flags), bool)
    values = np.zeros(len(flags))
    if any(flags):
        is_fixed[:] = flags
        values[is_fixed] = np.array([variable.value for variable in compress(variables, flags)], float)
    return is_fixed, values


def _rows_without_value(
    constant: np.ndarray, limits: np.ndarray, is_plain_limit: np.ndarray, visits: Terms, values: np.ndarray
) -> np.ndarray:
    """Returns the rows that hold a number without a value. They are left to `Walker`, which names the cause.

    After folding, a row's constant includes each coefficient times a value, so it shows faulty coefficients too.
    """
    is_sound = np.isfinite(constant) & (np.isfinite(limits) | is_plain_limit).all(axis=1)
    return np.append(np.flatnonzero(~is_sound), visits.rows[np.isnan(values)[visits.columns[0]]])


def _rows_with_unmet_needs(visits: Terms, is_fixed: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Returns the rows whose templates assume something about a variable that is no longer true."""
    if not visits.columns[1].any():
        return visits.rows[:0]
    slots, needs = visits.columns
    return visits.rows[((needs == FIXED) & ~is_fixed[slots]) | ((needs == FREE_OR_ZERO) & (values[slots] != 0))]


def _rows_to_widen(visits: Terms, values: np.ndarray, linear: Terms, variables: list[Any]) -> np.ndarray:
    """Returns the rows with a fractional fixed variable and only discrete free ones: see `Walker.constraint`."""
    is_fraction = values != np.round(values)
    if not is_fraction.any():
        return visits.rows[:0]
    is_suspect = np.zeros(visits.rows.max(initial=0) + 1, bool)
    is_suspect[visits.rows[is_fraction[visits.columns[0]]]] = True
    terms = linear.taken(is_suspect[linear.rows])
    is_suspect[terms.rows[_are_continuous(terms.columns[0], variables)]] = False
    return terms.rows[is_suspect[terms.rows]]


def _rows_with_discrete_factors(terms: Terms, variables: list[Any]) -> np.ndarray:
    """Returns the rows with a discrete variable in these terms, since `Builder` rewrites a product with a binary."""
    return terms.rows[~_are_continuous(terms.columns, variables).all(axis=0)]


def _are_continuous(slots: np.ndarray, variables: list[Any]) -> np.ndarray:
    """Returns whether the variable in each slot is continuous. Pyomo is asked once for each domain."""
    is_continuous = np.zeros(len(variables), bool)
    is_continuous[slots] = True
    asked = np.flatnonzero(is_continuous)
    keys = [id(variables[slot]._domain) for slot in asked.tolist()]
    samples = dict(zip(keys, asked.tolist(), strict=True))  # a variable of each domain
    answers = {key: variables[slot].is_continuous() for key, slot in samples.items()}
    is_continuous[asked] = list(map(answers.__getitem__, keys))
    return is_continuous[slots]


def _first_visits(visits: Terms, variables: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the visited slots in the order of their first visits, and the row of each first visit."""
    never = np.iinfo(np.intp).max
    firsts = np.full(variables, never)
    np.minimum.at(firsts, visits.columns[0], visits.rows * len(visits) + np.arange(len(visits)))
    slots = np.argsort(firsts, kind="stable")[: np.count_nonzero(firsts < never)]
    return slots, firsts[slots] // max(len(visits), 1)
