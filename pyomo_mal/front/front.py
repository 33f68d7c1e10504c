"""The Pareto front of one solve, as plain data."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.errors import listing
from pyomo_mal.front import choosing, combining, files, rates, text, volume
from pyomo_mal.front.linearisation import Surroundings
from pyomo_mal.front.solutions import Alternatives, Solutions
from pyomo_mal.front.storage import FilePath

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Front(Solutions):
    """Points sorted by the first objective, in the model's own signs and units.

    With s = `senses`, point i is stationary for the minimisation of Σ_j weights[i, j]·s_j·f_j. `duals` and
    `reduced_costs` are the rates at which that sum changes with a constraint's limit and a variable's bound.
    """

    objective_names: list[str]
    variable_names: list[str]
    constraint_names: list[str]
    senses: np.ndarray  # (objectives,): 1 to minimise, -1 to maximise
    units: list[str]  # "" where none was given
    importance: np.ndarray  # (objectives,): the `weight` tags, 1 by default
    priorities: np.ndarray  # (objectives,): the `priority` tags, 0 by default
    ideal: np.ndarray  # (objectives,): the best values on the front; NaN if it is empty
    nadir: np.ndarray  # (objectives,): the worst
    objectives: np.ndarray  # (points, objectives)
    variables: np.ndarray  # (points, variables)
    violation: np.ndarray  # (points,)
    stationarity: np.ndarray  # (points,)
    weights: np.ndarray  # (points, objectives): not negative, summing to one
    duals: np.ndarray  # (points, constraints)
    reduced_costs: np.ndarray  # (points, variables)
    binding: np.ndarray  # (points, constraints), bool: inequalities that are at a limit
    selected: int | None = None
    proven_global: bool = False  # `point_gaps` proves every point; otherwise they are the best found
    relaxed: bool = False  # integer variables were taken as continuous
    steps: int = 0  # taken by all runs of the solve
    # Bounds in shares of the ranges, NaN where nothing is proven:
    point_gaps: np.ndarray = field(default_factory=lambda: np.empty(0))  # (points,): on beating it in every objective
    gap: float = math.nan  # every feasible point has a returned one that is at most this much worse
    complete: bool = False  # no non-dominated point is missing; of an LP's front, no vertex
    plans: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # (points,): its setting of the integers
    discrete: np.ndarray = field(default_factory=lambda: np.empty(0, bool))  # (variables,)
    variable_bounds: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # (variables, 2); NaN if unknown
    claimed_global: bool = False  # format 1 called the points global, from convexity alone and with no bound
    alternatives: Alternatives | None = None  # if the solve asked for them
    recorded_names: list[str] = field(default_factory=list)
    recorded: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # (points, quantities)
    constraint_bounds: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # (constraints, 2); NaN if unknown
    origin: dict[str, Any] = field(default_factory=dict)  # the solve's date, options and tags, as plain data
    _surroundings: Surroundings = field(default_factory=Surroundings)

    def __post_init__(self) -> None:
        """Code written for an earlier format gives none of the later arrays, or cuts the front without them."""
        points, variables = len(self.objectives), len(self.variable_names)
        if len(self.point_gaps) != points:
            if len(self.point_gaps):
                self.gap, self.complete = math.nan, False
            self.point_gaps = np.full(points, np.nan)
        if len(self.plans) != points:
            self.plans = np.zeros(points, int)
        if len(self.discrete) != variables:
            self.discrete = np.zeros(variables, bool)
        if len(self.variable_bounds) != variables:
            self.variable_bounds = np.full((variables, 2), np.nan)
        if len(self.constraint_bounds) != len(self.constraint_names):
            self.constraint_bounds = np.full((len(self.constraint_names), 2), np.nan)
        self._fit_recorded()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "recorded" not in state:
            known = {name: state[name] for name in state.keys() & {*files.FIELDS, "alternatives"}}
            state = state | vars(Front(**(known if "point_gaps" in state else files.from_version_1(known))))
        vars(self).update(state)

    def __repr__(self) -> str:
        return text.as_text(self)

    def _repr_html_(self) -> str:
        return text.as_html(self)

    def best(self, name: Any) -> int:
        """The point that is best in one objective, given by name or as a component. The others break ties."""
        column = self._column(name)
        return choosing.best(self._scaled(), self.importance, column, self.ideal[column], self.nadir[column])

    def compromise(self) -> int:
        """The point whose worst objective, scaled by its range and weighted by its importance, is least bad."""
        return 0 if len(self) == 1 else choosing.compromise(self._scaled(), self.importance)

    def knee(self) -> int:
        """The point that bulges furthest towards the ideal. A straight or concave front gives its compromise."""
        return 0 if len(self) == 1 else choosing.knee(self._scaled(), self.importance)

    def closest(self, aspirations: Mapping[Any, float]) -> int:
        """The point nearest to `{objective: value}`, by the largest difference relative to an objective's range."""
        if not isinstance(aspirations, Mapping) or not aspirations:
            raise ValueError(f"closest() takes {{name: value}} for one or more of {listing(self.objective_names)}.")
        columns, values = self._named_values(aspirations)
        wanted = choosing.scale(values, self.ideal[columns], self.nadir[columns])
        return choosing.closest(self._scaled(), self.importance, columns, wanted)

    def priced(self, prices: Mapping[Any, float]) -> int:
        """The point with the best Σ price × objective. One without a price counts 0, and a maximised one is income."""
        if not isinstance(prices, Mapping) or not prices:
            raise ValueError(f"priced() takes {{name: price}} for one or more of {listing(self.objective_names)}.")
        columns, values = self._named_values(prices)
        if (values < 0).any() or not values.any():
            raise ValueError(
                f"Prices must not be negative, nor all 0, but they are {listing([f'{value:g}' for value in values])}. "
                "A maximised objective counts as income with a positive price."
            )
        scaled, terms = self._scaled(), (self.objectives * self.senses)[:, columns] * values
        totals, rounding = terms.sum(axis=1), len(columns) * np.finfo(float).eps * np.abs(terms).sum(axis=1)
        tied = np.flatnonzero(totals - rounding <= (totals + rounding).min())
        return int(tied[choosing.compromise(scaled[tied], self.importance)])

    def where(self, limits: Mapping[Any, float]) -> "Front":
        """The front of the points that are at least as good as `{objective: value}` in each. It may be empty."""
        if not isinstance(limits, Mapping):
            raise ValueError(f"where() takes {{name: value}} for any of {listing(self.objective_names)}.")
        columns, values = self._named_values(limits)
        excess = (self.objectives[:, columns] - values) * self.senses[columns]
        return combining.subset(self, np.flatnonzero((excess <= 0).all(axis=1)))

    def merge(self, other: "Front") -> "Front":
        """The non-dominated points of this front and another of the same model, such as a close-up."""
        return combining.merged(self, other)

    def tradeoffs(self, i: int) -> np.ndarray:
        """The matrix of ∂f_a/∂f_b at point `i` as objective b improves and the others are held, in the model's units.

        It is infinite where b cannot improve at the cost of a. Among isolated points, it is the rate of the step to
        the next one. NaN stands for a rate that is not known.
        """
        return rates.tradeoffs(self, self._point(i))

    def hypervolume(self, reference: Sequence[float] | np.ndarray | Mapping[Any, float] | None = None) -> float:
        """The volume that the front dominates up to `reference`, in the model's own signs and units.

        The default lies a tenth of each range beyond the nadir, and one unit beyond it for a flat objective.
        Many points in many objectives give an approximation, with a warning.
        """
        default = volume.default_reference(self.ideal, self.nadir, self.senses)
        corner = default if reference is None else self._reference(reference)
        return volume.hypervolume(self.objectives * self.senses, corner * self.senses)

    def plot(
        self,
        path: FilePath | None = None,
        *,
        region: bool = False,
        ax: "Axes | None" = None,
        label: str | None = None,
        y: Any = None,
    ) -> "Figure":
        """Draw the front and return the figure. It is saved to `path`, or else left for `pyplot.show()`.

        With `region`, the part of the plane in which the true front of two objectives must lie is shaded.
        `ax` is drawn into, and `label` names the front in the legend. With `y`, a variable or a recorded quantity or
        its name, the members of that are drawn along the first objective.
        """
        from pyomo_mal.front import plots

        self._require_points()
        return plots.plot(self, path, region, ax, label, y)

    def to_html(self, path: FilePath, *, region: bool = False) -> None:
        """Write one self-contained page on which each point can be looked into. `region` is as in `plot`."""
        from pyomo_mal.front import report

        self._require_points()
        files.check_suffix(path, "html")
        report.write_report(self, path, region=region)

    def save(self, path: FilePath) -> None:
        """Write the whole front, for `Front.read`."""
        files.check_suffix(path, "front")
        files.save(self, path)

    @classmethod
    def read(cls, path: FilePath) -> "Front":
        """The front that `save` wrote. A damaged file, or one from a newer release, raises ValueError."""
        fields, alternatives = files.read_fields(path)
        front = cls(**fields)
        front.alternatives = Alternatives.of(front, **alternatives) if alternatives else None
        return front

    def _scaled(self) -> np.ndarray:
        self._require_points()
        return choosing.scale(self.objectives, self.ideal, self.nadir)

    def _column(self, objective: Any) -> int:
        name = str(getattr(objective, "name", objective))
        if name in self.objective_names:
            return self.objective_names.index(name)
        nearest = difflib.get_close_matches(name, self.objective_names, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(f"The front has no objective {name!r}.{hint} It has {listing(self.objective_names)}.")

    def _named_values(self, by_name: Mapping[Any, Any]) -> tuple[list[int], np.ndarray]:
        columns = [self._column(name) for name in by_name]
        values = [_finite(value, self.objective_names[j]) for j, value in zip(columns, by_name.values(), strict=True)]
        return columns, np.array(values)

    def _reference(self, reference: Any) -> np.ndarray:
        names = self.objective_names
        if not isinstance(reference, Mapping) and np.shape(reference) == (len(names),):
            reference = dict(zip(names, reference, strict=True))
        if isinstance(reference, Mapping):
            columns, values = self._named_values(reference)
            if sorted(columns) == list(range(len(names))):
                return values[np.argsort(columns)]
        raise ValueError(f"The reference needs one value for each objective: {listing(names)}.")


def _finite(value: Any, name: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        shown = str(value) if hasattr(value, "is_expression_type") else repr(value)
        raise ValueError(f"The value for {name!r} must be a finite number in that objective's own unit, not {shown}.")
    return number
