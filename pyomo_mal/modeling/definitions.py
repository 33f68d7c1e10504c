"""Columns whose value follows from the others: auxiliary columns, and the user's `cost == ...` variables."""

from collections.abc import Sequence

import numpy as np

from pyomo_mal.modeling.algebra import Defined
from pyomo_mal.modeling.forms import as_form, columns_of, expand, forms_of, single, times, total
from pyomo_mal.modeling.structure import row_ranges
from pyomo_mal.problem.expansion import Expansion
from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.problem import Definitions

_MAX_CHAIN_PARTS = 16  # an objective or a definition with more parts than this is a real formula, not a chain of names
_MAX_CHAIN_DEPTH = 3  # deeper chains are simulations, which lose accuracy when run from their start


def in_levels(defined: Sequence[Defined], columns: int) -> list[Definitions]:
    """Groups definitions, given in an order in which each can be computed, into as few batches as possible."""
    level_of: dict[int, int] = {}
    levels: dict[int, list[Defined]] = {}
    for each in defined:
        used = (level_of.get(column, 0) for piece in each.pieces for column in columns_of(piece))
        level_of[each.column] = 1 + max(used, default=0)
        levels.setdefault(level_of[each.column], []).append(each)
    return [
        Definitions(
            np.array([each.column for each in level]),
            np.cumsum([0] + [len(each.pieces) for each in level[:-1]]),
            np.array([each.kind == "norm" for each in level]),
            Values(expand([piece for each in level for piece in each.pieces]), columns),
        )
        for _, level in sorted(levels.items())
    ]


def objective_variables(
    expansion: Expansion,
    targets: np.ndarray,
    objectives: int,
    bounds: tuple[np.ndarray, np.ndarray],
    ranges: tuple[np.ndarray, np.ndarray],
    is_excluded: np.ndarray,
) -> list[Defined]:
    """Finds the variables that an objective uses and that one equality defines.

    They are returned in an order in which each can be computed, each with its defining row as its `origin`. `targets`
    is each row's right-hand side, or NaN unless the row is an equality of the user's. `ranges` is the range of every
    column, and `is_excluded` marks the columns that may not be chosen.
    """
    linear = expansion.linear
    lower, upper = bounds
    usable = ~is_excluded & ~(np.isfinite(lower) & np.isfinite(upper))
    for terms in (expansion.quadratic, *expansion.nonlinear):
        usable[terms.columns] = False
    is_unused_equality = ~np.isnan(targets)
    found = []
    groups = linear, expansion.quadratic, *expansion.nonlinear
    objective_rows = np.concatenate([terms.rows[terms.rows < objectives] for terms in groups])
    short = np.flatnonzero(np.bincount(objective_rows, minlength=objectives) <= _MAX_CHAIN_PARTS)
    if not short.size:
        return []
    frontier = forms_of(expansion.select(short))
    for _ in range(_MAX_CHAIN_DEPTH):
        candidates = [
            part for form in frontier if len(form.parts) <= _MAX_CHAIN_PARTS for part in form.parts if type(part) is int
        ]
        frontier = []
        for column in filter(usable.__getitem__, candidates):
            rows = linear.rows[(linear.columns[0] == column) & is_unused_equality[linear.rows]]
            if len(rows) != 1:
                continue
            row = int(rows[0])
            (form,) = forms_of(expansion.select(rows))
            factor = form.parts[column]
            rest = total([form, single(column, -factor), -float(targets[row])])
            piece = as_form(times(rest, -1 / factor))  # the row, solved for the column
            if np.isfinite(lower[column]) or np.isfinite(upper[column]):
                low, high = row_ranges(expand([piece]), *ranges)
                if low[0] < lower[column] or high[0] > upper[column]:
                    continue  # its bound is a constraint in its own right
            found.append(Defined(column, "sum", (piece,), row, None))
            is_unused_equality[row] = False
            usable[column] = False
            frontier.append(piece)
    return found[::-1]
