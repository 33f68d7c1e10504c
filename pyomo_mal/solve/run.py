"""The part of a solve that both of Pyomo's interfaces share."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from pyomo_mal.monitor import Monitor
from pyomo_mal.solve.libraries import import_scipy_alone
from pyomo_mal.solve.outcome import Outcome
from pyomo_mal.solve.request import Request

SOLVER_NAME = "mal"


def version() -> tuple[int, ...]:
    from pyomo_mal import __version__

    return tuple(int(part) for part in __version__.split(".") if part.isdigit())


def run(model: Any, request: Request, monitor: Monitor, started: float) -> Outcome:
    """Compute the front and choose its point. The model is not changed."""
    import_scipy_alone()
    from pyomo_mal.solve.pipeline import compute

    options = request.options
    with ExitStack() as stack:
        if isinstance(options.executor, str):
            options = replace(options, executor=stack.enter_context(_connect(options.executor)))
        outcome = compute(model, options, monitor, started)
    return outcome if request.index is None else _select_by_index(outcome, request.index)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("An executor given by address needs Dask: pip install 'pyomo-mal[dask]'.") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at the executor's address {address!r}: {error}") from error


def _select_by_index(outcome: Outcome, index: int) -> Outcome:
    front = outcome.front
    if -len(front) <= index < len(front):
        front.selected = index % len(front)
    elif len(front):
        # Raising here would throw away the whole front.
        note = f"There is no point {index} to select among {len(front)}, so the compromise is selected."
        return replace(outcome, message=f"{outcome.message} {note}")
    return outcome
