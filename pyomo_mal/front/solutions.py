"""Tables of a model's solutions, one in each row: what a front and its alternatives share, and those alternatives."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.front import files, loading, tables, text
from pyomo_mal.front.storage import FilePath

if TYPE_CHECKING:
    from pandas import DataFrame


class Solutions:
    objective_names: list[str]
    variable_names: list[str]
    objectives: np.ndarray
    variables: np.ndarray
    recorded_names: list[str]
    recorded: np.ndarray
    _ROW = "point"

    def __len__(self) -> int:
        return len(self.objectives)

    def load_into(self, model: Any, i: int) -> None:
        """Write row `i` by name into the solved model, a clone or a rebuilt one. On an error nothing changes."""
        loading.load_point(self, model, self._point(i))

    def to_frame(self, component: Any = None) -> "DataFrame":
        """One row for each solution: the objectives, the recorded quantities, then the variables.

        Given a variable or a recorded quantity, or its name, a column for each of its members, labelled by its index.
        """
        from pandas import DataFrame, Index

        if component is None:
            names, rows = tables.columns(self)
            return DataFrame(rows, columns=names).rename_axis(self._ROW)
        members = tables.members_of(self, component)
        is_regular = len({len(label) if isinstance(label, tuple) else 0 for label in members.labels}) == 1
        labels = Index(members.labels, tupleize_cols=is_regular)
        return DataFrame(members.values, columns=labels).rename_axis(self._ROW)

    def to_csv(self, path: FilePath) -> None:
        """Write the columns of `to_frame` with every digit."""
        files.check_suffix(path, "csv")
        files.write_csv(self, path)

    def to_excel(self, path: FilePath) -> None:
        """Write a workbook with the objectives on one sheet, and a sheet for each component."""
        from pyomo_mal.front import workbook

        files.check_suffix(path, "excel")
        workbook.write_workbook(self, path, self._ROW)

    def _fit_recorded(self) -> None:
        """Code that knows of no recorded quantities gives none, or cuts the rows without them."""
        if len(self.recorded) != len(self):
            self.recorded_names, self.recorded = [], np.empty((len(self), 0))

    def _require_points(self) -> None:
        if not len(self):
            raise ValueError(
                "The front is empty. results.solver.message says why no point was found, unless where() left none."
            )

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
    ranges: dict[str, tuple[float, float]]  # the least and the greatest value of each variable and sum in `differ_in`
    unproven_ranges: list[str]  # those that are only the widest found
    recorded_names: list[str] = field(default_factory=list)
    recorded: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # (rows, quantities)
    margin: np.ndarray = field(default_factory=lambda: np.empty(0))  # (objectives,): or this amount, if it is more
    _ROW = "alternative"

    def __post_init__(self) -> None:
        self._fit_recorded()
        if len(self.margin) != len(self.slack):
            self.margin = np.zeros(len(self.slack))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"recorded_names": [], "recorded": np.empty((0, 0)), "margin": np.empty(0)} | state)
        self.__post_init__()

    @classmethod
    def of(cls, front: Any, *own: Any, **named: Any) -> "Alternatives":
        return cls(front.objective_names, front.variable_names, front.discrete, *own, **named)

    def __repr__(self) -> str:
        return text.alternatives_as_text(self)
