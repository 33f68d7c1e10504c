"""Columns whose value follows from the others: ours, and the user's `cost == ...` variables."""

from collections.abc import Sequence

import numpy as np

from pyomo_mal.modeling.algebra import Defined
from pyomo_mal.modeling.forms import as_form, columns_of, expand, forms_of, single, times, total
from pyomo_mal.modeling.structure import row_ranges
from pyomo_mal.problem.expansion import Expansion
from pyomo_mal.problem.functions import Values
from pyomo_mal.problem.problem import Definitions

_SHORT = 16  # an objective or a definition with more parts than this is a real formula, not a chain of names
_DEPTH = 3  # deeper chains are simulations, which lose accuracy when run from their start


def in_levels(defined: Sequence[Defined], columns: int) -> list[Definitions]:
    """Group definitions, given in an order in which each can be computed, into as few batches as possible."""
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
    reach: tuple[np.ndarray, np.ndarray],
    taken: np.ndarray,
) -> list[Defined]:
    """Variables that an objective uses and that one equality defines, in an order in which each can be computed.

    `targets` is each row's right-hand side, or NaN unless it is an equality of the user's. `reach` is the range
    of every column, and `taken` marks those that cannot be defined.
    """
    linear, (lower, upper) = expansion.linear, bounds
    usable = ~taken & ~(np.isfinite(lower) & np.isfinite(upper))
    for terms in (expansion.quadratic, *expansion.nonlinear):
        usable[terms.columns] = False
    open_rows, found = ~np.isnan(targets), []
    groups = linear, expansion.quadratic, *expansion.nonlinear
    sizes = np.bincount(np.concatenate([terms.rows[terms.rows < objectives] for terms in groups]), minlength=objectives)
    if not (short := np.flatnonzero(sizes <= _SHORT)).size:
        return []
    frontier = forms_of(expansion.select(short))
    for _ in range(_DEPTH):
        candidates = [
            part for form in frontier if len(form.parts) <= _SHORT for part in form.parts if type(part) is int
        ]
        frontier = []
        for column in filter(usable.__getitem__, candidates):
            rows = linear.rows[(linear.columns[0] == column) & open_rows[linear.rows]]
            if len(rows) != 1:
                continue
            row, (form,) = int(rows[0]), forms_of(expansion.select(rows))
            factor = form.parts[column]
            piece = as_form(times(total([form, single(column, -factor), -float(targets[row])]), -1 / factor))
            if np.isfinite(lower[column]) or np.isfinite(upper[column]):
                low, high = row_ranges(expand([piece]), *reach)
                if low[0] < lower[column] or high[0] > upper[column]:
                    continue  # its bound is a constraint in its own right
            found.append(Defined(column, "sum", (piece,), row, None))
            open_rows[row], usable[column] = False, False
            frontier.append(piece)
    return found[::-1]
