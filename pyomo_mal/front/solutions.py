"""Tables of a model's solutions, one in each row: what a front and its alternatives share, and those alternatives."""

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.front import files, loading, text
from pyomo_mal.front.storage import FilePath

if TYPE_CHECKING:
    from pandas import DataFrame


class Solutions:
    objective_names: list[str]
    variable_names: list[str]
    objectives: np.ndarray
    variables: np.ndarray
    _ROW = "point"

    def __len__(self) -> int:
        return len(self.objectives)

    def load_into(self, model: Any, i: int) -> None:
        """Write row `i` by name into the solved model, a clone or a rebuilt one. On an error nothing changes."""
        loading.load_point(self, model, self._point(i))

    def to_frame(self) -> "DataFrame":
        """One row for each solution: the objectives, then the variables."""
        from pandas import DataFrame

        names, rows = files.columns(self)
        return DataFrame(rows, columns=names).rename_axis(self._ROW)

    def to_csv(self, path: FilePath) -> None:
        """Write the columns of `to_frame` with every digit."""
        files.write_csv(self, path)

    def _require_points(self) -> None:
        if not len(self):
            raise ValueError("The front is empty. results.solver.message says why no point was found.")

    def _point(self, i: Any) -> int:
        self._require_points()
        if isinstance(i, bool) or not isinstance(i, Integral):
            raise TypeError(f"A point is given by its index, such as front.compromise() or 0, not by {i!r}.")
        if not -len(self) <= int(i) < len(self):
            raise IndexError(f"There is no {self._ROW} {i}: the {self._ROW}s are numbered 0 to {len(self) - 1}.")
        return int(i)


@dataclass(eq=False, repr=False)
class Alternatives(Solutions):
    """Solutions that are nearly as good as one point of a front, which is row 0."""

    objective_names: list[str]
    variable_names: list[str]
    discrete: np.ndarray  # (variables,)
    point: int  # the index of row 0 in the front
    objectives: np.ndarray  # (rows, objectives)
    variables: np.ndarray  # (rows, variables)
    slack: np.ndarray  # (objectives,): the share of its value in row 0 by which each may be worse
    ranges: dict[str, tuple[float, float]]  # the least and the greatest value of each variable in `differ_in`
    unproven_ranges: list[str]  # those that are only the widest found
    _ROW = "alternative"

    @classmethod
    def of(cls, front: Any, *own: Any) -> "Alternatives":
        return cls(front.objective_names, front.variable_names, front.discrete, *own)

    def __repr__(self) -> str:
        return text.alternatives_as_text(self)
