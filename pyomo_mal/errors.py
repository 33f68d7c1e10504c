"""The package's own exceptions."""

from collections.abc import Sequence

NAMES_SHOWN = 5


class ModelError(ValueError):
    """The model cannot be taken. The message names the components and the way out."""


def listing(names: Sequence[str]) -> str:
    """The first few names for a message, with a count of the rest."""
    rest = len(names) - NAMES_SHOWN
    return ", ".join(names[:NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
