"""`Solutions`, the table that a front and its alternatives have in common, and `Alternatives`."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.front import files, loading, tables, text
from pyomo_mal.front.storage import FilePath

if TYPE_CHECKING:
    from pandas import DataFrame


class Solutions:
    """A table with one solution of a model in each row: the base class of `Front` and `Alternatives`."""

    objective_names: list[str]
    variable_names: list[str]
    objectives: np.ndarray
    variables: np.ndarray
    recorded_names: list[str]
    recorded: np.ndarray
    _ROW = "point"  # what messages and tables call a row

    def __len__(self) -> int:
        return len(self.objectives)

    def load_into(self, model: Any, i: int) -> None:
        """Writes one solution into the variables of a model.

        Variables are matched by name. If an error is raised, the model is unchanged.

        Args:
            model: The model that was solved, a clone of it, or one that was built again with the same names.
            i: The index of the solution, such as `front.compromise()`.

        Raises:
            IndexError: If there is no solution `i`.
            ModelError: If the model lacks a variable, or has fixed one at another value.
        """
        loading.load_point(self, model, self._point(i))

    def to_frame(self, component: Any = None) -> "DataFrame":
        """Returns a pandas table with a row for each solution.

        Args:
            component: A variable or a recorded quantity, or its name. The table then has a column for each of its
                members, labelled by the member's index. By default the columns are the objectives, the recorded
                quantities and then all variables.

        Raises:
            ValueError: If the solutions hold no such component.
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
        """Writes the table of `to_frame()` to a CSV file, without rounding.

        Args:
            path: The file to write, such as `front.csv`.

        Raises:
            ValueError: If the suffix is that of another format.
        """
        files.check_suffix(path, "csv")
        files.write_csv(self, path)

    def to_excel(self, path: FilePath) -> None:
        """Writes an Excel workbook with the sheet `objectives`, and a sheet for each component.

        Args:
            path: The file to write, such as `front.xlsx`.

        Raises:
            ValueError: If the suffix is that of another format.
        """
        from pyomo_mal.front import workbook

        files.check_suffix(path, "excel")
        workbook.write_workbook(self, path, self._ROW)

    def _fit_recorded(self) -> None:
        """Drops the recorded quantities unless they have a row for each solution, which older callers do not give."""
        if len(self.recorded) != len(self):
            self.recorded_names, self.recorded = [], np.empty((len(self), 0))

    def _require_points(self) -> None:
        if not len(self):
            raise ValueError(
                "The front is empty. results.solver.message says why no point was found, unless where() left none."
            )

    def _point(self, i: Any) -> int:
        """Returns `i` as an int, after checking that it is the index of a row."""
        self._require_points()
        if isinstance(i, bool) or not isinstance(i, Integral):
            raise TypeError(f"A point is given by its index, such as front.compromise() or 0, not by {i!r}.")
        if not -len(self) <= int(i) < len(self):
            raise IndexError(f"There is no {self._ROW} {i}: the {self._ROW}s are numbered 0 to {len(self) - 1}.")
        return int(i)


@dataclass(eq=False, repr=False)
class Alternatives(Solutions):
    """Solutions that are nearly as good as the selected point of a front, but differ from it in their variables.

    A solve with the option `alternatives` or `differ_in` returns them as `results.alternatives`. Row 0 is the selected
    point itself. As with a front, `len` counts the rows, `print` shows a table, and `load_into` writes a row into the
    model.

    Attributes:
        objectives: Array (rows, objectives) of the objectives' values.
        objective_names: The names of the columns of `objectives`.
        variables: Array (rows, variables) of the variables' values.
        variable_names: The names of the columns of `variables`.
        discrete: Boolean array (variables,) that marks the integer, binary and Boolean variables.
        recorded: Array (rows, quantities) of the quantities that the option `record` names.
        recorded_names: The names of the columns of `recorded`.
        point: The index in the front of the point in row 0.
        slack: Array (objectives,) of the share of its value in row 0 by which each objective may be worse.
        margin: Array (objectives,) of the amount by which each objective may be worse, if that is more than its `slack`
            allows.
        ranges: For each variable and sum in `differ_in`, by name, its least and greatest value among all solutions
            within the slack.
        unproven_ranges: The names of the ranges that are only the widest found, and may be wider.
    """

    objective_names: list[str]
    variable_names: list[str]
    discrete: np.ndarray
    point: int
    objectives: np.ndarray
    variables: np.ndarray
    slack: np.ndarray
    ranges: dict[str, tuple[float, float]]
    unproven_ranges: list[str]
    recorded_names: list[str] = field(default_factory=list)
    recorded: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    margin: np.ndarray = field(default_factory=lambda: np.empty(0))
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
        """Returns alternatives with the columns of `front`, and the other fields as given. For the solver's own use."""
        return cls(front.objective_names, front.variable_names, front.discrete, *own, **named)

    def __repr__(self) -> str:
        return text.alternatives_as_text(self)
