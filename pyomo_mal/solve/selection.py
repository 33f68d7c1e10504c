"""The option `select`: which point of the front is written back."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from pyomo_mal.errors import listing
from pyomo_mal.front.files import ARRAY_AXES
from pyomo_mal.front.front import Front
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.options import Options
from pyomo_mal.search.choice import Choice
from pyomo_mal.solve.limits import told_apart

_RULES = ("compromise", "knee", "lexicographic", "priced")


def read_choice(select: str | dict[str, float], goals: Sequence[Goal]) -> Choice:
    """Raises ValueError, before any work is done, for a name that means nothing."""
    names = [goal.name for goal in goals]
    known = [*_RULES, *names] if isinstance(select, str) else names
    for name in [select] if isinstance(select, str) else select:
        if name not in known:
            nearest = get_close_matches(name, known, n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {listing(known)}."
            raise ValueError(f"select: {name!r} is not an objective of this solve. {hint}")
    if select == "priced" and not any(goal.price for goal in goals):
        raise ValueError("select: 'priced' needs a price on an objective, as in pyomo_mal.tag(model.co2, price=80).")
    aspirations = {} if isinstance(select, str) else select
    rule = "aspiration" if not isinstance(select, str) else select if select in _RULES else "best"
    return Choice(
        rule,
        np.array([goal.weight for goal in goals]),
        np.array([goal.priority for goal in goals]),
        np.array([goal.sense * aspirations.get(goal.name, np.nan) for goal in goals]),
        np.array([float(goal.name == select) if rule == "best" else goal.price or 0.0 for goal in goals]),
        np.array([goal.allowance for goal in goals]),
        np.array([goal.margin for goal in goals]),
    )


def as_chosen(goals: list[Goal], choice: Choice, options: Options) -> list[Goal]:
    """A priced point is the least of one sum, so where no front is wanted nothing is peeled off its parts."""
    if options.front or choice.rule != "priced" or np.count_nonzero(choice.prices) < 2:
        return goals
    return [replace(goal, may_transform=not goal.price) for goal in goals]


def _nearest_sample(front: Front, select: str | dict[str, float], choice: Choice) -> int:
    if not isinstance(select, str):
        return front.closest(select)
    if select == "lexicographic":
        return int(
            np.lexsort((front.objectives * front.senses).T[np.argsort(-front.priorities, kind="stable")[::-1]])[0]
        )
    if select == "priced":
        return front.priced(dict(zip(front.objective_names, choice.prices, strict=True)))
    return front.compromise() if select == "compromise" else front.knee() if select == "knee" else front.best(select)


def select(front: Front, options: Options, choice: Choice) -> Front:
    """The front with a selected point, unless it is empty. With `points=1` that is all that remains of it."""
    if not len(front):
        return front
    index = _nearest_sample(front, options.select, choice) if front.selected is None else front.selected
    if options.points > 1:
        return replace(front, selected=index)
    kept: dict[str, Any] = {
        name: getattr(front, name)[[index]] for name, axes in ARRAY_AXES.items() if axes[:1] == ("points",)
    }
    kept["plans"] = np.zeros(1, int)
    return replace(front, selected=0, **kept)


def select_by_index(front: Front, index: int | None) -> str:
    """Pyomo's integer `select`. Gives a sentence if there is no such point, since an error would cost the front."""
    if index is None or not len(front):
        return ""
    if not -len(front) <= index < len(front):
        return f" There is no point {index} to select among {len(front)}, so the compromise is selected."
    front.selected = index % len(front)
    return ""


def missed_aspirations(front: Front, options: Options) -> str:
    """A sentence on those that the selected point misses, or none."""
    if isinstance(options.select, str) or not len(front):
        return ""
    misses, reached = [], dict(zip(front.objective_names, front.objectives[front.selected], strict=True))
    for name, sense in zip(front.objective_names, front.senses, strict=True):
        wanted = options.select.get(name, sense * np.inf)
        if sense * (reached[name] - wanted) > options.feasibility_tol * max(abs(wanted), 1.0):
            misses.append(f"{name} is {told_apart(reached[name], wanted)} where {wanted:.10g} was wanted")
    if not misses:
        return ""
    which = "the aspiration" if len(options.select) == 1 else "all the aspirations"
    return f" No point was found that meets {which}, so the nearest is selected: {'; '.join(misses)}."
