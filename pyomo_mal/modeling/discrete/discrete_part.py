"""Reads the discrete constructs of a model, decides which jumps get binaries, and returns the resulting rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_mal.modeling.checks import check_numbers
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.blocks import Blocks
from pyomo_mal.modeling.discrete.bounding import missing_bounds_error
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Box, Case, Row
from pyomo_mal.modeling.discrete.charges import Charges, can_take_binaries
from pyomo_mal.modeling.discrete.finishing import Assignment, Finishing
from pyomo_mal.modeling.discrete.formulation import Formulation
from pyomo_mal.modeling.discrete.logic import Logic
from pyomo_mal.modeling.discrete.propagation import Propagation
from pyomo_mal.modeling.discrete.sos import add_sets
from pyomo_mal.modeling.discrete.value_sets import add_domain
from pyomo_mal.modeling.domains import Domains
from pyomo_mal.modeling.forms import Form, as_form, expand
from pyomo_mal.modeling.walker import Walker
from pyomo_mal.problem.problem import Problem


class DiscretePart:
    """The discrete part of one `Reading`. Call `read`, then `formulate`."""

    def __init__(
        self, components: Components, builder: Builder, walker: Walker, check_time: Callable[[], None]
    ) -> None:
        self._builder = builder
        self._model = components.model
        self._check_time = check_time
        self._blocks = Blocks(components, builder, walker, Logic(builder, walker))
        self._assignments: list[Assignment] = []
        self.integer_columns: set[int] = set()
        self.formulation: Formulation | None = None

    def read(self) -> None:
        self._blocks.read(self._model)

    def bounds(self, columns: np.ndarray, domains: Domains) -> tuple[np.ndarray, np.ndarray]:
        """Returns the declared bounds of every column so far. `columns` are those of the model's variables."""
        builder = self._builder
        lower, upper = np.full(len(builder.variables), -np.inf), np.full(len(builder.variables), np.inf)
        lower[columns], upper[columns] = domains.lower, domains.upper
        lower[list(builder.bounds)], upper[list(builder.bounds)] = np.reshape(list(builder.bounds.values()), (-1, 2)).T
        lower[[each.column for each in builder.defined if each.is_nonnegative]] = 0.0
        return lower, upper

    def _declared(self, columns: np.ndarray, domains: Domains) -> Box:
        box = Box()
        lower, upper = self.bounds(columns, domains)
        box.update(enumerate(zip(lower.tolist(), upper.tolist(), strict=True)))
        return box

    def formulate(
        self, columns: np.ndarray, domains: Domains, model_rows: Callable[[], list[Row]], objectives: int
    ) -> list[Row] | None:
        """Returns the auxiliary rows, or None if the rewritings had to be corrected.

        `model_rows()` gives the model's rows, of which the first `objectives` are objectives.
        """
        builder = self._builder
        root = self._builder.root
        sets = self._blocks.sets
        for k in np.flatnonzero(domains.has_gaps):
            assignment = add_domain(int(columns[k]), (domains.lower[k], domains.upper[k]), builder)
            if assignment is not None:
                self._assignments.append(assignment)
        self.integer_columns = set(columns[domains.is_integer].tolist())
        if not (root.rows or root.choices or sets or builder.jumps):
            return []
        given = model_rows()
        goals = [row.form for row in given[:objectives]]
        root.implied += given[objectives:]
        if sets:
            add_sets(sets, builder, self._declared(columns, domains))
        self.integer_columns.update(builder.integers)
        if not builder.rewritings.relaxes_integers:
            self.integer_columns.update(builder.binaries)
        declared = self._declared(columns, domains)
        self._check_numbers(given[:objectives])
        if builder.jumps and builder.rewritings.version > 1 and self._decide_jumps(declared, goals):
            return None
        if not (root.rows or root.choices):
            return []
        self.formulation = Formulation(builder, declared, self.integer_columns, goals, self._check_time)
        return self.formulation.rows() if self._check_bounds(self.formulation) else None

    def _check_numbers(self, objectives: list[Row]) -> None:
        """Raises `ModelError` for NaN or crossed limits in any case, before a bound is derived from them."""
        cases = self._builder.root.with_descendants()
        rows = objectives + [row for case in cases for row in (*case.rows, *case.implied)]
        lower, upper = np.array([(row.lower, row.upper) for row in rows]).T
        check_numbers(expand([row.form for row in rows]), lower, upper, [row.owner for row in rows])

    def _decide_jumps(self, declared: Box, objectives: Sequence[Form]) -> bool:
        """Marks the jumps to get binaries in the next reading, and returns whether there are any.

        All get them if the model has integers anyway, or has a fixed charge, or has a step and is otherwise linear.
        """
        builder = self._builder
        rewritings = self._builder.rewritings
        box = Box()
        box.update(declared)
        linear = [row for row in builder.root.implied if row.form.is_linear()]
        Propagation(self.integer_columns, self._check_time, rewritings.tolerance).narrow(
            Case(1.0, None, implied=linear), box
        )
        jumps = [jump for jump in builder.jumps if can_take_binaries(jump, box, self.integer_columns)]
        rewritings.kept_in_place |= {jump.origin for jump in builder.jumps} - {jump.origin for jump in jumps}
        charges = Charges(builder, box)
        fixed_charges = {jump.origin for jump in jumps if charges.is_fixed_charge(jump)}
        if not self.integer_columns and not fixed_charges:
            is_linear_with_steps = self._is_linear_but_for_jumps(objectives) and any(map(charges.is_step, jumps))
            if not is_linear_with_steps:
                return False
        rewritings.charges |= fixed_charges
        rewritings.with_binaries |= {jump.origin for jump in jumps}
        return bool(jumps)

    def _is_linear_but_for_jumps(self, objectives: Sequence[Form]) -> bool:
        builder = self._builder
        forms = [*objectives, *(row.form for row in builder.root.implied)]
        forms += [piece for each in builder.defined for piece in each.pieces]
        forms += [as_form(branch) for jump in builder.jumps for branch in (jump.then, jump.otherwise)]
        return all(type(part) is int or part in builder.jump_terms for form in forms for part in form.parts)

    def _check_bounds(self, formulation: Formulation) -> bool:
        """Returns whether every row had the bounds that it needs. If not, corrects the rewritings or raises.

        A node that lacks a bound stays a formula. A fixed charge would then always be paid, so its branches are
        multiplied by binaries instead. Anything else that lacks a bound is a `ModelError`.
        """
        rewritings = self._builder.rewritings
        failures = formulation.unformulated
        nodes = {origin for failure in failures for origin in failure.origins}
        optional = nodes - rewritings.charges
        charges = nodes - rewritings.multiplied
        if optional:
            rewritings.kept_in_place |= optional
        elif charges:
            rewritings.multiplied |= charges
        elif failures:
            raise missing_bounds_error(failures, self._builder, formulation.model_box)
        return not failures

    def substituted(self, form: Form) -> Form:
        """Returns the form with the formulation's substitutions, if there is a formulation."""
        return form if self.formulation is None else self.formulation.substituted(form)

    def finishing(self, problem: Problem) -> Finishing | None:
        """Returns what removes the rounding errors from a solver's points, or None if nothing needs that."""
        if self.formulation is None:
            return None
        is_relaxed = self._builder.rewritings.relaxes_integers  # then an indicator may be half on
        assignments = [
            replace(each, form=self.substituted(each.form), on=self.substituted(as_form(each.on)))
            for each in self._assignments + self.formulation.products.assignments
            if not is_relaxed or self.integer_columns >= as_form(each.on).parts.keys()
        ]
        assignments += self.formulation.rescaled
        sides = [(on, row) for on, row in self.formulation.sides if self.integer_columns >= as_form(on).parts.keys()]
        return Finishing(problem, sides, assignments) if sides or assignments else None
