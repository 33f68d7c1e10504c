"""Several fronts with the same objectives, side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.front import choosing, combining, files, text, volume
from pyomo_mal.front.front import Front
from pyomo_mal.front.storage import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# A point is beaten by one that leads clearly in some objective, and trails in none by more than noise.
_LEAST_LEAD = 1e-6  # as a share of the range
_NOISE = 1e-8  # as a share of the range
_ROOT_LEAD_FACTOR = 10.0  # at a smooth end, trailing by e buys a lead of a few √e, though both points lie on one front


def compare(fronts: Mapping[str, Front]) -> "Comparison":
    """Sets several fronts side by side, such as those of different scenarios.

    Example:
        Two scenarios in one table and one picture::

            comparison = mal.compare({"base": front, "dry year": other})
            print(comparison)
            comparison.plot("scenarios.png")

    Args:
        fronts: The fronts, each under the name by which to show it. They must have the same objectives, but may come
            from different models.

    Returns:
        A `Comparison`, which has the methods `to_frame`, `plot` and `to_html`.

    Raises:
        TypeError: If `fronts` is not a dictionary of fronts.
        ValueError: If it is empty, or the fronts differ in their objectives.
    """
    return Comparison(fronts)


class Comparison:
    """Several fronts with the same objectives, as `compare` returns them. `print` shows the table of `to_frame`.

    Attributes:
        fronts: The fronts by name, all with their objectives in the order of the first.
        ideal: Array (objectives,) of each objective's best value on any of the fronts.
        nadir: Array (objectives,) of each objective's worst value on any of the fronts.
    """

    def __init__(self, fronts: Mapping[str, Front]) -> None:
        if not isinstance(fronts, Mapping):
            raise TypeError(f"compare() takes {{name: front}}, as in {{'base': front}}, not {type(fronts).__name__}.")
        if not fronts:
            raise ValueError("compare() was given no front. Pass {name: front} for each of them.")
        self._first = first = next(iter(fronts.values()))
        if not isinstance(first, Front):
            raise TypeError(f"compare() takes fronts, such as results.front, not {type(first).__name__}.")
        if not first.objective_names:
            raise ValueError("compare() needs objectives, and these fronts have none.")
        self.fronts = {name: combining.with_objectives_of(first, each, "compare") for name, each in fronts.items()}
        ends = np.array([[front.ideal, front.nadir] for front in self.fronts.values()]) * first.senses
        self.ideal = np.fmin.reduce(ends[:, 0]) * first.senses
        self.nadir = np.fmax.reduce(ends[:, 1]) * first.senses

    def __repr__(self) -> str:
        return text.comparison_as_text(list(map(str, self.fronts)), self._columns())

    def to_frame(self) -> "DataFrame":
        """Returns a pandas table with a row for each front.

        Its columns are `points` (their number), `hypervolume` (up to one reference point for all the fronts),
        `undominated` (the share of the points that no other front beats), and each objective's best value.
        """
        from pandas import DataFrame, Index

        names, columns = zip(*self._columns(), strict=True)
        frame = DataFrame(dict(enumerate(columns)), Index(list(self.fronts), name="front", tupleize_cols=False))
        return frame.set_axis(list(names), axis="columns")

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draws all the fronts in one picture.

        Args:
            path: A file to save the picture to, as for `Front.plot`.

        Returns:
            The Matplotlib figure.

        Raises:
            ValueError: If all the fronts are empty.
        """
        from pyomo_mal.front import plots

        self._require_points()
        return plots.plot_several(self._named(), np.array([self.ideal, self.nadir]), path)

    def to_html(self, path: FilePath) -> None:
        """Writes the report of `Front.to_html` with all the fronts in it.

        Args:
            path: The file to write, such as `scenarios.html`.

        Raises:
            ValueError: If all the fronts are empty.
        """
        from pyomo_mal.front import report

        self._require_points()
        files.check_suffix(path, "html")
        report.write_comparison(self._named(), self._undominated().tolist(), path)

    def _named(self) -> dict[str, Front]:
        return {str(name): front for name, front in self.fronts.items()}

    def _require_points(self) -> None:
        if not any(map(len, self.fronts.values())):
            raise ValueError("All of these fronts are empty, so there is nothing to show.")

    def _columns(self) -> list[tuple[str, np.ndarray]]:
        """Returns the heading and the values of each column of the table."""
        fronts = list(self.fronts.values())
        senses = self._first.senses
        reference = volume.default_reference(self.ideal, self.nadir, senses) * senses
        best = np.array([np.fmin.reduce(front.objectives * senses, initial=np.nan) * senses for front in fronts])
        return [
            ("points", np.array(list(map(len, fronts)))),
            ("hypervolume", np.array([volume.hypervolume(front.objectives * senses, reference) for front in fronts])),
            ("undominated", self._undominated()),
            *zip(self._first.objective_names, best.T, strict=True),
        ]

    def _undominated(self) -> np.ndarray:
        """Returns for each front the share of its points that no other front beats, or NaN if it is empty."""
        unit = self._first.senses / choosing.spans(self.ideal, self.nadir)
        scaled = [(front.objectives - self.ideal) * unit for front in self.fronts.values()]
        shares: list[Any] = []
        for k, own in enumerate(scaled):
            rivals = np.vstack([own[:0], *scaled[:k], *scaled[k + 1 :]])
            shares.append(np.mean([not _is_beaten(point, rivals) for point in own]) if len(own) else np.nan)
        return np.array(shares)


def _is_beaten(point: np.ndarray, rivals: np.ndarray) -> bool:
    leads = (point - rivals).max(axis=1)
    trails = (rivals - point).max(axis=1).clip(0)
    leads_clearly = leads > _LEAST_LEAD + _ROOT_LEAD_FACTOR * np.sqrt(trails)
    return bool((leads_clearly & (trails <= _NOISE)).any())
