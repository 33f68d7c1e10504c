"""The part of a solve that both of Pyomo's interfaces share."""

import sys
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from pyomo.common.dependencies import DeferredImportCallbackFinder

from pyomo_mal.monitor import Monitor
from pyomo_mal.solve.outcome import Outcome
from pyomo_mal.solve.request import Request

SOLVER_NAME = "mal"


def version() -> tuple[int, ...]:
    from pyomo_mal import __version__

    return tuple(int(part) for part in __version__.split(".") if part.isdigit())


def run(model: Any, request: Request, monitor: Monitor, started: float) -> Outcome:
    """Compute the front and choose its point. The model is not changed."""
    _import_scipy_alone()
    from pyomo_mal.solve.pipeline import compute

    options = request.options
    with ExitStack() as stack:
        if isinstance(options.executor, str):
            options = replace(options, executor=stack.enter_context(_connect(options.executor)))
        outcome = compute(model, options, monitor, started)
    return outcome if request.index is None else _select_by_index(outcome, request.index)


def _import_scipy_alone() -> None:
    """Pyomo's import hook would follow SciPy with scipy.stats and more, which adds most of a second to a first solve.

    Pyomo still imports those when it first uses SciPy itself.
    """
    if "scipy" in sys.modules:
        return
    import numpy  # noqa: F401 (first, because here the hook is needed: it teaches Pyomo NumPy's number types)

    hooks = [(place, hook) for place, hook in enumerate(sys.meta_path) if type(hook) is DeferredImportCallbackFinder]
    for _, hook in hooks:
        sys.meta_path.remove(hook)
    try:
        import scipy  # noqa: F401
    finally:
        for place, hook in hooks:
            sys.meta_path.insert(place, hook)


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
