"""Warm-start data, such as an LP basis, that a search leaves for the next solve of the same model.

Nothing here is trusted. It only says where to begin, and the resulting points pass the gate like any others.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class Labels(NamedTuple):
    """A number for each column and constraint of a problem, which stays with it when others come or go."""

    columns: np.ndarray
    rows: np.ndarray


class Places(NamedTuple):
    """The index that each column and constraint had in the earlier problem, or −1 if it is new."""

    columns: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class Kept:
    """A store of warm-start data, with the labels of the present problem. Without labels it keeps nothing."""

    store: dict[Any, Any] = field(default_factory=dict)
    labels: Labels | None = None

    def put(self, key: Any, content: Any) -> None:
        if self.labels is not None:
            self.store[key] = content, self.labels

    def take(self, key: Any) -> tuple[Any, Places | None]:
        """Removes and returns the content (or None), and its places if columns or constraints have changed.

        It is removed so that a solve that fails leaves no stale content behind.
        """
        if self.labels is None or key not in self.store:
            return None, None
        content, before = self.store.pop(key)
        if all(map(np.array_equal, before, self.labels)):
            return content, None
        return content, Places(*map(_places, before, self.labels))

    def take_content(self, key: Any) -> Any:
        """Removes and returns content that refers to no column or constraint, or None."""
        if self.labels is None or key not in self.store:
            return None
        return self.store.pop(key)[0]


def _places(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    places = np.full(len(now), -1)
    _, old, new = np.intersect1d(before, now, return_indices=True)
    places[new] = old
    return places


def carried(values: np.ndarray, places: np.ndarray, default: np.ndarray | float) -> np.ndarray:
    """Returns the earlier values at their new indices, and the default for new entries."""
    return np.where(places >= 0, np.append(values, 0)[places], default)
