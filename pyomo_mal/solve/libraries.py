"""Imports SciPy at the first solve, without the cost of Pyomo's import hook."""

import sys

from pyomo.common.dependencies import DeferredImportCallbackFinder


def import_scipy_alone() -> None:
    """Imports SciPy with Pyomo's import hook switched off.

    The hook would go on to import scipy.stats and more, which adds most of a second to a first solve. Pyomo still
    imports those when it first uses SciPy itself.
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
