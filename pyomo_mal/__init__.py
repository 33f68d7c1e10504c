"""Computes the Pareto front of a Pyomo model with several objectives.

Importing this package registers the solver "mal" with Pyomo::

    import pyomo.environ as pyo
    import pyomo_mal as mal

    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.cost = mal.Minimize(model.x**2)
    model.waste = mal.Minimize((1 - model.x) ** 2)
    front = pyo.SolverFactory("mal").solve(model).front

`Minimize`, `Maximize` and `tag` declare objectives, though plain Pyomo objectives work too. `Front` is the result, and
`compare` sets several fronts side by side. `set_options` and `front_of` serve where a framework calls the solver.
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
    # Every `pyomo` command imports this package, so whatever needs NumPy is imported only when it is used.
    if name == "Front":
        from pyomo_mal.front.front import Front

        return Front
    if name == "compare":
        from pyomo_mal.front.comparison import compare

        return compare
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
