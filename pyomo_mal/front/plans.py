"""The plans of a front, that is its settings of the discrete variables, as the plot and the report show them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front


class Look(NamedTuple):
    """The colour and the shape in which points are drawn."""

    colour: str
    marker: str  # Matplotlib's name
    symbol: str  # Plotly's, among those that it has in 3-D too


# Seven colours and four shapes: neighbours differ in both, and a look comes back only after 28 plans.
# None is orange, which marks the selected point.
_COLOURS = ("#1f6fb2", "#2a9d58", "#b5338a", "#b89b00", "#17a8b8", "#6a4fc4", "#5b6875")
_SHAPES = (("o", "circle"), ("s", "square"), ("D", "diamond"), ("P", "cross"))
_MOST_NAMED = 14  # plans in a legend


def look(plan: int) -> Look:
    return Look(_COLOURS[plan % len(_COLOURS)], *_SHAPES[plan % len(_SHAPES)])


def count(front: "Front") -> int:
    return len(np.unique(front.plans))


def are_named(front: "Front") -> bool:
    """Returns whether the front has several plans, and few enough for a legend."""
    return 1 < count(front) <= _MOST_NAMED


def groups(front: "Front") -> dict[int, np.ndarray]:
    """Returns the points of each look, keyed by the first plan with that look.

    If there are many plans of one point each, all share one look, since different looks would tell nothing.
    """
    if count(front) == len(front) > _MOST_NAMED:
        return {0: np.arange(len(front))}
    firsts = front.plans % (len(_COLOURS) * len(_SHAPES))
    return {int(plan): np.flatnonzero(firsts == plan) for plan in np.unique(firsts)}
