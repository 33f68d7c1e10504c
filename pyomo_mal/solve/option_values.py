"""Each option's meaning and range, and its conversion from text.

A converter returns the value as `Options` holds it, accepts its own result, and raises ValueError with the rest
of a sentence that begins with the option's name.
"""

import importlib.util
import math
import os
import pkgutil
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from pyomo_mal.modeling.declarations import check_single
from pyomo_mal.solve.libraries import import_scipy_alone
from pyomo_mal.solve.option_text import as_float, as_integer, as_switch, items_in, table_in, unquoted

MAX_POINTS = 100_000  # in a front; also the ceiling for points="all", and for `gap` without `points`
_LICENSED = {"gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress"}  # the package of each library

Converter = Callable[[Any], Any]


def _real(wanted: str, holds: Callable[[float], bool]) -> Converter:
    """Returns a converter to a number for which `holds` is true. `wanted` describes such numbers to the user."""

    def convert(given: Any) -> float:
        number = as_float(given)
        if not holds(number):
            raise ValueError(f"must be {wanted}, not {given!r}")
        return number

    return convert


def _integer(least: int, most: float = math.inf, or_word: str | None = None) -> Converter:
    """Returns a converter to an integer in this range, which also accepts the word `or_word`."""
    wanted = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
    if or_word is not None:
        wanted += f" or {or_word!r}"

    def convert(given: Any) -> int | str:
        if or_word is not None and _is_word(given, or_word):
            return or_word
        number = as_integer(given)
        if number is None or not least <= number <= most:
            raise ValueError(f"must be a whole number {wanted}, not {given!r}")
        return number

    return convert


def _is_word(given: Any, *words: str) -> bool:
    return isinstance(given, str) and given.strip().lower() in words


def _as_table(given: Any) -> Any:
    """Parses text as a table, which gives None for a plain name. Anything else is returned as it is."""
    return table_in(given.strip()) if isinstance(given, str) else given


def _as_share(given: Any) -> float:
    """Returns a number or a percentage such as "5%" as a float, and NaN for anything else."""
    is_percentage = isinstance(given, str) and given.strip().endswith("%")
    return as_float(given.strip()[:-1]) / 100 if is_percentage else as_float(given)


def _slack(given: Any) -> float | dict[str, float]:
    table = _as_table(given)
    if isinstance(table, Mapping) and table and None not in table:
        return {str(getattr(key, "name", key)): _slack_share(share) for key, share in table.items()}
    return _slack_share(given)


def _slack_share(given: Any) -> float:
    share = _as_share(given)
    if not share >= 0:
        raise ValueError(f"must be a share of 0 or more, such as 0.05 or '5%', or {{name: share}}, not {given!r}")
    return share


def _gap(given: Any) -> float:
    share = _as_share(given)
    if not 0 < share < math.inf:
        hint = ". For a whole finite front, give points='all'" if share == 0 else ""
        raise ValueError(f"must be a positive share of the ranges, such as 0.01 or '1%', not {given!r}{hint}")
    return share


def _callback(given: Any) -> Any:
    function = given
    if isinstance(given, str) and ":" in given:
        try:
            function = pkgutil.resolve_name(given.strip())
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(f"names {given!r}, which cannot be imported: {error}") from error
    if not callable(function):
        raise ValueError(f"must be a function that takes a Front, or as text 'module:function', not {given!r}")
    return function


def _one_of(*words: str) -> Converter:
    def convert(given: Any) -> str:
        if not _is_word(given, *words):
            raise ValueError(f"must be {' or '.join(map(repr, words))}, not {given!r}")
        return given.strip().lower()

    return convert


def _method(given: Any) -> str:
    import_scipy_alone()
    from pyomo_mal.engine.methods import METHODS

    return _one_of(*METHODS)(given)


def _mip_solver(given: Any) -> str:
    name = _one_of("auto", "highs", "scip", *_LICENSED)(given)
    if name in _LICENSED and importlib.util.find_spec(_LICENSED[name]) is None:
        raise ValueError(
            f"is {name!r}, but the package {_LICENSED[name]} is not installed. Run: pip install 'pyomo-mal[{name}]'"
        )
    return name


def _parameters(given: Any) -> dict[str, Any]:
    table = _as_table(given)
    if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
        # The value is not shown, since it may hold the secret of a licence.
        raise ValueError("must map the names of the library's parameters to values, as in {'Threads': 2}")
    return dict(table.items())


def switch(given: Any) -> bool:
    state = as_switch(given)
    if state is None:
        raise ValueError(f"must be True or False, not {given!r}")
    return state


def _proof(given: Any) -> bool | str:
    if _is_word(given, "auto"):
        return "auto"
    state = as_switch(given)
    if state is None:
        raise ValueError(f"must be 'auto', True or False, not {given!r}")
    return state


def _seconds(given: Any) -> float | None:
    seconds = _real("a number of seconds, 0 or more", lambda number: number >= 0)(given)
    return None if seconds == math.inf else seconds


def _is_component(given: Any) -> bool:
    return hasattr(given, "ctype")


def _components(wanted: str, default: str) -> Converter:
    """Returns a converter to a flat tuple of components and names. The arguments are words for its messages."""

    def flat(given: Any) -> list[Any]:
        is_collection = isinstance(given, Iterable) and not isinstance(given, str) and not _is_component(given)
        if is_collection or isinstance(given, IndexedComponent_slice):
            return [entry for part in given for entry in flat(part)]
        if not (isinstance(given, str) or _is_component(given)):
            raise ValueError(f"must list {wanted}, not {given!r}")
        return [given]

    def convert(given: Any) -> tuple[Any, ...]:
        if isinstance(given, str):
            text = given.strip()
            if text.startswith("[") and text.endswith("]"):
                text = text[1:-1]
            given = map(unquoted, items_in(text))
        entries = flat(given)
        if not entries:
            raise ValueError(f"is empty; leave it out to take {default}")
        return tuple(entries)

    return convert


def _select(given: Any) -> str | dict[str, float]:
    """Returns the name of a rule or an objective, or the aspirations by name."""
    if _is_component(given):
        return given.name
    table = _as_table(given)
    if table is None and given.strip():
        return given.strip()
    if not isinstance(table, Mapping) or not table:
        raise ValueError(
            "must be 'compromise', 'knee', 'lexicographic', 'priced', an objective's name, {name: aspiration} "
            f"or the index of a point, not {given!r}"
        )
    aspirations = {}
    for key, level in table.items():
        name = getattr(key, "name", key)
        is_quantity = hasattr(level, "is_potentially_variable") and not level.is_potentially_variable()
        if not isinstance(name, str) or not (is_quantity or math.isfinite(as_float(level))):
            raise ValueError(f"must map objectives' names to finite numbers, not {name!r} to {level!r}")
        aspirations[name] = level if is_quantity else float(level)  # a unit is converted once the model is known
    return aspirations


def _select_or_index(given: Any) -> str | dict[str, float] | int:
    index = None if _is_component(given) else as_integer(given)
    return _select(given) if index is None else index


def _tag_table(tag: str) -> Converter:
    """Returns a converter to `{objective's name: setting}`, for an option that overrides this tag."""

    def number(setting: Any) -> Any:
        if not isinstance(setting, str):
            return setting
        if unquoted(setting.strip()).lower() in ("none", "null"):
            return None
        spelled = _as_share(setting) if tag == "allowance" else as_float(setting)
        return setting if math.isnan(spelled) else spelled

    def convert(given: Any) -> dict[str, Any]:
        table = _as_table(given)
        if not isinstance(table, Mapping):
            raise ValueError(f"must map objectives to values, as in {{'cost': 3}} or as text cost=3, not {given!r}")
        settings = {}
        for key, setting in table.items():
            name = getattr(key, "name", key)
            if not isinstance(name, str):
                raise ValueError(f"must have objectives or their names as its keys, not {key!r}")
            settings[name] = number(setting)
            try:
                check_single(tag, settings[name])
            except ValueError as error:
                raise ValueError(f"cannot be used for {name}: {error}") from None
        return settings

    return convert


def _executor(given: Any) -> Any:
    is_address = isinstance(given, str) and "://" in given
    if not is_address and (isinstance(given, type) or not hasattr(given, "submit")):
        raise ValueError(
            "must be a concurrent.futures executor, a Dask client or the address of a Dask scheduler "
            f"(tcp://host:port), not {given!r}"
        )
    return given


def path_to_write(given: Any) -> str:
    """Returns the expanded path, after checking that it names a file in a folder that exists."""
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise ValueError(f"must be the path of a file, not {given!r}")
    path = os.path.expanduser(os.fsdecode(given))
    if os.path.isdir(path):
        raise ValueError(f"must be the path of a file, but {path!r} is a folder")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise ValueError(f"is {path!r}, in a folder that does not exist; create the folder first")
    return path


def _warmstart(given: Any) -> Any:
    """Returns a `Front`, True for the model's own values, or None."""
    from pyomo_mal.front.front import Front

    if isinstance(given, Front):
        return given
    if isinstance(given, str | os.PathLike) and os.path.isfile(os.path.expanduser(given)):
        try:
            return Front.read(os.path.expanduser(given))
        except (OSError, ValueError) as error:
            raise ValueError(f"cannot be read: {error}") from error
    state = as_switch(given)
    if state is None:
        shown = repr(os.fspath(given)) if isinstance(given, str | os.PathLike) else f"a {type(given).__name__}"
        raise ValueError(f"must be True, an earlier results.front, or a file written by Front.save, not {shown}")
    return state or None


class Option(NamedTuple):
    """An option's converter, and its line of help."""

    convert: Converter
    description: str


_objectives = _components("objectives, their names or their tags", "every active objective")
_variables = _components("variables, components or their names", "the discrete variables, or else all")
_quantities = _components("Expressions, Params, variables, objectives or their names", "none")
_positive = _real("a positive number", lambda number: 0 < number < math.inf)
_fraction = _real("a number strictly between 0 and 1", lambda number: 0 < number < 1)
_above_one = _real("a number greater than 1", lambda number: 1 < number < math.inf)
_not_negative = _real("0 or more", lambda number: number >= 0)
_not_positive = _real("0 or less", lambda number: number <= 0)

# The tags as options for one call, each with the rule of `select` that it implies. The first that is given decides.
TAG_RULES = {
    "limit": None,
    "price": "priced",
    "priority": "lexicographic",
    "allowance": "lexicographic",
    "margin": "lexicographic",
    "weight": None,
}

OPTIONS = {
    "points": Option(_integer(1, MAX_POINTS, or_word="all"), "Size of the front, or 'all'."),
    "front": Option(switch, "Solve for the whole front; if false, for the selected point alone."),
    "gap": Option(_gap, "Stop once the front is proven to be within this share of the ranges."),
    "proof": Option(_proof, "Global bounds on a model that is not proven convex: 'auto', True or False."),
    "callback": Option(_callback, "Called with the front whenever it has grown; a true result stops the solve."),
    "method": Option(_method, "The direction of each step."),
    "weight_solver": Option(_one_of("auto", "cvxpy", "osqp"), "What solves the weight QP."),
    "mip_solver": Option(_mip_solver, "The library for linear and integer linear subproblems."),
    "mip_options": Option(_parameters, "The own parameters of the library that mip_solver names."),
    "objectives": Option(_objectives, "The objectives to take, by name or tag; in Python also by component."),
    "select": Option(_select_or_index, "The point that is written back."),
    "limit": Option(_tag_table("limit"), "The worst acceptable values of objectives."),
    "price": Option(_tag_table("price"), "Prices per unit of the objectives. Selects the best point under them."),
    "priority": Option(_tag_table("priority"), "Ranks of the objectives, higher first. Selects by them."),
    "allowance": Option(
        _tag_table("allowance"), "Shares of their best values that objectives may lose to lower ranks."
    ),
    "margin": Option(_tag_table("margin"), "Amounts that objectives may lose to lower ranks, and among alternatives."),
    "weight": Option(_tag_table("weight"), "Importance of the objectives in the compromise."),
    "alternatives": Option(_integer(0, MAX_POINTS), "At most this many solutions nearly as good as the selected one."),
    "slack": Option(_slack, "How much worse an alternative may be in each objective, as a share of its value."),
    "differ_in": Option(_variables, "The variables in which alternatives are to differ, and whose ranges are found."),
    "record": Option(_quantities, "Expressions, Params, variables and left-out objectives to keep for each point."),
    "tol": Option(_positive, "Largest scaled stationarity of a point."),
    "feasibility_tol": Option(_positive, "Largest constraint violation of a point."),
    "starts": Option(_integer(0), "Number of starts of the global search; 0 turns it off."),
    "seed": Option(_integer(0), "Seed of the global search."),
    "timelimit": Option(_seconds, "Seconds after which the points so far are returned."),
    "tee": Option(switch, "Print the iteration log."),
    "load_solutions": Option(switch, "Write the selected point into the model."),
    "relax_integers": Option(switch, "Take discrete variables as continuous."),
    "workers": Option(_integer(1, or_word="auto"), "Number of local processes, or auto for as many cores as pay off."),
    "executor": Option(_executor, "A Dask scheduler's address; in Python also a client or any executor."),
    "checkpoint": Option(path_to_write, "A file to save progress to and resume from."),
    "warmstart": Option(_warmstart, "An earlier front or its file, or True for the model's values."),
    "max_iterations": Option(_integer(1), "Most steps of one run."),
    "sufficient_decrease": Option(_fraction, "Share of the predicted decrease that a step must achieve."),
    "step_shrink": Option(_fraction, "Factor by which a rejected step is shortened."),
    "search_memory": Option(_integer(0), "Earlier iterates that the line search compares with."),
    "feasibility_progress": Option(_fraction, "Factor by which the violation must fall to keep the penalty."),
    "penalty_growth": Option(_above_one, "Factor by which the penalty grows otherwise."),
    "initial_penalty": Option(_positive, "The first penalty."),
    "max_penalty": Option(_positive, "The largest penalty."),
    "equality_multiplier_min": Option(_not_positive, "Lower safeguard on the multipliers of equalities."),
    "equality_multiplier_max": Option(_not_negative, "Upper safeguard on the multipliers of equalities."),
    "inequality_multiplier_max": Option(_not_negative, "Upper safeguard on the multipliers of inequalities."),
    "initial_tolerance": Option(_positive, "Stationarity asked of the first subproblem."),
}
