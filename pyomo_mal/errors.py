"""`ModelError`, and the way in which messages list names."""

from collections.abc import Sequence

NAMES_SHOWN = 5  # in one list of a message, so that it stays readable


class ModelError(ValueError):
    """Raised for a model that the solver cannot take, or that a solution cannot be loaded into.

    The message names the components at fault and says what to change. The model is left as it was. An infeasible or
    unbounded model raises no `ModelError`: see `results.solver.termination_condition` for those.
    """


def listing(names: Sequence[str]) -> str:
    """Returns the first few names for a message, with a count of the rest."""
    rest = len(names) - NAMES_SHOWN
    return ", ".join(names[:NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
