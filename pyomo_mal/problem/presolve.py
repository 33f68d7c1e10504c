"""The presolve of every problem: removes constant rows, free rows, singleton rows and definitions of objectives.

As a bound, x ≥ 0 keeps a logarithm defined, and x ≤ 0 beside it pins x where a barrier would find no interior.
With `cost == ...` put into the objective, no step has to follow a curved equality in raw units.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.implied_bounds import rounding_of
from pyomo_mal.problem.problem import Problem

_MOST_USES = 4  # the most rows into which a definition is copied, since each copy repeats all its terms

_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Presolved:
    """A presolved problem, with what it takes to carry its multipliers back to the original."""

    problem: Problem
    original: Problem
    kept: np.ndarray  # the original's constraints that remain
    contradictory: bool  # the removed ones alone cannot all hold
    # For lower and for upper bounds that come from constraints: the columns, rows and coefficients.
    sources: tuple[tuple[np.ndarray, np.ndarray, np.ndarray], ...]
    # For each definition that was put in: its row, the rows that used it, and the multiple of it that each gained.
    substitutions: tuple[tuple[int, np.ndarray, np.ndarray], ...]

    @cached_property
    def original_values(self) -> Values:
        return Values(self.original.expansion, self.original.columns)

    def original_rows(self, rows: np.ndarray) -> np.ndarray:
        """Returns the original's numbers for these rows of the presolved problem, the objectives included."""
        q = self.problem.objectives
        return np.append(np.arange(q), q + self.kept)[rows]

    def multipliers(self, weights: np.ndarray, y: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the original's multipliers and gradient of the Lagrangian, given those of the presolved problem."""
        full = np.zeros((len(y), self.original.constraints))
        left = residual.copy()
        full[:, self.kept] = y
        for clip, (columns, rows, coefficients) in zip((np.maximum, np.minimum), self.sources, strict=True):
            held = clip(residual[:, columns], 0)
            full[:, rows] -= held / coefficients
            left[:, columns] -= held
        everything = np.hstack([weights, full])
        for row, users, factors in reversed(self.substitutions):
            everything[:, row] = everything[:, users] @ factors
        return everything[:, weights.shape[1] :], left


def _substituted(problem: Problem) -> tuple[Expansion, list[int], list[tuple[int, np.ndarray, np.ndarray]]]:
    """Replaces the objectives' variables by their definitions. Returns the rows, those columns, and the steps."""
    expansion = problem.expansion
    columns = []
    substitutions: list[tuple[int, np.ndarray, np.ndarray]] = []
    for column, constraint in problem.objective_variables:
        row = problem.objectives + constraint
        linear = expansion.linear
        own = linear.columns[0] == column
        coefficients = np.bincount(linear.rows[own], linear.coefficients[own], len(expansion))
        users = np.setdiff1d(np.flatnonzero(coefficients), [row, *(done[0] for done in substitutions)])
        if len(users) > _MOST_USES:
            break
        expansion = replace(expansion, linear=linear.without(column))
        definition = expansion.select(np.array([row]))
        definition = replace(definition, constant=definition.constant - problem.row_lower[constraint])
        factors = -coefficients[users] / coefficients[row]
        for user, factor in zip(users, factors, strict=True):
            expansion = expansion.with_multiple(user, definition, factor)
        columns.append(column)
        substitutions.append((row, users, factors))
    return expansion, columns, substitutions


def _singletons(problem: Problem, linear: Terms, term_counts: np.ndarray, definitions: np.ndarray) -> _Entries:
    """Returns the constraints, columns and coefficients of the singleton rows that may become bounds."""
    q = problem.objectives
    places = np.flatnonzero((term_counts[linear.rows] == 1) & (linear.rows >= q))
    places = places[~problem.auxiliary_rows[linear.rows[places] - q]]
    for level in problem.definitions:  # a defined column stays free to take its value
        is_defined = np.isin(linear.columns[0, places], level.columns) | np.isin(linear.rows[places] - q, definitions)
        places = places[~is_defined]
    return linear.rows[places] - q, linear.columns[0, places], linear.coefficients[places]


def _tightened_bounds(
    problem: Problem, singletons: _Entries, constant: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[_Entries]]:
    """Returns the lower and upper bounds with those from the singleton rows, and `Presolved.sources`."""
    rows, columns, coefficients = singletons
    if not len(rows):
        return problem.lower.copy(), problem.upper.copy(), [(columns, rows, coefficients)] * 2
    ends = (np.array([problem.row_lower[rows], problem.row_upper[rows]]) - constant[rows]) / coefficients
    if len(problem.integers):  # their bounds are rounded inwards later, where a rounding error would cost an integer
        errors = rounding_of(problem.row_lower[rows], problem.row_upper[rows], constant[rows]) / np.abs(coefficients)
        fractions = np.abs(np.subtract(ends, ends.round(), out=np.zeros_like(ends), where=np.isfinite(ends)))
        is_integer = np.isin(columns, problem.integers) & (fractions <= errors)
        ends = np.where(is_integer, ends.round(), ends)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    sources = []
    for bounds, tighter, end in ((lower, np.maximum, ends.min(axis=0)), (upper, np.minimum, ends.max(axis=0))):
        tighter.at(bounds, columns, end)
        binding = np.flatnonzero((bounds[columns] == end) & np.isfinite(end))
        binding = binding[np.unique(columns[binding], return_index=True)[1]]
        sources.append((columns[binding], rows[binding], coefficients[binding]))
    crossed = lower > upper
    lower[crossed] = upper[crossed] = np.clip(lower, problem.lower, problem.upper)[crossed]
    return lower, upper, sources


def presolve(problem: Problem, tolerance: float) -> Presolved:
    """Returns the problem without those rows. One that is missed by more than `tolerance` is a contradiction."""
    q = problem.objectives
    expansion, replaced, substitutions = _substituted(problem)
    definitions = np.array([row - q for row, _, _ in substitutions], int)
    constant = expansion.constant[q:]
    term_counts = np.bincount(expansion.linear.rows, minlength=len(expansion))
    for terms in (expansion.quadratic, *expansion.nonlinear):
        term_counts[terms.rows] += 2  # so that such a row is neither empty nor a singleton
    singletons = _singletons(problem, expansion.linear, term_counts, definitions)
    lower, upper, sources = _tightened_bounds(problem, singletons, constant)

    rows, columns, coefficients = singletons
    removed = (term_counts[q:] == 0) | (np.isinf(problem.row_lower) & np.isinf(problem.row_upper))
    removed[rows] = True
    removed[definitions] = False
    # Unless they contradict each other, the removed rows hold at any point of the new box.
    values = constant.copy()
    values[rows] += coefficients * np.clip(0, lower, upper)[columns]
    contradictory = bool((problem.excess(values)[removed] > tolerance).any())

    removed[definitions] = True
    lower[replaced] = upper[replaced] = 0.0
    kept = np.flatnonzero(~removed)
    remaining = np.append(np.arange(q), q + kept)
    smaller = problem
    if removed.any():
        smaller = replace(
            problem,
            expansion=expansion.select(remaining),
            row_lower=problem.row_lower[kept],
            row_upper=problem.row_upper[kept],
            lower=lower,
            upper=upper,
            given_row_scale=problem.given_row_scale[remaining],
            auxiliary_rows=problem.auxiliary_rows[kept],
            objective_variables=(),
        )
    return Presolved(smaller, problem, kept, contradictory, tuple(sources), tuple(substitutions))
