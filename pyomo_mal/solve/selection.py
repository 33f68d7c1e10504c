"""The option `select`: which point of the front is written back."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from pyomo_mal.errors import listing
from pyomo_mal.front.combining import POINT_ARRAYS
from pyomo_mal.front.front import Front
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.options import Options
from pyomo_mal.search.choice import Choice
from pyomo_mal.solve.limits import told_apart

_RULES = ("compromise", "knee", "lexicographic", "priced")


def read_choice(select: str | dict[str, float], goals: Sequence[Goal]) -> Choice:
    """Returns the option `select` and the objectives' tags as a `Choice`. Raises ValueError for an unknown name."""
    names = [goal.name for goal in goals]
    known = [*_RULES, *names] if isinstance(select, str) else names
    for name in [select] if isinstance(select, str) else select:
        if name not in known:
            nearest = get_close_matches(name, known, n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {listing(known)}."
            raise ValueError(f"select: {name!r} is not an objective of this solve. {hint}")
    if select == "priced" and not any(goal.price for goal in goals):
        raise ValueError("select: 'priced' needs a price on an objective, as in pyomo_mal.tag(model.co2, price=80).")
    aspirations: dict[str, float] = {}
    prices = [goal.price or 0.0 for goal in goals]
    if not isinstance(select, str):
        rule = "aspiration"
        aspirations = select
    elif select in _RULES:
        rule = select
    else:
        rule = "best"
        prices = [1.0 if goal.name == select else 0.0 for goal in goals]
    return Choice(
        rule,
        importance=np.array([goal.weight for goal in goals]),
        priorities=np.array([goal.priority for goal in goals]),
        aspirations=np.array([goal.sense * aspirations.get(goal.name, np.nan) for goal in goals]),
        prices=np.array(prices),
        allowances=np.array([goal.allowance for goal in goals]),
        margins=np.array([goal.margin for goal in goals]),
    )


def keep_priced_untransformed(goals: list[Goal], choice: Choice, options: Options) -> list[Goal]:
    """Returns the goals, with the priced ones kept as written if only the priced point is wanted.

    That point minimises one weighted sum of the original objectives, which a transform of its terms would spoil.
    """
    if options.front or choice.rule != "priced" or np.count_nonzero(choice.prices) < 2:
        return goals
    return [replace(goal, may_transform=not goal.price) for goal in goals]


def _choose_among_points(front: Front, select: str | dict[str, float], choice: Choice) -> int:
    """Returns the point that fits the rule best, for a front in which none was solved for it exactly."""
    if not isinstance(select, str):
        return front.closest(select)
    if select == "lexicographic":
        by_priority = np.argsort(-front.priorities, kind="stable")
        keys = (front.objectives * front.senses).T[by_priority]
        return int(np.lexsort(keys[::-1])[0])  # lexsort's last key counts most
    if select == "priced":
        return front.priced(dict(zip(front.objective_names, choice.prices, strict=True)))
    if select == "compromise":
        return front.compromise()
    if select == "knee":
        return front.knee()
    return front.best(select)


def select(front: Front, options: Options, choice: Choice) -> Front:
    """Returns the front with `selected` set, unless it is empty. With `points=1`, only that point is kept."""
    if not len(front):
        return front
    index = _choose_among_points(front, options.select, choice) if front.selected is None else front.selected
    if options.points > 1:
        return replace(front, selected=index)
    kept: dict[str, Any] = {name: getattr(front, name)[[index]] for name in POINT_ARRAYS}
    kept["plans"] = np.zeros(1, int)
    return replace(front, selected=0, **kept)


def select_by_index(front: Front, index: int | None) -> str:
    """Selects a point by Pyomo's integer `select`, and returns "".

    If there is no such point, it returns a sentence for the message, since an exception would lose the front.
    """
    if index is None or not len(front):
        return ""
    if not -len(front) <= index < len(front):
        return f" There is no point {index} to select among {len(front)}, so the compromise is selected."
    front.selected = index % len(front)
    return ""


def missed_aspirations(front: Front, options: Options) -> str:
    """Returns a sentence on the aspirations that the selected point misses, or ""."""
    if isinstance(options.select, str) or not len(front):
        return ""
    misses = []
    reached = dict(zip(front.objective_names, front.objectives[front.selected], strict=True))
    for name, sense in zip(front.objective_names, front.senses, strict=True):
        wanted = options.select.get(name, sense * np.inf)
        if sense * (reached[name] - wanted) > options.feasibility_tol * max(abs(wanted), 1.0):
            misses.append(f"{name} is {told_apart(reached[name], wanted)} where {wanted:.10g} was wanted")
    if not misses:
        return ""
    which = "the aspiration" if len(options.select) == 1 else "all the aspirations"
    return f" No point was found that meets {which}, so the nearest is selected: {'; '.join(misses)}."
