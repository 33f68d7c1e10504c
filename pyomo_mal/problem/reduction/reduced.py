"""Applies the rules until they gain little, and carries points between the problem and the reduced one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_mal.problem.expansion import Terms
from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.problem import Problem
from pyomo_mal.problem.reduction import rules
from pyomo_mal.problem.reduction.postsolve import Duals, Substituted
from pyomo_mal.problem.reduction.substitution import substitute
from pyomo_mal.problem.reduction.tableau import Contradiction, Tableau

_MOST_ROUNDS = 30  # of all rules, even if each round still gains
_NESTED_TOTALS = 4  # how many levels of totals within totals are added up again
_HARMLESS_MISS = 1e-8  # a row that is missed by less is well within the tolerance
_LEAST_GAIN = 0.002  # of the rows, columns and entries: a round that removes less is the last


class ReducedProblem:
    """The reduced `problem`, with the maps between its points and those of the `original`."""

    def __init__(self, original: Problem, tableau: Tableau) -> None:
        self.original = original
        self._steps = tableau.steps
        self._aliases = tableau.aliases
        self.columns = np.flatnonzero(tableau.has_column)
        self._rows = np.flatnonzero(tableau.has_row)
        self._substitutions = [step for step in self._steps if isinstance(step, Substituted)]
        self.problem = self._reduced(tableau)

    def _reduced(self, tableau: Tableau) -> Problem:
        """Returns the problem that is left in the tableau, with its rows and columns renumbered."""
        original = self.original
        columns = self.columns
        q = self.original.objectives
        place = np.cumsum(tableau.has_column) - 1
        constraints = self._rows[q:]
        linear = Terms.monomials(tableau.rows, tableau.values, tableau.columns)
        expansion = replace(original.expansion, constant=tableau.constant, linear=linear)
        row_scale = original.given_row_scale.copy()
        for step in self._substitutions:
            row_scale[step.rows] = original.given_scale[step.columns]
        definitions = [
            replace(
                level,
                columns=place[level.columns],
                pieces=Values(level.pieces.expansion.in_columns(place), len(columns)),
            )
            for level in tableau.definitions
        ]
        return replace(
            original,
            expansion=expansion.select(self._rows).in_columns(place[tableau.stand_in]),
            row_lower=tableau.row_lower[constraints],
            row_upper=tableau.row_upper[constraints],
            lower=tableau.lower[columns],
            upper=tableau.upper[columns],
            start=original.start[columns],
            given_scale=original.given_scale[columns],
            given_row_scale=row_scale[self._rows],
            auxiliary_rows=original.auxiliary_rows[constraints - q],
            definitions=tuple(definitions),
            objective_variables=(),
            integers=place[original.integers],
        )

    def restored_values(self, x: np.ndarray) -> np.ndarray:
        """Returns the original's variables for these points of the reduced problem."""
        full = np.zeros((len(x), self.original.columns))
        full[:, self.columns] = x
        for step in reversed(self._steps):
            step.restore_values(full)
        lower, upper = self.original.lower, self.original.upper
        full = np.clip(full, lower, upper)
        # A total would magnify what rounding and the bounds have done to its parts, so it is added up again.
        rows, columns, pivots = self._defining_rows
        limits = self.original.row_lower[rows - self.original.objectives]
        for _ in range(_NESTED_TOTALS):
            misses = self.original.functions.values(full)[:, rows] - limits
            is_off = np.abs(misses) > _HARMLESS_MISS * np.maximum(np.abs(limits), 1.0)
            if not is_off.any():
                break
            full[:, columns] -= np.where(is_off, misses / pivots, 0.0)
            full = np.clip(full, lower, upper)
        return full

    @cached_property
    def _defining_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, columns and coefficients of the pivots that are entries of the original's equalities."""
        original = self.original
        linear = self.original.expansion.linear
        pivot = np.full(len(original.expansion), -1)
        for step in reversed(self._substitutions):
            pivot[step.rows] = step.columns
        pivot[original.objectives + np.flatnonzero(original.row_lower < original.row_upper)] = -1
        own = linear.columns[0] == pivot[linear.rows]
        coefficients = np.bincount(linear.rows[own], linear.coefficients[own], len(pivot))
        rows = np.flatnonzero(coefficients)
        return rows, pivot[rows], coefficients[rows]

    def restored_multipliers(self, x: np.ndarray, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Returns the multipliers of the original's constraints. `x` has the restored values."""
        functions = self.problem.functions
        multipliers = np.hstack([weights, y])
        full = np.zeros((len(x), len(self.original.expansion)))
        slopes = np.zeros_like(x)
        full[:, self._rows] = multipliers
        slopes[:, self.columns] = functions.gradient(functions.derivatives(x[:, self.columns])[0], multipliers)
        duals = Duals(full, slopes, self._curved_slopes(x, full))
        for step in reversed(self._steps):
            step.restore(duals)
        return full[:, weights.shape[1] :]

    def _curved_slopes(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Returns the slopes of the nonlinear terms in each column, with those of the columns that it stands for."""
        slopes = np.zeros_like(x)
        functions = self.original.functions
        if self._aliases:
            terms = functions.derivatives(x)[0] * multipliers[:, functions.slope_rows]
            np.add.at(slopes.T, functions.slope_columns, terms.T)
        for columns, stand_ins in self._aliases:
            np.add.at(slopes.T, stand_ins, slopes.T[columns])
        return slopes

    def reduced_multipliers(self, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Returns the reduced problem's multipliers for a warm start, given the original's.

        The row of an alias is always gone, so nonlinear terms have no part in this.
        """
        full = np.hstack([weights, y])
        for step in self._steps:
            step.reduce(full)
        return full[:, self._rows[weights.shape[1] :]]

    def restored_sizes(self, sizes: np.ndarray) -> np.ndarray:
        """Returns typical sizes of all variables from those of the kept ones; zero for one that is fixed at zero."""
        full = np.abs(self.restored_values(np.zeros((1, len(sizes))))[0])
        full[self.columns] = sizes
        for step in reversed(self._substitutions):
            full[step.columns] = np.maximum(abs(step.formulas) @ full, np.abs(step.constants))
        return full


def reduction_of(problem: Problem) -> ReducedProblem | None:
    """Returns the reduced problem, or None at a contradiction, whose diagnosis needs the user's own rows."""
    tableau = Tableau(problem)
    try:
        with np.errstate(invalid="ignore"):
            _reduce(tableau)
    except Contradiction:
        return None
    return ReducedProblem(problem, tableau)


def _reduce(tableau: Tableau) -> None:
    """Applies the rules in rounds. Parallel rows, which cost more to find, are merged when the others gain little."""

    def size() -> int:
        return int(tableau.has_row.sum() + tableau.has_column.sum()) + len(tableau.values)

    _apply_simple_rules(tableau)
    for _ in range(_MOST_ROUNDS):
        before = size()
        substitute(tableau)
        _apply_simple_rules(tableau)
        if before - size() <= _LEAST_GAIN * before:
            rules.merge_parallel_rows(tableau)
        if before - size() <= _LEAST_GAIN * before:
            return


def _apply_simple_rules(tableau: Tableau) -> None:
    rules.remove_fixed_columns(tableau)
    rules.bound_by_singleton_rows(tableau)
    rules.remove_rows_by_activity(tableau)
    rules.remove_fixed_columns(tableau)
