"""The state of a search in a file, so that a run that is killed goes on where it was."""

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

KIND, VERSION = "checkpoint", 3
_SAVED_AS = {"transformed": "inner"}  # fields of `Points` that have another name in the file
_IDLE = 4.0  # saving takes at most about one part in this many of a long run
_QUICK = 0.1  # seconds: a save that takes less is made at every chance
_SAME_VALUE = 1e-9  # relative: another build of the libraries may round differently


class ForeignCheckpoint(ValueError):
    """The file is sound, but holds the search of another problem."""


@dataclass(frozen=True)
class State:
    """Any recipe can take up the points. It reads what it knows of the rest, and does without what is missing."""

    points: Points
    progress: dict[str, Any]  # what JSON can hold
    arrays: dict[str, np.ndarray]


def fingerprint(problem: Problem) -> str:
    """Gives a hash that is equal for problems with the same functions and limits, whatever their start values."""
    transforms = repr(problem.back_transforms).replace("BackTransform", "Outer")  # as saved files have hashed them
    digest, expansion = hashlib.sha256(transforms.encode()), problem.expansion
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
    def __init__(self, path: str, problem: Problem, method: str, is_superseded: bool = False) -> None:
        """A superseded file is not read, only replaced."""
        self._path, self._problem, self._is_superseded = path, problem, is_superseded
        self._next_save = 0.0
        self._identity = {"fingerprint": fingerprint(problem), "method": method}
        self._is_failing = False
        check_writable(path)

    def read(self) -> State | None:
        """Gives the saved state, or None. A file that is damaged, or of another model or method, raises ValueError."""
        if self._is_superseded or not expanded(self._path).exists():
            return None
        progress, arrays = read_container(self._path, KIND, VERSION)
        try:
            same_model, method = progress.pop("fingerprint") == self._identity["fingerprint"], progress.pop("method")
            points = Points(
                **{field.name: arrays.pop(_SAVED_AS.get(field.name, field.name)) for field in fields(Points)}
            )
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self._path, KIND, error) from None
        if same_model and len(points):  # a user's function can change without a trace in the fingerprint
            points.x = np.clip(points.x, self._problem.lower, self._problem.upper)
            again = self._problem.functions.values(self._problem.completed(points.x), 0.0)[
                :, : self._problem.objectives
            ]
            same_model = (
                np.abs(again - points.transformed) <= _SAME_VALUE * np.abs(points.transformed).max(initial=1.0)
            ).all()
        if not same_model or method != self._identity["method"]:
            other = f"method={method!r}" if same_model else "a different model, or different data, objectives or limits"
            raise ForeignCheckpoint(
                f"The checkpoint {self._path} was made with {other}. Name another file, or delete that one."
            )
        return State(points, progress, arrays)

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
        self._next_save = began + _IDLE * took if took > _QUICK else 0.0
