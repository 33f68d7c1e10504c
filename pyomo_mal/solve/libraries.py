"""Loading the numerical libraries, which waits until they are needed."""

import sys

from pyomo.common.dependencies import DeferredImportCallbackFinder


def import_scipy_alone() -> None:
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
