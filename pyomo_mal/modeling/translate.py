"""A Pyomo model as a `Problem`. The model is only read."""

import gc
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Constraint, Suffix

from pyomo_mal.errors import ModelError, listing
from pyomo_mal.modeling.algebra import Algebra, defining_rows
from pyomo_mal.modeling.definitions import in_levels, objective_variables
from pyomo_mal.modeling.domains import read_domains
from pyomo_mal.modeling.forms import Form, as_form, columns_of, expand, times
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.peeling import peel
from pyomo_mal.modeling.structure import Structure, analyse, is_semidefinite, row_ranges
from pyomo_mal.modeling.walker import Untranslatable, Walker
from pyomo_mal.problem.expansion import Expansion
from pyomo_mal.problem.outer import Outer
from pyomo_mal.problem.problem import Problem

MAX_HESSIAN_ENTRIES = 20_000_000


@dataclass(frozen=True)
class Translation:
    problem: Problem
    goals: Sequence[Goal]
    variables: list[Any]
    columns: np.ndarray  # of those variables in the problem; its other columns are our own
    constraints: list[Any]  # the problem's first constraints; the others define our columns
    owners: list[Any]  # for each of the problem's rows, objectives included, the component that it comes from
    relaxed: bool


def translate(
    model: Any, goals: Sequence[Goal], relax_integers: bool = False, check_time: Callable[[], None] = lambda: None
) -> Translation:
    """`check_time` is called now and then on a large model, and may raise."""
    constraints = list(model.component_data_objects(Constraint, active=True))
    kept_in_place: set[int] = set()  # ids of the kinks and objectives that cannot be rewritten exactly
    collecting = gc.isenabled()
    gc.disable()  # the walk makes no cycles, and collections of a large model's heap would double its time
    try:
        with np.errstate(all="ignore"):
            while True:
                reading = _Reading(goals, constraints, Walker(Algebra(kept_in_place), check_time), relax_integers)
                if not reading.inexact:
                    return reading.translation(model)
                kept_in_place |= reading.inexact
    finally:
        if collecting:
            gc.enable()


class _Reading:
    """One pass over the model. It stands unless it finds that some of its rewritings are `inexact`."""

    def __init__(self, goals: Sequence[Goal], constraints: list, walker: Walker, relax_integers: bool) -> None:
        self.goals, self.constraints = goals, constraints
        self.algebra = walker.algebra
        self.forms: list[Form] = []
        self.outers: list[Outer] = []
        self.owners = [goal.component for goal in goals] + constraints
        self._read_rows(walker)
        self.expansion = expand(self.forms)
        _check_numbers(self.expansion, self.row_lower, self.row_upper, self.owners)
        _check_size(self.expansion, self.owners)
        everything = self.algebra.variables
        self.columns = np.array([k for k, variable in enumerate(everything) if variable is not None], np.intp)
        self.variables = [variable for variable in everything if variable is not None]
        self.lower, self.upper = np.full(len(everything), -np.inf), np.full(len(everything), np.inf)
        domains = read_domains(self.variables, relax_integers)
        if domains.gapped.any():
            names = listing([self.variables[k].name for k in np.flatnonzero(domains.gapped)])
            raise ModelError(f"The domains of {names} have gaps. Use Integers, or pass relax_integers=True.")
        self.lower[self.columns], self.upper[self.columns] = domains.lower, domains.upper
        self.integers, self.relaxed = self.columns[domains.whole], domains.relaxed
        self.lower[[each.column for each in self.algebra.defined if each.is_magnitude]] = 0.0
        self.structure = self._analyse()
        kinks = (each for each in self.algebra.defined if each.kind != "sum")
        self.inexact = {each.origin for each in kinks if self.structure.fall_costs[each.column]}
        self.inexact |= {id(goal.component) for j, goal in enumerate(goals) if not self._root_is_defined(j)}

    def _read_rows(self, walker: Walker) -> None:
        limits = []
        try:
            for goal in self.goals:
                self.algebra.owner = objective = goal.component
                outer, inner, sign = Outer(), objective.expr, float(goal.sense)
                if id(objective) not in self.algebra.kept_in_place:
                    outer, inner, sign = peel(inner, goal.sense, walker)
                self.outers.append(outer)
                self.forms.append(as_form(times(walker.walk(inner), sign)))
                limits.append((-math.inf, math.inf))
            for constraint in self.constraints:
                self.algebra.owner = constraint
                lower, body, upper = _sides(constraint)
                self.forms.append(as_form(walker.walk(body)))
                limits.append((_limit(lower, -math.inf, walker), _limit(upper, math.inf, walker)))
        except Untranslatable as error:
            raise ModelError(f"In {self.algebra.owner.name}, {error}.") from None
        for defined in self.algebra.defined:
            for form, lower in defining_rows(defined):
                self.forms.append(form)
                self.owners.append(defined.owner)
                limits.append((lower, 0.0))
        self.row_lower, self.row_upper = np.array(limits, float).T.copy()

    def _analyse(self) -> Structure:
        q, count, ours = len(self.goals), len(self.lower), self.algebra.defined
        self.levels = in_levels(ours, count)
        reach = Structure(self.lower.copy(), self.upper.copy(), np.zeros(count, bool), np.zeros(count, bool))
        for definitions in self.levels:
            reach.bound(definitions)
        rows = np.arange(len(self.forms))
        is_users = rows < q + len(self.constraints)
        taken = np.zeros(count, bool)
        taken[[column for each in ours for piece in each.pieces for column in (each.column, *columns_of(piece))]] = True
        taken[self.integers] = True
        targets = np.where(is_users & (self.row_lower == self.row_upper), self.row_lower, np.nan)
        bounds = self.lower, self.upper
        theirs = objective_variables(self.forms, self.expansion, targets, q, bounds, (reach.low, reach.high), taken)
        self.levels += in_levels(theirs, count)
        self.objective_variables = tuple((each.column, each.origin - q) for each in reversed(theirs))
        is_users[[each.origin for each in theirs]] = False
        no_rise, no_fall = (rows < q) | np.isfinite(self.row_upper), np.isfinite(self.row_lower)
        plain = self.expansion if is_users.all() else self.expansion.select(rows[is_users])
        return analyse(plain, no_rise[is_users], no_fall[is_users], self.levels, *bounds)

    def _root_is_defined(self, objective: int) -> bool:
        """A root limits its argument to values that are not negative; taking it off must not widen the model."""
        layers = self.outers[objective].layers
        if len(layers) < 2 or layers[1][0] != "root":
            return True
        inner = expand([as_form(times(self.forms[objective], layers[0][1]))])
        if row_ranges(inner, self.structure.low, self.structure.high)[0][0] >= 0:
            return True
        is_quadratic = len(inner.quadratic) == len(self.forms[objective].parts) and inner.constant[0] >= 0
        return is_quadratic and is_semidefinite(inner.quadratic.columns, inner.quadratic.coefficients)

    def translation(self, model: Any) -> Translation:
        q, users = len(self.goals), len(self.goals) + len(self.constraints)
        start, scale = np.full((2, len(self.lower)), np.nan)
        start[self.columns] = np.array([variable.value for variable in self.variables], float)
        row_scale, factors = np.full(len(self.forms), np.nan), _scaling_factors(model)
        if factors:
            scale[self.columns] = _sizes(self.variables, factors)
            row_scale[:users] = _sizes(self.owners[:users], factors)
        problem = Problem(
            expansion=self.expansion,
            outers=tuple(self.outers),
            row_lower=self.row_lower[q:],
            row_upper=self.row_upper[q:],
            lower=self.lower,
            upper=self.upper,
            start=np.where(np.isfinite(start), start, np.nan),
            given_scale=scale,
            given_row_scale=row_scale,
            auxiliary_rows=np.arange(q, len(self.forms)) >= users,
            definitions=tuple(self.levels),
            objective_variables=self.objective_variables,
            convex=self.structure.convex,
            integers=self.integers,
        )
        return Translation(
            problem, self.goals, self.variables, self.columns, self.constraints, self.owners, self.relaxed
        )


def _sides(constraint: Any) -> tuple[Any, Any, Any]:
    try:
        return constraint.to_bounded_expression()
    except ValueError:
        raise Untranslatable("a limit of a ranged constraint holds a variable. Write it as two constraints") from None


def _limit(limit: Any, absent: float, walker: Walker) -> float:
    value = absent if limit is None else walker.walk(limit)
    if isinstance(value, Form):
        raise Untranslatable("a limit of a ranged constraint holds a variable. Write it as two constraints")
    return value


def _check_numbers(expansion: Expansion, lower: np.ndarray, upper: np.ndarray, owners: list) -> None:
    faulty = ~np.isfinite(expansion.constant) | np.isnan(lower) | np.isnan(upper)
    for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear):
        faulty[terms.rows[~np.isfinite(terms.coefficients) | np.isnan(terms.constants).any(axis=0)]] = True
    if faulty.any():
        raise ModelError(f"The data of {_names(owners, faulty)} hold NaN or an infinite coefficient. Give it a number.")
    crossed = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if crossed.any():
        raise ModelError(f"The limits of {_names(owners, crossed)} are crossed: no value lies between. Correct them.")


def _check_size(expansion: Expansion, owners: list) -> None:
    entries = np.bincount(expansion.quadratic.rows, minlength=len(expansion)).astype(float)
    for terms in expansion.nonlinear:
        entries += np.bincount(terms.rows, minlength=len(expansion)) * math.comb(len(terms.columns) + 1, 2)
    if entries.sum() > MAX_HESSIAN_ENTRIES:
        raise ModelError(
            f"The Hessian would hold {entries.sum():,.0f} entries, most of them from {owners[entries.argmax()].name}, "
            f"and the limit is {MAX_HESSIAN_ENTRIES:,}. Give shared sums variables of their own, "
            "as a factor model does."
        )


def _names(owners: list, marked: np.ndarray) -> str:
    return listing(list(dict.fromkeys(owners[row].name for row in np.flatnonzero(marked))))


def _scaling_factors(model: Any) -> dict[int, Any]:
    """By component id. A suffix on an outer block overrides one on an inner block."""
    suffixes = model.component_objects(Suffix, active=True)
    chosen = [suffix for suffix in suffixes if suffix.local_name == "scaling_factor"]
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
