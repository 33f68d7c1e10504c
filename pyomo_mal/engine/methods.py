"""The table of methods. No other code tells them apart by name."""

from collections.abc import Callable
from dataclasses import dataclass

from pyomo_mal.engine.driver import Descent
from pyomo_mal.engine.newton.descent import Newton
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.steepest.descent import MAX_STEPS, Steepest
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem


@dataclass(frozen=True)
class Method:
    """A value of the option `method`, and what the search must know of it."""

    descent: Callable[[Problem, Scales, Options], Descent]
    max_steps: int  # of one run, unless `max_iterations` is given
    uses_simplex: bool  # a linear model may go to the simplex method instead
    advice: str = ""  # for a solve in which runs did not converge


METHODS = {
    "newton": Method(Newton, max_steps=3000, uses_simplex=True),
    "steepest": Method(
        Steepest,
        max_steps=MAX_STEPS,
        uses_simplex=False,
        advice="Try method='newton', which bears larger and worse conditioned models, or a larger max_iterations.",
    ),
}


def method_of(options: Options) -> Method:
    return METHODS[options.method]
