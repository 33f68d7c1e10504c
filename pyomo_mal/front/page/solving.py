"""How the selected point was chosen, and the options that solve any point again."""

import json
import shlex
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.front import choosing

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

# As a share of the ranges. Another point may be this much more balanced than a compromise that was solved exactly.
_COMPROMISE_TOLERANCE = 1e-4
_SOLVER_ERROR = 1e-6  # as a share of the ranges: a point that is better by less refutes no rule


def recommended(front: "Front") -> int:
    """Returns the point that the page recommends: the selected one, or else the compromise."""
    return front.compromise() if front.selected is None else int(front.selected)


def reason(front: "Front") -> dict[str, Any]:
    """Returns the rule behind the recommended point: the solve's own, or else one that the point is seen to meet."""
    select = front.origin.get("options", {}).get("select")
    point = recommended(front)
    asked = _rule_asked_for(front, select)
    if asked is not None and not _is_refuted(front, point, asked):
        return asked
    if len(front.objective_names) == 1:
        return {"rule": "best", "objective": 0}
    if len(front) == 1:
        return {"rule": "only"}
    return _rule_met(front, point, select == "knee")


def _rule_asked_for(front: "Front", select: Any) -> dict[str, Any] | None:
    """Returns the rule that the option `select` names, or None for the compromise, the knee or an index."""
    if isinstance(select, dict):
        return {"rule": "aspirations", "values": [select.get(name) for name in front.objective_names]}
    if select == "priced":
        prices = front.origin.get("tags", {}).get("price", {})
        return {"rule": "priced", "values": [prices.get(name) for name in front.objective_names]}
    if select == "lexicographic":
        return {"rule": "lexicographic", "order": np.argsort(-front.priorities, kind="stable").tolist()}
    if select in front.objective_names:
        return {"rule": "best", "objective": front.objective_names.index(select)}
    return None


def _is_refuted(front: "Front", point: int, rule: dict[str, Any]) -> bool:
    """Returns whether another point suits the rule better, as it may after a merge or a change of `selected`."""
    minimised = front.objectives * front.senses
    noise = _SOLVER_ERROR * choosing.spans(front.ideal, front.nadir)
    gains = minimised[point] - minimised - noise
    if rule["rule"] == "best":
        return bool((gains[:, rule["objective"]] > 0).any())
    if rule["rule"] == "lexicographic":  # an allowance may explain any point
        return False
    values = np.array(rule["values"], float)  # NaN where none is given
    if rule["rule"] == "priced":
        return bool((gains @ np.nan_to_num(values) > 0).any())
    meets_targets = ~(minimised - noise > values * front.senses).any(axis=1)
    if not meets_targets[point]:
        return bool(meets_targets.any())
    is_free = np.isnan(values)
    return bool(is_free.any() and (gains[meets_targets][:, is_free] > 0).all(axis=1).any())


def _rule_met(front: "Front", point: int, asked_for_knee: bool) -> dict[str, Any]:
    """Returns the first rule that gives this point: the compromise, the knee, or the best in one objective."""
    worst, _ = choosing.regrets(front._scaled(), front.importance)
    is_knee = point == front.knee() != front.compromise()
    if worst[point] <= worst.min() + _COMPROMISE_TOLERANCE and not (is_knee and asked_for_knee):
        return {"rule": "compromise", "isWeighted": bool(np.ptp(front.importance))}
    if is_knee:
        return {"rule": "knee"}
    for j, name in enumerate(front.objective_names):
        if point == front.best(name):
            return {"rule": "best", "objective": j}
    return {"rule": "given"}


def exact_options(front: "Front", point: int) -> dict[str, Any]:
    """Returns the options that solve for this point alone: all objectives but one are held to its values."""
    given = front.origin.get("options", {})
    options: dict[str, Any] = {"front": False}
    options |= {name: given[name] for name in ("objectives", "relax_integers") if name in given}
    # The model's own limit may exclude a point of a solve that overrode it.
    overridden = [name for name in front.objective_names if name in given.get("limit", {})]
    if overridden:
        options["limit"] = dict.fromkeys(overridden)
    if len(front.objective_names) > 1:
        # The objective that weighs most is left free. At an end of the front, a cap on it could barely be met.
        free = np.argmax(front.weights[point] * np.abs(front.nadir - front.ideal))
        values = zip(front.objective_names, front.objectives[point].tolist(), strict=True)
        options["select"] = {name: value for j, (name, value) in enumerate(values) if j != free}
    return options


def as_keywords(options: dict[str, Any]) -> str:
    """Returns the options as the keywords of a call to `solve`."""
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def as_flags(options: dict[str, Any]) -> str:
    """Returns the options as the flags of `pyomo-mal solve`, quoted for a shell."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif isinstance(value, dict):
            words += [f"--{flag}", json.dumps(value)]
        else:
            words += [f"--{flag}", ",".join(value)]
    return shlex.join(words)
