"""The part of a solve that both of Pyomo's interfaces share."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from pyomo_mal.errors import listing
from pyomo_mal.modeling.objectives import unheeded_tags
from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.solve.interrupts import noting_ctrl_c
from pyomo_mal.solve.libraries import import_scipy_alone
from pyomo_mal.solve.memory import Memory
from pyomo_mal.solve.outcome import Outcome
from pyomo_mal.solve.request import Request
from pyomo_mal.stopping import is_requested

SOLVER_NAME = "mal"


def version() -> tuple[int, ...]:
    from pyomo_mal import __version__

    return tuple(int(part) for part in __version__.split(".") if part.isdigit())


def run(model: Any, request: Request, monitor: Monitor, started: float, memory: Memory) -> Outcome:
    """Computes the front and selects its point, with the MILP library, executor and Ctrl-C set up for that time.

    The model is not changed.
    """
    import_scipy_alone()
    from pyomo_mal.mip.libraries import checked_parameters, using_library
    from pyomo_mal.solve.pipeline import compute

    options = _with_plain_aspirations(model, request.options, memory)
    options = replace(options, mip_options=checked_parameters(options.mip_solver, options.mip_options))
    with ExitStack() as stack:
        stack.enter_context(using_library(options.mip_solver, options.mip_options))
        if isinstance(options.executor, str):
            options = replace(options, executor=stack.enter_context(_connect(options.executor)))
        stack.enter_context(noting_ctrl_c())
        outcome = compute(model, options, monitor, started, request.index, memory)
        if is_requested() and outcome.status != "userInterrupt":  # Ctrl-C while the front was assembled
            outcome = replace(outcome, status="userInterrupt", message=f"Interrupted at the end. {outcome.message}")
    if unheeded := unheeded_tags(model, outcome.objectives, options.tags):
        tags = listing([f"the {tag} of {name}" for tag, name in unheeded])
        outcome = replace(outcome, message=f"{outcome.message} Left out with its objective, and not applied: {tags}.")
    return outcome


def _with_plain_aspirations(model: Any, options: Options, memory: Memory) -> Options:
    """Returns the options with aspirations that are Params or carry units as numbers in their objectives' units."""
    if isinstance(options.select, str) or all(isinstance(level, float) for level in options.select.values()):
        return options
    from pyomo_mal.modeling.scaled import scaling_of
    from pyomo_mal.modeling.units import has_units, in_units_of

    aspirations = dict(options.select)
    for goal in memory.goals(model, options):
        try:
            if goal.name in aspirations:
                level = aspirations[goal.name]
                factor = (scaling_of(goal.component) or 1.0) if has_units(level) else 1.0
                aspirations[goal.name] = factor * in_units_of(goal.component, level)
                if not math.isfinite(aspirations[goal.name]):
                    raise ValueError("it is not finite")
        except ValueError as error:
            raise ValueError(f"The option select has no usable aspiration for {goal.name}: {error}.") from None
    return replace(options, select=aspirations)


def _connect(address: str) -> Any:
    """Returns a client of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("An executor given by address needs Dask: pip install 'pyomo-mal[dask]'.") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at the executor's address {address!r}: {error}") from error
