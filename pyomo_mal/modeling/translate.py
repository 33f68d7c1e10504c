"""A Pyomo model as a `Problem`. The model is only read."""

import gc
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.components import Components
from pyomo_mal.modeling.discrete.builder import Rewritings
from pyomo_mal.modeling.discrete.finishing import Finishing
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.reading import Reading
from pyomo_mal.problem.problem import Problem


@dataclass(frozen=True)
class Translation:
    problem: Problem
    goals: Sequence[Goal]
    variables: list[Any]  # Boolean variables too; a disjunct's indicator as its binary_indicator_var
    columns: np.ndarray  # of those variables in the problem; its other columns are our own
    constraints: list[Any]  # the problem's first constraints; the others are ours
    owners: list[Any]  # for each of the problem's rows, objectives included, the component that it comes from
    relaxed: bool
    finishing: Finishing | None = None

    def exact(self, x: np.ndarray) -> np.ndarray:
        """The points without those rounding errors that would put Pyomo on the other branch of a condition."""
        return x if self.finishing is None else self.finishing(x)


def translate(
    model: Any,
    goals: Sequence[Goal],
    relax_integers: bool = False,
    check_time: Callable[[], None] = lambda: None,
    keep_formulas: bool = False,
) -> Translation:
    """`check_time` is called now and then on a large model, and may raise. `keep_formulas`: see `Rewritings`."""
    components = Components(model)
    constraints = components.active(Constraint, model)

    def read(multiplies_binaries: bool) -> Reading:
        rewritings = Rewritings(relax_integers, multiplies_binaries, keep_formulas)
        while not (reading := Reading(components, goals, constraints, rewritings, check_time)).stands:
            pass
        return reading

    collecting = gc.isenabled()
    gc.disable()  # the walk makes no cycles, and collections of a large model's heap would double its time
    try:
        with np.errstate(all="ignore"):
            reading = read(not relax_integers)
            if reading.builder.has_multiplied and not reading.structure.convex:
                # The root of a sum of squared binaries is convex, and the root of their sum is not.
                with suppress(ModelError):
                    reading = plain if (plain := read(False)).structure.convex else reading
            return _translation(reading, components)
    finally:
        if collecting:
            gc.enable()


def _translation(reading: Reading, components: Components) -> Translation:
    q, rows, columns, variables = len(reading.goals), len(reading.forms), reading.columns, reading.variables
    start, scale = np.full((2, len(reading.lower)), np.nan)
    start[columns] = np.array([variable.value for variable in variables], float)
    row_scale, factors = np.full(rows, np.nan), _scaling_factors(components)
    if factors:
        scale[columns] = _sizes(variables, factors)
        users = q + len(reading.constraints)
        row_scale[:users] = _sizes(reading.owners[:users], factors)
    problem = Problem(
        expansion=reading.expansion,
        outers=tuple(reading.outers),
        row_lower=reading.row_lower[q:],
        row_upper=reading.row_upper[q:],
        lower=reading.lower,
        upper=reading.upper,
        start=np.where(np.isfinite(start), start, np.nan),
        given_scale=scale,
        given_row_scale=row_scale,
        auxiliary_rows=np.arange(q, rows) >= reading.checked_rows,
        definitions=tuple(reading.levels),
        objective_variables=reading.objective_variables,
        convex=reading.structure.convex,
        integers=reading.integers,
    )
    finishing, relaxed = reading.discrete.finishing(problem), reading.domains.relaxed
    return Translation(
        problem, reading.goals, variables, columns, reading.constraints, reading.owners, relaxed, finishing
    )


def _scaling_factors(components: Components) -> dict[int, Any]:
    """By component id. A suffix on an outer block overrides one on an inner block."""
    chosen = [suffix for suffix in components.suffixes(components.model) if suffix.local_name == "scaling_factor"]
    return {id(component): factor for suffix in reversed(chosen) for component, factor in suffix.items()}


def _sizes(components: list, factors: dict[int, Any]) -> list[float]:
    sizes = []
    for component in components:
        container = component.parent_component() if hasattr(component, "parent_component") else component.parent
        factor = factors.get(id(component), factors.get(id(container)))
        if factor is not None and not 0 < abs(factor) < math.inf:
            raise ModelError(f"The scaling_factor of {component.name} is {factor}. Give a finite number other than 0.")
        sizes.append(math.nan if factor is None else 1 / abs(factor))
    return sizes
