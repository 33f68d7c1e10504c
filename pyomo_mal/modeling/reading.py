"""One pass over a model, into rows of forms. It stands unless it has to correct the rewritings that it was given."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.algebra import defining_rows, in_use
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
from pyomo_mal.modeling.structure import Structure, analyse
from pyomo_mal.modeling.walker import Walker
from pyomo_mal.problem.back_transform import BackTransform
from pyomo_mal.problem.expansion import Expansion

_KNOWN = Form(0.0, {})  # stands for a row that is among the `KnownRows`


class Reading:
    """Its rows are the objectives, the model's constraints, our rows for discrete constructs, and our definitions."""

    def __init__(
        self,
        components: Components,
        goals: Sequence[Goal],
        constraints: list,
        known: KnownRows,
        rewritings: Rewritings,
        check_time: Callable[[], None],
    ) -> None:
        self.goals, self.constraints, self._rewritings = goals, constraints, rewritings
        self.builder = Builder(rewritings, check_time)
        walker = Walker(self.builder, rewritings.tolerance, check_time)
        self.discrete = DiscretePart(components, self.builder, walker, check_time)
        self.forms = [_KNOWN] * (len(goals) + len(constraints))
        self.back_transforms = [BackTransform()] * len(goals)
        self.owners = [components.model if goal.component is None else goal.component for goal in goals] + constraints
        self._lowers: list[float] = known.lower.tolist()
        self._uppers: list[float] = known.upper.tolist()
        self._widened: list[int] = []
        self._known = self._read_rows(walker, known)
        self.lifted_nodes = walker.lifted_nodes
        self._read_columns()
        self.rewritten = self._rewritten_rows()
        self.stands = self._add_discrete_rows()
        if self.stands:
            self.lower, self.upper = self.discrete.bounds(self.columns, self.domains)
            self._add_floors()
            self.checked_rows = len(self.forms)
            self._add_definitions()
            check_time()
            self.structure = self._analyse()
            self.stands = self._check_kinks() & self._check_roots()
        if self.stands and self.defined:
            self.lower, self.upper = self.structure.needed_bounds(self.lower, self.upper, self._bent_columns())

    def _read_rows(self, walker: Walker, known: KnownRows) -> Expansion:
        """Walks the rows that are not known, and gives those that are in the problem's columns.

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
        return known.expansion.in_columns(np.array(columns, np.intp))

    def _read_objective(self, row: int, walker: Walker) -> None:
        goal = self.goals[row]
        inner, sign = 0.0 if goal.component is None else goal.component.expr, float(goal.sense)
        if id(goal.component) not in self.builder.kept_in_place:
            self.back_transforms[row], inner, sign = split_monotone(inner, goal.sense, walker, goal.may_transform)
        self.forms[row] = as_form(times(walker.walk(inner), sign))
        self._lowers[row], self._uppers[row] = -math.inf, math.inf

    def _read_columns(self) -> None:
        everything = self.builder.variables
        self.variables = [variable for variable in everything if variable is not None]
        self.columns = np.arange(len(everything))
        if len(self.variables) < len(everything):
            self.columns = np.flatnonzero([variable is not None for variable in everything])
        self.domains = read_domains(self.variables, self._rewritings.relaxes_integers)

    def _rewritten_rows(self) -> list[int]:
        """The objectives and constraints that are not plain copies. A column that only names a sum changes nothing."""
        ours: set[int] = set()
        if len(self.columns) < len(self.builder.variables):
            ours = set(np.delete(np.arange(len(self.builder.variables)), self.columns).tolist())
        for each in self.builder.defined:
            if each.kind == "sum" and ours.isdisjoint(columns_of(each.pieces[0])):
                ours.remove(each.column)
        rows = {row for row, form in enumerate(self.forms if ours else ()) if not ours.isdisjoint(columns_of(form))}
        return sorted(
            rows.union(
                self._widened, (row for row, back_transform in enumerate(self.back_transforms) if back_transform.layers)
            )
        )

    def _add_discrete_rows(self) -> bool:
        rows = self.discrete.formulate(self.columns, self.domains, self._models_rows, len(self.goals))
        if rows is None:
            return False
        if self.builder.switches or self.builder.shares:
            self.forms = list(map(self.discrete.spelled, self.forms))
        for row in rows:
            self._add_row(row.form, row.lower, row.upper, row.owner)
        return True

    def _models_rows(self) -> list[Row]:
        """From now on every row has its form."""
        for row, form in enumerate(forms_of(self._known)):
            if self.forms[row] is _KNOWN:
                self.forms[row] = form
        self._known = expand([])
        return list(map(Row, self.forms, self._lowers, self._uppers, self.owners))

    def _add_row(self, form: Form, lower: float, upper: float, owner: Any) -> None:
        self.forms.append(form)
        self._lowers.append(lower)
        self._uppers.append(upper)
        self.owners.append(owner)

    def _add_floors(self) -> None:
        for goal, form, back_transform in zip(self.goals, self.forms, self.back_transforms, strict=False):
            if (
                id(goal.component) in self._rewritings.floored
                and (variance := radicand(form, back_transform)) is not None
            ):
                self._add_row(floor_row(variance, self.lower, self.upper), FLOOR, math.inf, goal.component)

    def _add_definitions(self) -> None:
        self.defined = self.builder.defined
        if self.discrete.formulation is not None:
            self.defined = in_use(self.defined, self.forms)
            unused = list({each.column for each in self.builder.defined} - {each.column for each in self.defined})
            self.lower[unused] = self.upper[unused] = 0.0
        self.integers = np.array(sorted(self.discrete.whole), np.intp)
        for defined in self.defined:
            for form, lower in defining_rows(defined):
                self._add_row(form, lower, 0.0, defined.owner)
        self.row_lower, self.row_upper = np.array(self._lowers, float), np.array(self._uppers, float)
        is_all_known = self.forms.count(_KNOWN) == len(self.forms)
        self.expansion = self._known.merged() if is_all_known else expand(self.forms).plus(self._known)
        check_numbers(self.expansion, self.row_lower, self.row_upper, self.owners)
        check_size(self.expansion, self.owners)

    def _analyse(self) -> Structure:
        q, count, ours = len(self.goals), len(self.lower), self.defined
        self.levels = in_levels(ours, count)
        reach = Structure(self.lower.copy(), self.upper.copy(), np.zeros(count, bool), np.zeros(count, bool))
        for definitions in self.levels:
            reach.bound(definitions)
        rows = np.arange(len(self.forms))
        is_checked = rows < self.checked_rows
        taken = np.zeros(count, bool)
        taken[[column for each in ours for piece in each.pieces for column in (each.column, *columns_of(piece))]] = True
        taken[[k for form in self.forms[q + len(self.constraints) : self.checked_rows] for k in columns_of(form)]] = (
            True
        )
        taken[self.integers] = True
        is_equality = (rows < q + len(self.constraints)) & (self.row_lower == self.row_upper)
        targets, bounds = np.where(is_equality, self.row_lower, np.nan), (self.lower, self.upper)
        theirs = objective_variables(self.expansion, targets, q, bounds, (reach.low, reach.high), taken)
        self.levels += in_levels(theirs, count)
        self.objective_variables = tuple((each.column, each.origin - q) for each in reversed(theirs))
        is_checked[[each.origin for each in theirs]] = False
        no_rise, no_fall = (rows < q) | np.isfinite(self.row_upper), np.isfinite(self.row_lower)
        plain = self.expansion if is_checked.all() else self.expansion.select(rows[is_checked])
        return analyse(
            plain, no_rise[is_checked], no_fall[is_checked], self.levels, *bounds, self._rewritings.version > 2
        )

    def _bent_columns(self) -> np.ndarray:
        """Marks the relaxed kinks, on a convex model the nonlinear sums too, and all that is defined by those."""
        bent: set[int] = set()
        for each in self.defined:
            if each.kind != "sum":
                is_bent = self.structure.convex or each.column not in self.builder.exact_kinks
            else:
                is_bent = self.structure.convex and not each.pieces[0].is_linear()
            if is_bent or any(not bent.isdisjoint(columns_of(piece)) for piece in each.pieces if bent):
                bent.add(each.column)
        return np.isin(np.arange(len(self.lower)), list(bent))

    def _check_kinks(self) -> bool:
        """A kink that something presses upwards cannot just be bounded by its pieces."""
        kinks = (each for each in self.defined if each.kind != "sum" and each.column not in self.builder.exact_kinks)
        inexact, rewritings = [each for each in kinks if self.structure.fall_costs[each.column]], self._rewritings
        tried = rewritings.decided.copy()
        for kink in inexact:
            is_linear = kink.kind == "max" and all(piece.is_linear() for piece in kink.pieces)
            takes_binaries = is_linear and len(self.integers) and kink.origin not in tried
            (rewritings.decided if takes_binaries else rewritings.kept_in_place).add(kink.origin)
        return not inexact

    def _check_roots(self) -> bool:
        rewritings, stands = self._rewritings, True
        for goal, form, back_transform in zip(self.goals, self.forms, self.back_transforms, strict=False):
            inner, key = radicand(form, back_transform), id(goal.component)
            if inner is None or key in rewritings.floored:
                continue
            if not is_never_negative(inner, self.structure.low, self.structure.high):
                takes_floor = rewritings.version > 1 and is_rounded_variance(inner)
                (rewritings.floored if takes_floor else rewritings.kept_in_place).add(key)
                stands = False
        return stands
