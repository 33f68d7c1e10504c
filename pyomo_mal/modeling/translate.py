"""Translates a Pyomo model into a `Problem`. The model is only read."""

import gc
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.core.base.var import VarData

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.audit import Audit, Auditor
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.builder import LATEST_VERSION, Rewritings
from pyomo_mal.modeling.discrete.finishing import Finishing
from pyomo_mal.modeling.forms import Value
from pyomo_mal.modeling.formulas import Formulas
from pyomo_mal.modeling.known_rows import KnownRows
from pyomo_mal.modeling.names import Names
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.reading import Reading
from pyomo_mal.modeling.templates import Templates
from pyomo_mal.options import Options
from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.problem import Problem


@dataclass(frozen=True)
class Translation:
    """A `Problem`, and what leads from its columns and rows back to the model."""

    problem: Problem
    goals: Sequence[Goal]
    variables: list[Any]  # Boolean variables too; a disjunct's indicator as its binary_indicator_var
    columns: np.ndarray  # of those variables in the problem; its other columns are auxiliary
    constraints: list[Any]  # the problem's first constraints; the others are auxiliary
    owners: list[Any]  # for each of the problem's rows, objectives included, the component that it comes from
    relaxed: bool  # a discrete domain was taken as an interval
    decisions: int  # the columns from here on are auxiliary copies, to which `exact` gives their values
    finishing: Finishing | None
    tolerance: float  # within which a row counts as met
    rewritten: list[int]  # the rows of the model's objectives and constraints that are not plain copies
    components: Components | None  # of a model that has disjunctions, logic or ordered sets to be met
    confined: dict[int, Value]  # columns that keep the bounds of one case while it is off, and what is 1 while it is on
    names: Names = field(default_factory=Names)

    @property
    def is_plain(self) -> bool:
        """Whether the problem is a mere copy of the model."""
        return self.problem.columns == len(self.columns) and not self.rewritten and self.components is None

    def exact(self, x: np.ndarray) -> np.ndarray:
        """Returns the points without the rounding errors that would put Pyomo on the other branch of a condition."""
        return x if self.finishing is None else self.finishing(x)

    def audit(self, x: np.ndarray) -> Audit:
        """Evaluates the user's own formulas at points that are completed and `exact`.

        Bounds, integrality and the constraints that were copied plainly are left out, since the `Problem` checks them.
        """
        audit = self._auditor(x)
        problem = self.problem
        with np.errstate(all="ignore"):
            senses = [goal.sense for goal in self.goals]
            objectives = problem.original_objectives(self._objectives.values(x, 0.0)) * senses
        objectives[:, [row for row in self.rewritten if row < problem.objectives]] = audit.objectives
        return audit._replace(objectives=objectives)

    def component_names(self) -> list[list[str]]:
        """Returns the names of the variables, and the names of the constraints."""
        return self.names.of(self.variables, self.constraints)

    @cached_property
    def column_of(self) -> dict[int, int]:
        """The column of each variable, by the variable's id."""
        return dict(zip(map(id, self.variables), self.columns.tolist(), strict=True))

    @cached_property
    def _objectives(self) -> Values:
        return Values(self.problem.expansion.select(np.arange(self.problem.objectives)), self.problem.columns)

    @cached_property
    def _auditor(self) -> Auditor:
        owners = [self.owners[row] for row in self.rewritten]
        objectives = bisect_left(self.rewritten, len(self.goals))
        return Auditor(
            Formulas(self.column_of, self.tolerance), owners[:objectives], owners[objectives:], self.components
        )


def translate(
    model: Any,
    goals: Sequence[Goal],
    relax_integers: bool = False,
    check_time: Callable[[], None] = lambda: None,
    version: int = LATEST_VERSION,
    feasibility_tol: float = Options.feasibility_tol,
    templates: Templates | None = None,
) -> Translation:
    """Returns the model as a `Problem` that minimises these goals.

    Args:
        relax_integers: takes each discrete domain as an interval.
        check_time: is called now and then on a large model, and may raise.
        version: an earlier one gives the columns that a checkpoint of that version has.
        templates: those of the model's earlier translations. They learn from this one.

    Raises:
        ModelError: if a component cannot be translated. The message names it.
    """
    components = Components(model)
    constraints = components.active(Constraint, model)

    def read(multiplies_binaries: bool) -> Reading:
        rewritings = Rewritings(relax_integers, multiplies_binaries, feasibility_tol, version)
        while True:
            reading = Reading(components, goals, constraints, known, rewritings, check_time)
            if reading.is_final:
                return reading

    collecting = gc.isenabled()
    gc.disable()  # the walk makes no cycles, and collections of a large model's heap would double its time
    try:
        with np.errstate(all="ignore"):
            if templates is None:
                known = KnownRows.none(len(goals) + len(constraints))
            else:
                known = templates.known_rows(goals, constraints, check_time)
            reading = read(multiplies_binaries=not relax_integers)
            if reading.builder.has_multiplied and not reading.structure.convex:
                # The root of a sum of squared binaries is convex, and the root of their sum is not.
                with suppress(ModelError):
                    unmultiplied = read(multiplies_binaries=False)
                    if unmultiplied.structure.convex:
                        reading = unmultiplied
            if templates is not None:
                templates.note_translation(reading.variables, reading.lifted_nodes)
            return _translation(reading, components)
    finally:
        if collecting:
            gc.enable()


def _translation(reading: Reading, components: Components) -> Translation:
    objectives = len(reading.goals)
    rows = len(reading.forms)
    columns = reading.columns
    variables = reading.variables
    start, scale = np.full((2, len(reading.lower)), np.nan)
    start[columns] = _present_values(variables)
    row_scale = np.full(rows, np.nan)
    factors = _scaling_factors(components)
    if factors:
        scale[columns] = _sizes(variables, factors)
        model_rows = objectives + len(reading.constraints)
        row_scale[:model_rows] = _sizes(reading.owners[:model_rows], factors)
    problem = Problem(
        expansion=reading.expansion,
        back_transforms=tuple(reading.back_transforms),
        row_lower=reading.row_lower[objectives:],
        row_upper=reading.row_upper[objectives:],
        lower=reading.lower,
        upper=reading.upper,
        start=np.where(np.isfinite(start), start, np.nan),
        given_scale=scale,
        given_row_scale=row_scale,
        auxiliary_rows=np.arange(objectives, rows) >= reading.checked_rows,
        definitions=tuple(reading.levels),
        objective_variables=reading.objective_variables,
        convex=reading.structure.convex,
        integers=reading.integers,
    )
    rewritings = reading.builder.rewritings
    formulation = reading.discrete.formulation
    # A disjunct that is half on has no meaning in the user's formulas, so a relaxed formulation is not audited.
    is_relaxed_formulation = formulation is not None and rewritings.relaxes_integers
    return Translation(
        problem=problem,
        goals=reading.goals,
        variables=variables,
        columns=columns,
        constraints=reading.constraints,
        owners=reading.owners,
        relaxed=reading.domains.relaxed,
        decisions=problem.columns if formulation is None else formulation.decisions,
        finishing=reading.discrete.finishing(problem),
        tolerance=rewritings.tolerance,
        rewritten=[] if is_relaxed_formulation else reading.rewritten,
        components=None if formulation is None or is_relaxed_formulation else components,
        confined={} if formulation is None or is_relaxed_formulation else formulation.confined,
    )


def _present_values(variables: list[Any]) -> np.ndarray:
    """Returns the variables' values, with NaN where there is none."""
    return np.array([each._value if type(each) is VarData else each.value for each in variables], float)


def _scaling_factors(components: Components) -> dict[int, Any]:
    """Returns the `scaling_factor` suffixes by component id. An outer block's overrides an inner block's."""
    chosen = [suffix for suffix in components.suffixes(components.model) if suffix.local_name == "scaling_factor"]
    return {id(component): factor for suffix in reversed(chosen) for component, factor in suffix.items()}


def _sizes(components: list, factors: dict[int, Any]) -> list[float]:
    """Returns the typical size that each component's scaling factor implies, or NaN if it has none."""
    sizes = []
    for component in components:
        container = component.parent_component() if hasattr(component, "parent_component") else component.parent
        factor = factors.get(id(component), factors.get(id(container)))
        if factor is not None and not 0 < abs(factor) < math.inf:
            raise ModelError(f"The scaling_factor of {component.name} is {factor}. Give a finite number other than 0.")
        sizes.append(math.nan if factor is None else 1 / abs(factor))
    return sizes
