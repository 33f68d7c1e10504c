"""Builds the `Linearisation` that a front keeps, so that it can work out its trade-off rates without the model."""

import numpy as np

from pyomo_mal.front.linearisation import Linearisation
from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.presolve import Presolved
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Delivered, Points
from pyomo_mal.subsolvers.plans import continuous_columns

POINT_TABLES = ("slopes", "outer_slopes", "multipliers", "room")
_NO_ENTRIES = np.empty((2, 0), np.intp)


def point_tables(
    presolved: Presolved, points: Points, delivered: Delivered, slopes: np.ndarray
) -> dict[str, np.ndarray]:
    """Returns the arrays of `POINT_TABLES` for these points, or none if there is only one objective.

    `slopes` are the derivatives of the presolved problem. The other arguments are in terms of the original one.
    """
    problem = presolved.original
    x = delivered.x
    if problem.objectives == 1:
        return {}
    if presolved.substitutions and slopes.shape[1]:
        slopes = problem.functions.derivatives(x)[0]
    levels = np.hstack([x, delivered.g])
    below = (levels - np.concatenate([problem.lower, problem.row_lower])).clip(0).astype(np.float32)
    above = (np.concatenate([problem.upper, problem.row_upper]) - levels).clip(0).astype(np.float32)
    return {
        "slopes": slopes,
        "outer_slopes": problem.original_slopes(points.transformed),
        "multipliers": np.hstack([points.weights, points.y]) if slopes.shape[1] else np.empty((len(x), 0)),
        "room": np.where(below < above, -np.abs(below), np.abs(above)),
    }


def linearisation(
    presolved: Presolved, translation: Translation, x: np.ndarray, tables: dict[str, np.ndarray]
) -> Linearisation:
    """Returns the linearisation at the points x. `tables` holds their `values`, `plans` and `POINT_TABLES`."""
    problem = presolved.original
    linear = problem.expansion.linear
    rows = problem.objectives + np.arange(len(translation.constraints))
    limit_rows = np.full(problem.objectives, -1)
    added = problem.constraints - translation.problem.constraints
    if added:
        limit_rows[np.isfinite(problem.caps)] = len(translation.problem.expansion) + np.arange(added)
    places = {"variable_columns": translation.columns, "constraint_rows": rows, "limit_rows": limit_rows}
    if not _has_continuous_variables(presolved.problem):
        nothing = np.empty((len(x), 0))
        return Linearisation(
            entries=_NO_ENTRIES,
            coefficients=np.empty(0),
            curved_entries=_NO_ENTRIES,
            is_pinned=np.empty(0, bool),
            sizes=np.empty(0),
            **places,
            **tables | {"slopes": nothing, "multipliers": nothing, "room": nothing},
        )
    is_pinned = np.concatenate([problem.lower == problem.upper, problem.row_lower == problem.row_upper])
    is_pinned[problem.integers] = True
    return Linearisation(
        entries=np.vstack([linear.rows, linear.columns[0]]),
        coefficients=linear.coefficients.copy(),
        curved_entries=_curved_entries(presolved) if tables["slopes"].shape[1] else _NO_ENTRIES,
        is_pinned=is_pinned,
        sizes=np.maximum(np.abs(x).max(axis=0), np.minimum(problem.upper - problem.lower, 1.0)),
        **places,
        **tables,
    )


def _has_continuous_variables(problem: Problem) -> bool:
    return not len(problem.integers) or bool(continuous_columns(problem).any())


def _curved_entries(presolved: Presolved) -> np.ndarray:
    """Returns the rows and the columns, in the original problem, of the derivatives that vary from point to point."""
    if presolved.substitutions:
        functions = presolved.original.functions
        return np.vstack([functions.slope_rows, functions.slope_columns])
    functions = presolved.problem.functions
    return np.vstack([presolved.original_rows(functions.slope_rows), functions.slope_columns])
