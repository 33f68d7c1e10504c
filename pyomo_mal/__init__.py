"""The whole Pareto front of a Pyomo model with several objectives.

Importing this package registers the solver "mal" with both of Pyomo's solver factories. Every `pyomo` command
imports it too, so NumPy, SciPy and CasADi are left until the first solve.
"""

from typing import TYPE_CHECKING, Any

from pyomo_mal.errors import ModelError
from pyomo_mal.modeling.declarations import Maximize, Minimize, tag
from pyomo_mal.plugin.frameworks import front_of, set_options
from pyomo_mal.plugin.registration import register as _register

if TYPE_CHECKING:
    from pyomo_mal.front.comparison import compare
    from pyomo_mal.front.front import Front

__version__ = "0.3.0"
__all__ = ["Front", "Maximize", "Minimize", "ModelError", "__version__", "compare", "front_of", "set_options", "tag"]

_register()


def __getattr__(name: str) -> Any:
    if name == "Front":
        from pyomo_mal.front.front import Front

        return Front
    if name == "compare":
        from pyomo_mal.front.comparison import compare

        return compare
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
