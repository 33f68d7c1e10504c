"""Saves the state of a search in a file, so that a run that is killed can go on where it was."""

import hashlib
import time
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pyomo_mal.front.paths import expanded
from pyomo_mal.front.storage import check_writable, damaged, read_container, warn_of_unwritten, write_container
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points

KIND = "checkpoint"
VERSION = 3
_SAVED_AS = {"transformed": "inner"}  # fields of `Points` that have another name in the file
_SAVE_INTERVAL_FACTOR = 4.0  # saves begin this many times their duration apart, so that they cannot fill a long run
_QUICK_SAVE_SECONDS = 0.1  # a save that takes less is made at every chance
_VALUE_TOLERANCE = 1e-9  # relative, for saved objective values: another build of the libraries may round differently


class ForeignCheckpoint(ValueError):
    """The file is sound, but holds the search of another problem."""


@dataclass(frozen=True)
class State:
    """The content of a checkpoint. Any recipe can use the points. The rest is for the recipe that wrote it."""

    points: Points
    progress: dict[str, Any]  # what JSON can hold
    arrays: dict[str, np.ndarray]

    @property
    def recipe(self) -> str:
        """The recipe that wrote the state: "smooth", "linear" or "discrete"."""
        if "recipe" in self.progress:
            return self.progress["recipe"]
        # Older files do not name their recipe, but each recipe saved its own arrays.
        if "sizes" in self.arrays:
            return "smooth"
        return "discrete" if "passed" in self.arrays else "linear"


def fingerprint(problem: Problem) -> str:
    """Returns a hash that is equal for problems with the same functions and limits, whatever their starts."""
    transforms = repr(problem.back_transforms).replace("BackTransform", "Outer")  # as saved files have hashed them
    digest = hashlib.sha256(transforms.encode())
    expansion = problem.expansion
    arrays = [expansion.constant, problem.lower, problem.upper, problem.row_lower, problem.row_upper]
    for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear):
        arrays += [terms.rows, terms.coefficients, terms.columns, terms.constants]
        if terms.shape is not None:
            digest.update(repr(terms.shape if isinstance(terms.shape.formula, str) else terms.shape.slots).encode())
    if len(problem.integers):
        arrays.append(problem.integers)
    for array in arrays:
        digest.update(repr(array.shape).encode() + np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()


class Checkpoint:
    """The checkpoint file of one problem and method."""

    def __init__(self, path: str, problem: Problem, method: str, is_superseded: bool = False) -> None:
        """Checks that the file can be written. If `is_superseded`, an existing file is replaced without being read."""
        self._path = path
        self._problem = problem
        self._is_superseded = is_superseded
        self._next_save = 0.0
        self._identity = {"fingerprint": fingerprint(problem), "method": method}
        self._is_failing = False
        check_writable(path)

    def read(self) -> State | None:
        """Returns the saved state, or None. Raises ValueError if the file is damaged, or of another model or method."""
        if self._is_superseded or not expanded(self._path).exists():
            return None
        progress, arrays = read_container(self._path, KIND, VERSION)
        try:
            same_model = progress.pop("fingerprint") == self._identity["fingerprint"]
            method = progress.pop("method")
            keys = {field.name: _SAVED_AS.get(field.name, field.name) for field in fields(Points)}
            points = Points(**{name: arrays.pop(key) for name, key in keys.items()})
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self._path, KIND, error) from None
        if same_model and len(points):  # a user's function can change without a trace in the fingerprint
            points.x = np.clip(points.x, self._problem.lower, self._problem.upper)
            same_model = self._has_saved_values(points)
        if not same_model or method != self._identity["method"]:
            other = f"method={method!r}" if same_model else "a different model, or different data, objectives or limits"
            raise ForeignCheckpoint(
                f"The checkpoint {self._path} was made with {other}. Name another file, or delete that one."
            )
        return State(points, progress, arrays)

    def _has_saved_values(self, points: Points) -> bool:
        """Returns whether the objectives still have their saved values at these points."""
        problem = self._problem
        values = problem.functions.values(problem.completed(points.x), 0.0)[:, : problem.objectives]
        tolerance = _VALUE_TOLERANCE * np.abs(points.transformed).max(initial=1.0)
        return bool((np.abs(values - points.transformed) <= tolerance).all())

    def save(self, state_now: Callable[[], State], force: bool = False) -> None:
        """Saves the state when that is due, or if `force`. A failure is a warning, and the next call tries again."""
        began = time.monotonic()
        if began < self._next_save and not force:
            return
        state = state_now()
        if not len(state.points):
            return
        header = self._identity | state.progress
        arrays = {_SAVED_AS.get(name, name): array for name, array in vars(state.points).items()} | state.arrays
        try:
            write_container(self._path, KIND, VERSION, header, arrays, waits=force)
        except OSError as error:
            if force or not self._is_failing:
                outlook = "It lacks the latest points" if force else "The solve goes on, and tries again"
                warn_of_unwritten(f"The checkpoint {self._path} was not saved: {error.strerror or error}. {outlook}.")
            self._is_failing = True
        else:
            self._is_failing = False
        took = time.monotonic() - began
        self._next_save = began + _SAVE_INTERVAL_FACTOR * took if took > _QUICK_SAVE_SECONDS else 0.0
