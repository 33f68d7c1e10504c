"""The discrete part of one reading of a model: what is read, which nodes get binaries, and the rows that result."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_mal.modeling.checks import check_numbers
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.blocks import Blocks
from pyomo_mal.modeling.discrete.bounding import refusal
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Box, Case, Row
from pyomo_mal.modeling.discrete.charges import Charges, can_be_decided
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
    def __init__(
        self, components: Components, builder: Builder, walker: Walker, check_time: Callable[[], None]
    ) -> None:
        self._builder, self._model, self._check_time = builder, components.model, check_time
        self._blocks = Blocks(components, builder, walker, Logic(builder, walker))
        self._assignments: list[Assignment] = []
        self.whole: set[int] = set()
        self.formulation: Formulation | None = None

    def read(self) -> None:
        self._blocks.read(self._model)

    def bounds(self, columns: np.ndarray, domains: Domains) -> tuple[np.ndarray, np.ndarray]:
        """Of every column so far, as declared."""
        builder = self._builder
        lower, upper = np.full(len(builder.variables), -np.inf), np.full(len(builder.variables), np.inf)
        lower[columns], upper[columns] = domains.lower, domains.upper
        lower[list(builder.bounds)], upper[list(builder.bounds)] = np.reshape(list(builder.bounds.values()), (-1, 2)).T
        lower[[each.column for each in builder.defined if each.is_magnitude]] = 0.0
        return lower, upper

    def _declared(self, columns: np.ndarray, domains: Domains) -> Box:
        box, (lower, upper) = Box(), self.bounds(columns, domains)
        box.update(enumerate(zip(lower.tolist(), upper.tolist(), strict=True)))
        return box

    def formulate(
        self, columns: np.ndarray, domains: Domains, models_rows: Callable[[], list[Row]], objectives: int
    ) -> list[Row] | None:
        """Our rows, given those of the model. None if the rewritings had to be corrected."""
        builder, root, sets = self._builder, self._builder.root, self._blocks.sets
        for k in np.flatnonzero(domains.gapped):
            assignment = add_domain(int(columns[k]), (domains.lower[k], domains.upper[k]), builder)
            self._assignments += [] if assignment is None else [assignment]
        self.whole = set(columns[domains.whole].tolist())
        if not (root.rows or root.choices or sets or builder.jumps):
            return []
        given = models_rows()
        goals = [row.form for row in given[:objectives]]
        root.facts += given[objectives:]
        if sets:
            add_sets(sets, builder, self._declared(columns, domains))
        self.whole.update(builder.integers, () if builder.rewritings.relaxes_integers else builder.binaries)
        declared = self._declared(columns, domains)
        self._check_numbers(given[:objectives])
        if builder.jumps and builder.rewritings.version > 1 and self._decide_jumps(declared, goals):
            return None
        if not (root.rows or root.choices):
            return []
        self.formulation = Formulation(builder, declared, self.whole, goals, self._check_time)
        return self.formulation.rows() if self._has_its_bounds(self.formulation) else None

    def _check_numbers(self, objectives: list[Row]) -> None:
        """Before any bound is derived from them."""
        cases = self._builder.root.with_descendants()
        rows = objectives + [row for case in cases for row in (*case.rows, *case.facts)]
        lower, upper = np.array([(row.lower, row.upper) for row in rows]).T
        check_numbers(expand([row.form for row in rows]), lower, upper, [row.owner for row in rows])

    def _decide_jumps(self, declared: Box, objectives: Sequence[Form]) -> bool:
        """Every jump gets binaries if the model has integers anyway or has a fixed charge. True if any does."""
        builder, rewritings = self._builder, self._builder.rewritings
        box = Box()
        box.update(declared)
        linear = [row for row in builder.root.facts if row.form.is_linear()]
        Propagation(self.whole, self._check_time, rewritings.tolerance).narrow(Case(1.0, None, facts=linear), box)
        jumps = [jump for jump in builder.jumps if can_be_decided(jump, box, self.whole)]
        rewritings.kept_in_place |= {jump.origin for jump in builder.jumps} - {jump.origin for jump in jumps}
        charges = Charges(builder, box)
        hidden = {jump.origin for jump in jumps if charges.is_hidden(jump)}
        if not (
            self.whole or hidden or (self._is_linear_but_for_jumps(objectives) and any(map(charges.is_step, jumps)))
        ):
            return False
        rewritings.charges |= hidden
        rewritings.decided |= {jump.origin for jump in jumps}
        return bool(jumps)

    def _is_linear_but_for_jumps(self, objectives: Sequence[Form]) -> bool:
        builder = self._builder
        forms = [*objectives, *(row.form for row in builder.root.facts)]
        forms += [piece for each in builder.defined for piece in each.pieces]
        forms += [as_form(branch) for jump in builder.jumps for branch in (jump.then, jump.otherwise)]
        return all(type(part) is int or part in builder.jump_terms for form in forms for part in form.parts)

    def _has_its_bounds(self, formulation: Formulation) -> bool:
        """A node that lacks a bound stays a formula. A fixed charge would then always be paid, so it is multiplied."""
        rewritings = self._builder.rewritings
        nodes = {origin for _, _, origins in formulation.wants for origin in origins}
        if optional := nodes - rewritings.charges:
            rewritings.kept_in_place |= optional
        elif charges := nodes - rewritings.multiplied:
            rewritings.multiplied |= charges
        elif formulation.wants:
            raise refusal(
                [(want, owner) for want, owner, _ in formulation.wants], self._builder, formulation.everywhere
            )
        return not formulation.wants

    def spelled(self, form: Form) -> Form:
        return form if self.formulation is None else self.formulation.spelled(form)

    def finishing(self, problem: Problem) -> Finishing | None:
        if self.formulation is None:
            return None
        is_relaxed = self._builder.rewritings.relaxes_integers  # then an indicator may be half on
        assignments = [
            replace(each, form=self.spelled(each.form), on=self.spelled(as_form(each.on)))
            for each in self._assignments + self.formulation.gates.assignments
            if not is_relaxed or self.whole >= as_form(each.on).parts.keys()
        ]
        assignments += self.formulation.rescaled
        sides = [(on, row) for on, row in self.formulation.sides if self.whole >= as_form(on).parts.keys()]
        return Finishing(problem, sides, assignments) if sides or assignments else None
