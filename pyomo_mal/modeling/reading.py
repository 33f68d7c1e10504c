"""Reads a model once, into rows of forms.

A reading may find that a rewriting is not valid: an epigraph is not exact, say, or a big-M lacks a bound. It then
corrects the `Rewritings` that it was given and is not `is_final`, and `translate` reads the model again.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.algebra import Defined, defining_rows, needed_definitions
from pyomo_mal.modeling.checks import check_numbers, check_size
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.definitions import in_levels, objective_variables
from pyomo_mal.modeling.discrete.builder import Builder, Rewritings
from pyomo_mal.modeling.discrete.cases import Row
from pyomo_mal.modeling.discrete.discrete_part import DiscretePart
from pyomo_mal.modeling.domains import read_domains
from pyomo_mal.modeling.forms import Form, as_form, columns_of, expand, forms_of, times
from pyomo_mal.modeling.known_rows import KnownRows
from pyomo_mal.modeling.leaves import Untranslatable
from pyomo_mal.modeling.monotone import split_monotone
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.roots import FLOOR, floor_row, is_never_negative, is_rounded_variance, radicand
from pyomo_mal.modeling.structure import Structure, analyse, column_ranges
from pyomo_mal.modeling.walker import Walker
from pyomo_mal.problem.back_transform import BackTransform
from pyomo_mal.problem.expansion import Expansion

_KNOWN_ROW = Form(0.0, {})  # stands for a row that is among the `KnownRows`


class Reading:
    """One pass over a model.

    Its rows are, in this order: the objectives, the model's constraints, the auxiliary rows for discrete constructs and
    for the floors of roots, and, from `checked_rows` on, the definitions of auxiliary columns.
    """

    def __init__(
        self,
        components: Components,
        goals: Sequence[Goal],
        constraints: list,
        known: KnownRows,
        rewritings: Rewritings,
        check_time: Callable[[], None],
    ) -> None:
        self.goals = goals
        self.constraints = constraints
        self._rewritings = rewritings
        self.builder = Builder(rewritings, check_time)
        walker = Walker(self.builder, rewritings.tolerance, check_time)
        self.discrete = DiscretePart(components, self.builder, walker, check_time)
        self.forms = [_KNOWN_ROW] * (len(goals) + len(constraints))
        self.back_transforms = [BackTransform()] * len(goals)
        self.owners = [components.model if goal.component is None else goal.component for goal in goals] + constraints
        self._lowers: list[float] = known.lower.tolist()
        self._uppers: list[float] = known.upper.tolist()
        self._widened: list[int] = []  # the rows whose limits `Walker.constraint` has widened
        self._known = self._read_rows(walker, known)
        self.lifted_nodes = walker.lifted_nodes
        self._read_columns()
        self.rewritten = self._rewritten_rows()
        self.is_final = self._add_discrete_rows()
        if not self.is_final:
            return
        self.lower, self.upper = self.discrete.bounds(self.columns, self.domains)
        self._add_floors()
        self.checked_rows = len(self.forms)
        self._add_definitions()
        self._expand_rows()
        check_time()
        self.structure = self._analyse()
        # Both checks run, so that the next reading has the corrections of both.
        are_kinks_exact = self._check_kinks()
        are_roots_safe = self._check_roots()
        self.is_final = are_kinks_exact and are_roots_safe
        if self.is_final and self.defined:
            self.lower, self.upper = self.structure.needed_bounds(self.lower, self.upper, self._nonlinear_columns())

    def _read_rows(self, walker: Walker, known: KnownRows) -> Expansion:
        """Walks the rows that are not known, and returns the known rows in the problem's columns.

        The variables get their columns in the same order as if every row were walked.
        """
        walked = np.flatnonzero(~known.is_known)
        columns: list[int] = []
        try:
            for row, earlier in zip(walked.tolist(), known.first_rows.searchsorted(walked).tolist(), strict=True):
                if earlier > len(columns):
                    columns += walker.meet(known.variables[len(columns) : earlier])
                self.builder.owner = self.owners[row]
                if row < len(self.goals):
                    self._read_objective(row, walker)
                    continue
                self.forms[row], self._lowers[row], self._uppers[row] = walker.constraint(self.owners[row])
                if walker.has_widened:
                    self._widened.append(row)
            columns += walker.meet(known.variables[len(columns) :])
            self.discrete.read()
        except Untranslatable as error:
            raise ModelError(f"In {self.builder.owner.name}, {error}.") from None
        return known.expansion.in_columns(np.fromiter(columns, np.intp, len(columns)))

    def _read_objective(self, row: int, walker: Walker) -> None:
        goal = self.goals[row]
        expression = 0.0 if goal.component is None else goal.component.expr
        sign = float(goal.sense)
        if id(goal.component) not in self.builder.kept_in_place:
            back_transform, expression, sign = split_monotone(expression, goal.sense, walker, goal.may_transform)
            self.back_transforms[row] = back_transform
        self.forms[row] = as_form(times(walker.walk(expression), sign))
        self._lowers[row], self._uppers[row] = -math.inf, math.inf

    def _read_columns(self) -> None:
        """Notes which columns are the model's variables, and reads their domains."""
        everything = self.builder.variables
        self.variables = [variable for variable in everything if variable is not None]
        self.columns = np.arange(len(everything))
        if len(self.variables) < len(everything):
            self.columns = np.flatnonzero([variable is not None for variable in everything])
        self.domains = read_domains(self.variables, self._rewritings.relaxes_integers)

    def _rewritten_rows(self) -> list[int]:
        """Returns the objectives and constraints that are not plain copies. A lifted sum does not count as a change."""
        auxiliary: set[int] = set()
        if len(self.columns) < len(self.builder.variables):
            auxiliary = set(np.delete(np.arange(len(self.builder.variables)), self.columns).tolist())
        for each in self.builder.defined:
            if each.kind == "sum" and auxiliary.isdisjoint(columns_of(each.pieces[0])):
                auxiliary.remove(each.column)
        rows = set(self._widened)
        rows.update(row for row, back_transform in enumerate(self.back_transforms) if back_transform.layers)
        if auxiliary:
            rows.update(row for row, form in enumerate(self.forms) if not auxiliary.isdisjoint(columns_of(form)))
        return sorted(rows)

    def _add_discrete_rows(self) -> bool:
        """Adds the rows for discrete constructs. Returns False if the rewritings had to be corrected instead."""
        rows = self.discrete.formulate(self.columns, self.domains, self._model_rows, len(self.goals))
        if rows is None:
            return False
        if self.builder.switches or self.builder.convex_weights:
            self.forms = list(map(self.discrete.substituted, self.forms))
        for row in rows:
            self._add_row(row.form, row.lower, row.upper, row.owner)
        return True

    def _model_rows(self) -> list[Row]:
        """Returns the objectives and constraints, after giving each known row its form too."""
        for row, form in enumerate(forms_of(self._known)):
            if self.forms[row] is _KNOWN_ROW:
                self.forms[row] = form
        self._known = expand([])
        return list(map(Row, self.forms, self._lowers, self._uppers, self.owners))

    def _add_row(self, form: Form, lower: float, upper: float, owner: Any) -> None:
        self.forms.append(form)
        self._lowers.append(lower)
        self._uppers.append(upper)
        self.owners.append(owner)

    def _add_floors(self) -> None:
        """Adds a row that keeps a variance positive, for each objective that needs one: see `roots.py`."""
        for goal, form, back_transform in zip(self.goals, self.forms, self.back_transforms, strict=False):
            if id(goal.component) not in self._rewritings.floored:
                continue
            variance = radicand(form, back_transform)
            if variance is not None:
                self._add_row(floor_row(variance, self.lower, self.upper), FLOOR, math.inf, goal.component)

    def _add_definitions(self) -> None:
        """Adds the defining rows of the auxiliary columns that are in use, and fixes the other ones at zero."""
        self.defined = self.builder.defined
        if self.discrete.formulation is not None:
            self.defined = needed_definitions(self.defined, self.forms)
            unused = list({each.column for each in self.builder.defined} - {each.column for each in self.defined})
            self.lower[unused] = self.upper[unused] = 0.0
        for defined in self.defined:
            for form, lower in defining_rows(defined):
                self._add_row(form, lower, 0.0, defined.owner)

    def _expand_rows(self) -> None:
        """Turns the rows into arrays, and checks their numbers and their size."""
        self.integers = np.array(sorted(self.discrete.integer_columns), np.intp)
        self.row_lower, self.row_upper = np.array(self._lowers, float), np.array(self._uppers, float)
        is_all_known = self.forms.count(_KNOWN_ROW) == len(self.forms)
        self.expansion = self._known.merged() if is_all_known else expand(self.forms).plus(self._known)
        check_numbers(self.expansion, self.row_lower, self.row_upper, self.owners)
        check_size(self.expansion, self.owners)

    def _find_objective_variables(self) -> list[Defined]:
        """Returns the user's variables that only name a part of an objective, as `cost` does in `cost == ...`."""
        model_rows = len(self.goals) + len(self.constraints)
        is_excluded = np.zeros(len(self.lower), bool)
        is_excluded[self.integers] = True
        is_excluded[[each.column for each in self.defined]] = True
        auxiliary_forms = [piece for each in self.defined for piece in each.pieces]
        auxiliary_forms += self.forms[model_rows : self.checked_rows]
        is_excluded[[column for form in auxiliary_forms for column in columns_of(form)]] = True
        is_equality = (np.arange(len(self.forms)) < model_rows) & (self.row_lower == self.row_upper)
        targets = np.where(is_equality, self.row_lower, np.nan)
        bounds = self.lower, self.upper
        ranges = column_ranges(self.levels, *bounds)
        return objective_variables(self.expansion, targets, len(self.goals), bounds, ranges, is_excluded)

    def _analyse(self) -> Structure:
        """Orders all defined columns into `levels`, and analyses the rows that do not define one."""
        objectives = len(self.goals)
        self.levels = in_levels(self.defined, len(self.lower))
        found = self._find_objective_variables()
        self.levels += in_levels(found, len(self.lower))
        self.objective_variables = tuple((each.column, each.origin - objectives) for each in reversed(found))

        rows = np.arange(len(self.forms))
        is_checked = rows < self.checked_rows
        is_checked[[each.origin for each in found]] = False
        checked = self.expansion if is_checked.all() else self.expansion.select(rows[is_checked])
        up_locked = (rows < objectives) | np.isfinite(self.row_upper)
        down_locked = np.isfinite(self.row_lower)
        return analyse(
            checked,
            up_locked[is_checked],
            down_locked[is_checked],
            self.levels,
            self.lower,
            self.upper,
            domains_lock=self._rewritings.version > 2,
        )

    def _nonlinear_columns(self) -> np.ndarray:
        """Marks the epigraph columns, on a convex model the nonlinear sums too, and all columns that depend on them."""
        nonlinear: set[int] = set()
        for each in self.defined:
            if each.kind != "sum":
                is_nonlinear = self.structure.convex or each.column not in self.builder.exact_kinks
            else:
                is_nonlinear = self.structure.convex and not each.pieces[0].is_linear()
            if nonlinear and not is_nonlinear:
                is_nonlinear = any(not nonlinear.isdisjoint(columns_of(piece)) for piece in each.pieces)
            if is_nonlinear:
                nonlinear.add(each.column)
        return np.isin(np.arange(len(self.lower)), list(nonlinear))

    def _check_kinks(self) -> bool:
        """Returns whether every epigraph is exact. A down-locked kink is marked to get binaries or stay a formula."""
        kinks = (each for each in self.defined if each.kind != "sum" and each.column not in self.builder.exact_kinks)
        inexact = [each for each in kinks if self.structure.down_locked[each.column]]
        rewritings = self._rewritings
        tried = rewritings.with_binaries.copy()
        for kink in inexact:
            is_linear = kink.kind == "max" and all(piece.is_linear() for piece in kink.pieces)
            takes_binaries = is_linear and len(self.integers) and kink.origin not in tried
            if takes_binaries:
                rewritings.with_binaries.add(kink.origin)
            else:
                rewritings.kept_in_place.add(kink.origin)
        return not inexact

    def _check_roots(self) -> bool:
        """Returns whether each root could be taken off its objective. If not, marks it to get a floor or to stay."""
        rewritings = self._rewritings
        are_safe = True
        for goal, form, back_transform in zip(self.goals, self.forms, self.back_transforms, strict=False):
            argument = radicand(form, back_transform)
            key = id(goal.component)
            if argument is None or key in rewritings.floored:
                continue
            if is_never_negative(argument, self.structure.low, self.structure.high):
                continue
            are_safe = False
            if rewritings.version > 1 and is_rounded_variance(argument):
                rewritings.floored.add(key)
            else:
                rewritings.kept_in_place.add(key)
        return are_safe
