"""Options and results by way of the model, for frameworks that call `solve` without options and drop its results."""

import copy
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from pyomo.core.base.block import BlockData
from pyomo.core.base.objective import Objective
from pyomo.core.kernel.block import IBlock

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.scaled import scaling_of
from pyomo_mal.solve.request import read_request

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

_OPTIONS_ATTRIBUTE = "_mal_options"
# The names of the options that are in the objectives' units, and were set before any `core.scale_model`.
_UNSCALED_ATTRIBUTE = "_mal_unscaled_options"
_SHARED_WITH_CLONES = ("callback", "executor", "warmstart")

# Fronts are kept outside their models, so that a solve which loads nothing changes nothing.
_fronts: "WeakKeyDictionary[Any, Front]" = WeakKeyDictionary()


class KeptOptions(dict[str, Any]):
    """The options that a model keeps. They are copied with it, so that a clone's options name its own components."""

    def __deepcopy__(self, memo: dict[Any, Any]) -> "KeptOptions":
        return KeptOptions(
            {name: given if name in _SHARED_WITH_CLONES else copy.deepcopy(given, memo) for name, given in self.items()}
        )


def set_options(model: Any, /, **options: Any) -> None:
    """Keeps options on a model, for all its later solves by the solver "mal".

    Use it where a framework calls the solver and does not pass your options on. The options add to those that the model
    already keeps, and a clone inherits them. An option that is given to the solver in any other way overrides them.

    Example:
        Where `run_framework` builds its own solver and drops the results::

            mal.set_options(model, points=20, select="knee")
            run_framework(model, solver="mal")
            front = mal.front_of(model)

    Args:
        model: A Pyomo model or block.
        **options: Any of the solver's options. The value None removes one.

    Raises:
        TypeError: If `model` is not a Pyomo model.
        ValueError: If an option is unknown or has a bad value. None of the given options is then kept.
    """
    _check_model(model, "set_options")
    options = {name: tuple(given) if isinstance(given, Iterator) else given for name, given in options.items()}
    merged = vars(model).get(_OPTIONS_ATTRIBUTE, {}) | options
    read_request(merged)  # only to check them
    unscaled = vars(model).get(_UNSCALED_ATTRIBUTE, set()) - options.keys()
    if not _is_scaled(model):
        unscaled |= {name for name, given in options.items() if _has_units(name, given)}
    vars(model)[_UNSCALED_ATTRIBUTE] = unscaled
    vars(model)[_OPTIONS_ATTRIBUTE] = KeptOptions({name: given for name, given in merged.items() if given is not None})


def options_of(model: Any) -> dict[str, Any]:
    """Returns the options that the model keeps. Raises ModelError if a scaling has changed what they mean."""
    attributes = getattr(model, "__dict__", {})
    unscaled = attributes.get(_UNSCALED_ATTRIBUTE)
    if unscaled and _is_scaled(model):
        raise ModelError(
            f"The option {min(unscaled)} was set before core.scale_model changed the objectives' units. "
            "Call set_options again on the scaled model, in its units, or use tags, which follow the scaling."
        )
    return dict(attributes.get(_OPTIONS_ATTRIBUTE, {}))


def _has_units(name: str, given: Any) -> bool:
    """Returns whether this option holds numbers in the objectives' units."""
    if name == "select":
        return isinstance(read_request({name: given}).options.select, Mapping)  # aspirations
    return name in ("limit", "margin", "price") and given is not None


def _is_scaled(model: Any) -> bool:
    objectives = model.component_data_objects(Objective) if isinstance(model, BlockData) else ()
    return any(scaling_of(objective) not in (None, 1) for objective in objectives)


def front_of(model: Any) -> "Front":
    """Returns the `Front` from the last solve of a model by the solver "mal".

    Use it where a framework calls the solver and does not hand you the results. The front is empty if that solve found
    no point.

    Args:
        model: The very model that was solved, not a copy of it.

    Raises:
        TypeError: If `model` is not a Pyomo model.
        LookupError: If the solver "mal" has not solved this model.
    """
    _check_model(model, "front_of")
    if model not in _fronts:
        raise LookupError(
            f'The solver "mal" has not solved the model {model.name or "given"}. Pass the very model that was solved, '
            "not a copy, and check that the framework neither built a new one nor chose another solver."
        )
    return _fronts[model]


def remember_front(model: Any, front: "Front") -> None:
    _fronts[model] = front


def _check_model(model: Any, function: str) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(
            f"{function}() takes a Pyomo model, not {type(model).__name__}. A framework may keep it in an attribute, "
            "such as FINE's esM.pyM or Calliope's model.backend._instance."
        )
