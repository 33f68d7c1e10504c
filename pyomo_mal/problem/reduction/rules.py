"""The rules that need no pivot. Each is applied to all its rows or columns at once, and rounds limits outwards."""

import numpy as np

from pyomo_mal.problem.reduction.postsolve import Bounded, Fixed, Forced, Merged, Sources
from pyomo_mal.problem.reduction.tableau import Contradiction, Tableau
from pyomo_mal.tolerances import ROUNDING

_MOST_WIDENING = 1e-9  # of a row: a point on the widened limit must still meet it, though its terms may be near 1e10


def remove_fixed_columns(tableau: Tableau) -> None:
    """Removes the fixed columns, and the dominated ones, which can go to a bound at no loss to any row."""
    rows = tableau.rows
    columns = tableau.columns
    rises = tableau.values > 0
    is_objective = np.arange(tableau.height) < tableau.objectives
    is_limited_above = ((tableau.row_upper < np.inf) | is_objective)[rows]
    is_limited_below = (tableau.row_lower > -np.inf)[rows]
    can_fall = np.bincount(columns, np.where(rises, is_limited_below, is_limited_above), tableau.width) == 0
    can_rise = np.bincount(columns, np.where(rises, is_limited_above, is_limited_below), tableau.width) == 0
    values = np.where(can_rise, tableau.upper, np.nan)
    values = np.where(can_fall | (tableau.lower == tableau.upper), tableau.lower, values)
    values = np.where(can_fall & can_rise, np.clip(0.0, tableau.lower, tableau.upper), values)
    fixed = np.flatnonzero(np.isfinite(values) & tableau.has_column & ~tableau.is_curved & ~tableau.is_protected)
    if not len(fixed):
        return
    entries = tableau.columns_matrix(fixed)
    tableau.steps.append(Fixed(fixed, values[fixed], entries))
    tableau.add_to_constants(entries, values[fixed], tableau.bound_error[fixed])
    tableau.has_column[fixed] = False
    tableau.keep_entries(tableau.has_column[columns])


def bound_by_singleton_rows(tableau: Tableau) -> None:
    """Turns each row with a single entry into bounds on its variable."""
    is_singleton = tableau.is_plain & (tableau.row_lengths() == 1)
    own = np.flatnonzero(is_singleton[tableau.rows] & ~tableau.is_protected[tableau.columns])
    if len(own):
        sources = Sources(tableau.columns[own], tableau.rows[own], tableau.values[own])
        lower, upper = _hand_over_limits(tableau, sources, tableau.lower, tableau.upper, 0.0, tableau.bound_error)
        tableau.steps.append(Bounded(lower, upper))


def remove_rows_by_activity(tableau: Tableau) -> None:
    """Removes the redundant rows, which hold wherever the variables are in their bounds, and the forcing rows."""
    least_terms, most_terms = tableau.extreme_terms()
    least, low_error = _activity(tableau, least_terms)
    most, high_error = _activity(tableau, most_terms)
    room_below = most - tableau.row_lower
    room_above = tableau.row_upper - least
    if (tableau.is_plain & ((room_above < -low_error) | (room_below < -high_error))).any():
        raise Contradiction
    holds = (least >= tableau.row_lower - low_error) & (most <= tableau.row_upper + high_error)
    is_open = tableau.is_plain & ~holds & (tableau.row_sums(tableau.is_protected[tableau.columns]) == 0)
    signs = np.select([is_open & (room_above <= low_error), is_open & (room_below <= high_error)], [1.0, -1.0])
    forcing = np.flatnonzero(signs)
    if len(forcing):
        _force(tableau, forcing, signs[forcing])
    tableau.remove_rows(np.append(np.flatnonzero(tableau.is_plain & holds), forcing))


def _activity(tableau: Tableau, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each row's value with these terms, and its rounding error."""
    sizes = tableau.row_sums(np.abs(terms)) + np.abs(tableau.constant)
    error = tableau.error + tableau.row_sums(np.abs(tableau.values) * tableau.bound_error[tableau.columns])
    return tableau.constant + tableau.row_sums(terms), error + ROUNDING * np.where(sizes < np.inf, sizes, 0.0)


def _force(tableau: Tableau, rows: np.ndarray, signs: np.ndarray) -> None:
    """Fixes the variables of these forcing rows at the bounds at which the rows hold."""
    entries = tableau.rows_matrix(rows)
    entries.data *= np.repeat(signs, np.diff(entries.indptr))
    at_lower, at_upper = entries.indices[entries.data > 0], entries.indices[entries.data < 0]
    lower, upper = tableau.lower.copy(), tableau.upper.copy()
    tableau.upper[at_lower] = lower[at_lower]
    tableau.lower[at_upper] = upper[at_upper]
    if (tableau.lower > tableau.upper).any():
        raise Contradiction
    tableau.steps.append(Forced(rows, signs, entries))


def merge_parallel_rows(tableau: Tableau) -> None:
    """Merges rows that are multiples of each other.

    Rows are sorted by a random projection, and neighbours in that order are compared entry by entry.
    """
    lengths = tableau.row_lengths()
    starts = np.cumsum(lengths) - lengths
    rows = np.flatnonzero(tableau.is_plain & (lengths > 1))
    normalised = tableau.values / tableau.values[starts[tableau.rows]]
    direction = np.random.default_rng(0).uniform(1, 2, tableau.width)[tableau.columns]
    pattern = tableau.row_sums(direction)
    projection = tableau.row_sums(direction * normalised)
    rows = rows[np.lexsort([projection[rows].astype(np.float32), pattern[rows]])]
    keys = np.array([lengths[rows], pattern[rows], projection[rows].astype(np.float32)])
    is_first = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))[: len(rows)]
    owner = np.arange(tableau.height)
    owner[rows] = rows[is_first][np.cumsum(is_first) - 1]
    twins = np.arange(len(normalised)) + (starts[owner] - starts)[tableau.rows]
    differs = (tableau.columns != tableau.columns[twins]) | (
        np.abs(normalised - normalised[twins]) > ROUNDING * np.abs(normalised)
    )
    rows = np.flatnonzero((owner != np.arange(tableau.height)) & (tableau.row_sums(differs) == 0))
    if not len(rows):
        return
    owners = owner[rows]
    sources = Sources(owners, rows, tableau.values[starts[rows]] / tableau.values[starts[owners]])
    constant = tableau.constant[owners]
    lower, upper = _hand_over_limits(tableau, sources, tableau.row_lower, tableau.row_upper, constant, tableau.error)
    tableau.steps.append(Merged(sources, lower, upper))


def _hand_over_limits(
    tableau: Tableau,
    sources: Sources,
    lower: np.ndarray,
    upper: np.ndarray,
    constant: np.ndarray | float,
    error: np.ndarray,
) -> tuple[Sources, Sources]:
    """Removes the rows, and changes the limits and the errors of their owners, which have this constant.

    Returns the rows that set a lower limit, and those that set an upper one.
    """
    owners, rows, factors = sources
    limits = np.array([tableau.row_lower[rows], tableau.row_upper[rows]])
    ends = np.sort((limits - tableau.constant[rows]) / factors, axis=0) + constant
    sizes = np.where(np.isfinite(ends), np.abs(ends), 0.0) + np.abs(constant)
    errors = tableau.error[rows] / np.abs(factors) + ROUNDING * sizes * (ends % 1 != 0)
    given = (lower.copy(), upper.copy())
    found = []
    uncertainty, widening = np.zeros((2, 2, len(lower)))
    for side, (limit, tighter) in enumerate(((lower, np.maximum), (upper, np.minimum))):
        tighter.at(limit, owners, ends[side])
        binding = np.flatnonzero((limit[owners] == ends[side]) & (ends[side] != given[side][owners]))
        binding = binding[np.unique(owners[binding], return_index=True)[1]]
        uncertainty[side, owners[binding]] = errors[side, binding]
        widening[side, owners[binding]] = np.minimum(errors[side], _MOST_WIDENING / np.abs(factors))[binding]
        found.append(Sources(owners[binding], rows[binding], factors[binding]))
    error += (uncertainty + widening).sum(axis=0)
    if (lower - upper > error).any():
        raise Contradiction
    # Limits that differ by rounding alone would leave a barrier no interior.
    meet = (upper - lower <= error) & uncertainty.any(axis=0)
    point = np.clip(np.where(uncertainty[0] <= uncertainty[1], lower, upper), *given)
    lower[:] = np.where(meet, point, np.maximum(lower - widening[0], given[0]))
    upper[:] = np.where(meet, point, np.minimum(upper + widening[1], given[1]))
    tableau.remove_rows(rows)
    return found[0], found[1]
