"""What a search leaves for the next solve of the same model.

Nothing here is trusted. It only says where to begin, and what comes of it passes the gate as any other point does.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class Labels(NamedTuple):
    """A number for each column and constraint of a problem, which stays with it when others come or go."""

    columns: np.ndarray
    rows: np.ndarray


class Places(NamedTuple):
    """Where each column and constraint was in the earlier problem, or −1 if it is new."""

    columns: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class Kept:
    """Without labels nothing is kept."""

    store: dict[Any, Any] = field(default_factory=dict)
    labels: Labels | None = None

    def put(self, key: Any, content: Any) -> None:
        if self.labels is not None:
            self.store[key] = content, self.labels

    def take(self, key: Any) -> tuple[Any, Places | None]:
        """The content or None, and its places if they have changed. It is removed, so a failure leaves none behind."""
        if self.labels is None or key not in self.store:
            return None, None
        content, before = self.store.pop(key)
        if all(map(np.array_equal, before, self.labels)):
            return content, None
        return content, Places(*map(_places, before, self.labels))


def _places(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    places = np.full(len(now), -1)
    _, old, new = np.intersect1d(before, now, return_indices=True)
    places[new] = old
    return places


def carried(values: np.ndarray, places: np.ndarray, default: np.ndarray | float) -> np.ndarray:
    """The earlier values at their new places, and the default at the others."""
    return np.where(places >= 0, np.append(values, 0)[places], default)
