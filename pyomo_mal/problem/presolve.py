"""Constraints that the solver is better without: constant ones, free ones, bounds, and definitions of objectives.

As a bound, x ≥ 0 keeps a logarithm defined, and x ≤ 0 beside it pins x where a barrier would find no interior.
With `cost == ...` put into the objective, no step has to follow a curved equality in raw units.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mal.problem.expansion import Expansion
from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.implied_bounds import rounding_of
from pyomo_mal.problem.problem import Problem

_MOST_USES = 4  # rows into which a definition is copied


@dataclass(frozen=True)
class Presolved:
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
        """For rows of the presolved problem, the objectives included."""
        return np.append(np.arange(q := self.problem.objectives), q + self.kept)[rows]

    def multipliers(self, weights: np.ndarray, y: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The original's multipliers and gradient of the Lagrangian, from the presolved problem's."""
        full, left = np.zeros((len(y), self.original.constraints)), residual.copy()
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
    """The rows with the objectives' variables replaced by their definitions; those columns; the substitutions."""
    expansion, columns = problem.expansion, []
    substitutions: list[tuple[int, np.ndarray, np.ndarray]] = []
    for column, constraint in problem.objective_variables:
        row, linear = problem.objectives + constraint, expansion.linear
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


def presolve(problem: Problem, tolerance: float) -> Presolved:
    (expansion, replaced, substitutions), q = _substituted(problem), problem.objectives
    definitions = np.array([row - q for row, _, _ in substitutions], int)
    linear, constant = expansion.linear, expansion.constant[q:]
    parts = np.bincount(linear.rows, minlength=len(expansion))
    for terms in (expansion.quadratic, *expansion.nonlinear):
        parts[terms.rows] += 2
    alone = np.flatnonzero((parts[linear.rows] == 1) & (linear.rows >= q))
    alone = alone[~problem.auxiliary_rows[linear.rows[alone] - q]]
    for level in problem.definitions:  # a defined column stays free to take its value
        alone = alone[~np.isin(linear.columns[0, alone], level.columns) & ~np.isin(linear.rows[alone] - q, definitions)]
    rows, columns, coefficients = linear.rows[alone] - q, linear.columns[0, alone], linear.coefficients[alone]
    ends = (np.array([problem.row_lower[rows], problem.row_upper[rows]]) - constant[rows]) / coefficients
    if len(problem.integers):  # their bounds are rounded inwards later, which would make a whole step of an error
        errors = rounding_of(problem.row_lower[rows], problem.row_upper[rows], constant[rows]) / np.abs(coefficients)
        is_whole = np.isin(columns, problem.integers) & (np.abs(ends - ends.round()) <= errors)
        ends = np.where(is_whole, ends.round(), ends)
    lower, upper, sources = problem.lower.copy(), problem.upper.copy(), []
    for bounds, tighter, end in ((lower, np.maximum, ends.min(axis=0)), (upper, np.minimum, ends.max(axis=0))):
        tighter.at(bounds, columns, end)
        binding = np.flatnonzero((bounds[columns] == end) & np.isfinite(end))
        binding = binding[np.unique(columns[binding], return_index=True)[1]]
        sources.append((columns[binding], rows[binding], coefficients[binding]))
    crossed = lower > upper
    lower[crossed] = upper[crossed] = np.clip(lower, problem.lower, problem.upper)[crossed]
    nearest = constant.copy()
    nearest[rows] += coefficients * np.clip(0, lower, upper)[columns]
    removed = (parts[q:] == 0) | (np.isinf(problem.row_lower) & np.isinf(problem.row_upper))
    removed[rows] = True
    removed[definitions] = False
    contradictory = bool((problem.excess(nearest)[removed] > tolerance).any())
    removed[definitions], lower[replaced], upper[replaced] = True, 0.0, 0.0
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
