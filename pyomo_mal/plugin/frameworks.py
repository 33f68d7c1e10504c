"""The way in and the way out where a framework calls `solve`, passes no options and drops the results."""

import copy
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from pyomo_mal.solve.request import read_request

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

_ATTRIBUTE = "_mal_options"
_SHARED_WITH_CLONES = ("callback", "executor", "warmstart")

# Beside the model, so that a solve which loads nothing changes nothing.
_fronts: "WeakKeyDictionary[Any, Front]" = WeakKeyDictionary()


class KeptOptions(dict[str, Any]):
    """Copied with the model, so that a clone's options name its own components."""

    def __deepcopy__(self, memo: dict[Any, Any]) -> "KeptOptions":
        return KeptOptions(
            {name: given if name in _SHARED_WITH_CLONES else copy.deepcopy(given, memo) for name, given in self.items()}
        )


def set_options(model: Any, /, **options: Any) -> None:
    """Keep options on the model for its later solves by "mal". Options given in any other way override them.

    They add to those that it has, and None removes one. A bad one raises ValueError, and then none is kept.
    """
    _check_model(model, "set_options")
    options = {name: tuple(given) if isinstance(given, Iterator) else given for name, given in options.items()}
    merged = options_of(model) | options
    read_request(merged)
    vars(model)[_ATTRIBUTE] = KeptOptions({name: given for name, given in merged.items() if given is not None})


def options_of(model: Any) -> dict[str, Any]:
    return dict(getattr(model, "__dict__", {}).get(_ATTRIBUTE, {}))


def front_of(model: Any) -> "Front":
    """The front of the model's last solve by "mal". It is empty if that solve found no point."""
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
