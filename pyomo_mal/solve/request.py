"""Merges the options that reach a solve from several sources into one checked request."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from pyomo_mal.options import Options
from pyomo_mal.solve.option_values import MAX_POINTS, OPTIONS, TAG_RULES, Converter

# Other solvers' names, and the paper's, which are too far from ours for a spelling match.
_SYNONYMS = {
    "max_iter": "max_iterations",
    "maxiter": "max_iterations",
    "max_cpu_time": "timelimit",
    "max_wall_time": "timelimit",
    "constr_viol_tol": "feasibility_tol",
    "tolerance": "tol",
    "mipgap": "gap",
    "mip_rel_gap": "gap",
    "rel_gap": "gap",
    "grid_points": "points",
    "pop_size": "points",
    "threads": "workers",
    "n_jobs": "workers",
    "verbose": "tee",
    "print_level": "tee",
    "rho": "sufficient_decrease",
    "delta": "step_shrink",
    "sigma": "feasibility_progress",
    "alpha": "penalty_growth",
    "tau": "initial_penalty",
}


@dataclass(frozen=True)
class Request:
    """The checked options of one solve."""

    options: Options
    index: int | None  # Pyomo's integer `select`, which only the finished front can resolve


def read_request(*sources: Mapping[str, Any]) -> Request:
    """Converts and checks the options. Later sources override earlier ones, and None stands for the default."""
    given: dict[str, Any] = {}
    for source in sources:
        if not isinstance(source, Mapping):
            raise ValueError(f"Options must be a dictionary such as {{'points': 50}}, not {source!r}.")
        given.update(source.items())
    check_names(given, OPTIONS)
    values = {name: converted(name, OPTIONS[name].convert, raw) for name, raw in given.items() if not _is_none(raw)}
    tag_options = {name: values.pop(name) for name in TAG_RULES if name in values}
    tags = {name: table for name, table in tag_options.items() if table}
    implied_rules = [TAG_RULES[name] for name in tags if TAG_RULES[name]]
    if implied_rules:
        values.setdefault("select", implied_rules[0])
    index = values.pop("select") if isinstance(values.get("select"), int) else None
    if values.get("points") == "all":
        values |= {"all_points": True, "points": MAX_POINTS}
    elif "gap" in values:
        values.setdefault("points", MAX_POINTS)
    options = Options(**values, tags=tags)
    if options.initial_penalty > options.max_penalty:
        raise ValueError(
            f"The option initial_penalty ({options.initial_penalty:g}) exceeds max_penalty ({options.max_penalty:g})."
        )
    if index is not None and not -options.points <= index < options.points:
        raise ValueError(
            f"The option select is {index}, but {options.points} points count from 0 to {options.points - 1}."
        )
    return Request(options, index)


def converted(name: str, convert: Converter, given: Any) -> Any:
    """Returns `convert(given)`, and completes the converter's error to a sentence that names the option."""
    try:
        return convert(given)
    except ValueError as error:
        raise ValueError(f"The option {name} {str(error).rstrip('.')}.") from error.__cause__


def check_names(names: Iterable[Any], known: Iterable[str]) -> None:
    """Raises ValueError at the first unknown name, and suggests the nearest known one."""
    candidates = {name: name for name in known}
    for name in names:
        if name not in candidates:
            spellings = {other: ours for other, ours in _SYNONYMS.items() if ours in candidates} | candidates
            nearest = get_close_matches(str(name).lower(), spellings, n=1)
            hint = (
                f"Did you mean {spellings[nearest[0]]!r}?" if nearest else f"The options are {', '.join(candidates)}."
            )
            raise ValueError(f"The solver has no option {name!r}. {hint}")


def _is_none(given: Any) -> bool:
    return given is None or (isinstance(given, str) and given == "None")
