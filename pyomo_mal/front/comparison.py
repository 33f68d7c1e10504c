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

# In shares of the ranges. A point is beaten by one that leads clearly somewhere, and trails nowhere but by noise.
_CLEAR_LEAD, _NOISE = 1e-6, 1e-8
_ROOT_LEAD = 10.0  # at a smooth end, to trail by e buys a lead of a few √e, though both points lie on one front


def compare(fronts: Mapping[str, Front]) -> "Comparison":
    """Set fronts with the same objectives side by side, as in `compare({"base": front, "dry": other})`."""
    return Comparison(fronts)


class Comparison:
    """`fronts` has them by name, with their objectives in one order. `ideal` and `nadir` span them all."""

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
        """A row for each front: its points, hypervolume, share of undominated points, and best values."""
        from pandas import DataFrame, Index

        names, columns = zip(*self._columns(), strict=True)
        frame = DataFrame(dict(enumerate(columns)), Index(list(self.fronts), name="front", tupleize_cols=False))
        return frame.set_axis(list(names), axis="columns")

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the fronts in one picture and return the figure, as `Front.plot` does."""
        from pyomo_mal.front import plots

        self._require_points()
        return plots.plot_several(self._named(), np.array([self.ideal, self.nadir]), path)

    def to_html(self, path: FilePath) -> None:
        """Write the page of `Front.to_html` with all the fronts on it."""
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
        fronts, senses = list(self.fronts.values()), self._first.senses
        corner = volume.default_reference(self.ideal, self.nadir, senses) * senses
        best = np.array([np.fmin.reduce(front.objectives * senses, initial=np.nan) * senses for front in fronts])
        return [
            ("points", np.array(list(map(len, fronts)))),
            ("hypervolume", np.array([volume.hypervolume(front.objectives * senses, corner) for front in fronts])),
            ("undominated", self._undominated()),
            *zip(self._first.objective_names, best.T, strict=True),
        ]

    def _undominated(self) -> np.ndarray:
        """For each front, the share of its points that no other front beats. NaN for an empty one."""
        unit = self._first.senses / choosing.spans(self.ideal, self.nadir)
        scaled = [(front.objectives - self.ideal) * unit for front in self.fronts.values()]
        shares: list[Any] = []
        for k, own in enumerate(scaled):
            rivals = np.vstack([own[:0], *scaled[:k], *scaled[k + 1 :]])
            shares.append(np.mean([not _is_beaten(point, rivals) for point in own]) if len(own) else np.nan)
        return np.array(shares)


def _is_beaten(point: np.ndarray, rivals: np.ndarray) -> bool:
    leads, trails = (point - rivals).max(axis=1), (rivals - point).max(axis=1).clip(0)
    return bool(((trails <= _NOISE) & (leads > _CLEAR_LEAD + _ROOT_LEAD * np.sqrt(trails))).any())
