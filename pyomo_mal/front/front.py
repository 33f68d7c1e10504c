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
    """The Pareto front of a model: solutions in which no objective can improve unless another gets worse.

    A solve returns its front as `results.front`; you do not build one yourself. Each solution is a *point*, and is
    known by its index, which is its row in the arrays below. The points are sorted by the first objective, and all
    values are in the model's own signs and units. `len(front)` is the number of points, and `print(front)` shows a
    short table.

    A front is plain data: it holds no model, and it can be pickled. If the solve found no point, the front is empty,
    and the methods that need a point raise `ValueError`.

    Example:
        The most common calls, for a model with the objectives `cost` and `co2`::

            front = pyo.SolverFactory("mal").solve(model).front
            front.plot("front.png")  # look at the trade-off
            table = front.to_frame()  # a pandas table with a row for each point
            i = front.closest({"co2": 50})  # choose a point; or compromise(), knee(), best("cost")
            front.load_into(model, i)  # write that point into the model's variables
            front.to_html("front.html")  # a report to explore in a browser
            front.save("front.mal")  # for `Front.read`

    Attributes:
        objectives: Array (points, objectives) of the objectives' values.
        objective_names: The names of the columns of `objectives`.
        variables: Array (points, variables) of the variables' values. Fixed and unused variables are left out.
        variable_names: The names of the columns of `variables`.
        recorded: Array (points, quantities) of the quantities that the option `record` names. NaN where one has no
            value.
        recorded_names: The names of the columns of `recorded`.
        selected: The index of the point that the option `select` chose, which a solve writes into the model. None if
            there is no such point.
        alternatives: The `Alternatives` to the selected point, or None unless the solve asked for them.
        ideal: Array (objectives,) of each objective's best value on the front. NaN if the front is empty.
        nadir: Array (objectives,) of each objective's worst value on the front. An objective's *range* is the distance
            from its ideal to its nadir.
        senses: Array (objectives,) that is 1 for a minimised objective and -1 for a maximised one.
        units: Each objective's `unit` tag, or "" if it has none.
        importance: Array (objectives,) of the `weight` tags, which are 1 by default.
        priorities: Array (objectives,) of the `priority` tags, which are 0 by default.
        proven_global: Whether every point is proven globally Pareto-optimal, which means that no entry of `point_gaps`
            exceeds 0.001. If false, better points may exist.
        point_gaps: Array (points,) of bounds on how much a feasible solution can beat the point in every objective at
            once, as a share of the ranges. NaN where nothing is proven.
        gap: A bound for the whole front, as a share of the ranges: for every feasible solution, some point is at most
            this much worse in every objective. NaN if nothing is proven.
        complete: Whether no non-dominated point is missing. For the front of an LP, whether no vertex is missing.
        violation: Array (points,) of each point's largest constraint violation.
        stationarity: Array (points,) of the scaled residual of each point's optimality (KKT) conditions.
        weights: Array (points, objectives) of KKT weights, which are not negative and sum to one. Point `i` is
            stationary for the weighted sum `Σ weights[i, j] * senses[j] * f[j]` of the objectives `f`. Discrete
            variables are held at their values for this.
        duals: Array (points, constraints) of the rates at which that weighted sum changes with a constraint's limit.
        reduced_costs: Array (points, variables) of the rates at which it changes with a variable's bound.
        binding: Boolean array (points, constraints) that marks the inequalities which are at a limit.
        constraint_names: The names of the columns of `duals` and `binding`.
        constraint_bounds: Array (constraints, 2) of lower and upper limits. NaN if they are unknown.
        variable_bounds: Array (variables, 2) of lower and upper bounds. NaN if they are unknown.
        discrete: Boolean array (variables,) that marks the integer, binary and Boolean variables.
        plans: Array (points,) that numbers each point's *plan*, its setting of the discrete variables, from 0 in order
            of first appearance.
        relaxed: Whether discrete variables were taken as continuous, by the option `relax_integers`.
        steps: The number of iterations that all runs of the solve took together.
        origin: A dictionary with the solve's `date`, `options` and `tags`.
        claimed_global: Whether a front from file format 1, which has no gaps, was called global because its model was
            convex.
    """

    objective_names: list[str]
    variable_names: list[str]
    constraint_names: list[str]
    senses: np.ndarray
    units: list[str]
    importance: np.ndarray
    priorities: np.ndarray
    ideal: np.ndarray
    nadir: np.ndarray
    objectives: np.ndarray
    variables: np.ndarray
    violation: np.ndarray
    stationarity: np.ndarray
    weights: np.ndarray
    duals: np.ndarray
    reduced_costs: np.ndarray
    binding: np.ndarray
    selected: int | None = None
    proven_global: bool = False
    relaxed: bool = False
    steps: int = 0
    point_gaps: np.ndarray = field(default_factory=lambda: np.empty(0))
    gap: float = math.nan
    complete: bool = False
    plans: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    discrete: np.ndarray = field(default_factory=lambda: np.empty(0, bool))
    variable_bounds: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    claimed_global: bool = False
    alternatives: Alternatives | None = None
    recorded_names: list[str] = field(default_factory=list)
    recorded: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    constraint_bounds: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    origin: dict[str, Any] = field(default_factory=dict)
    _surroundings: Surroundings = field(default_factory=Surroundings)

    def __post_init__(self) -> None:
        # Fill in the arrays that older callers leave out, or do not shorten when they take a part of the points.
        points = len(self.objectives)
        variables = len(self.variable_names)
        if len(self.point_gaps) != points:
            if len(self.point_gaps):
                self.gap = math.nan
                self.complete = False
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
        if "recorded" not in state:  # a pickle from before format 4
            known = {name: state[name] for name in state.keys() & {*files.FIELDS, "alternatives"}}
            if "point_gaps" not in state:
                known = files.from_version_1(known)
            state = state | vars(Front(**known))
        vars(self).update(state)

    def __repr__(self) -> str:
        return text.as_text(self)

    def _repr_html_(self) -> str:
        return text.as_html(self)

    def best(self, name: Any) -> int:
        """Returns the index of the point that is best in one objective.

        Among tied points, it takes their compromise.

        Args:
            name: The objective, as a Pyomo component or by its name.

        Raises:
            ValueError: If the front has no such objective, or is empty.
        """
        column = self._column(name)
        return choosing.best(self._scaled(), self.importance, column, self.ideal[column], self.nadir[column])

    def compromise(self) -> int:
        """Returns the index of the most balanced point, which is the one that a solve selects by default.

        Each objective is scaled from 0 at its ideal to 1 at its nadir, and multiplied by its `importance`. The
        compromise is the point whose largest such value is least. Ties go to the least sum of those values.

        Raises:
            ValueError: If the front is empty.
        """
        return 0 if len(self) == 1 else choosing.compromise(self._scaled(), self.importance)

    def knee(self) -> int:
        """Returns the index of the point at which the front bulges furthest towards the ideal.

        That point has the least sum of the objectives, each scaled from 0 at its ideal to 1 at its nadir. A straight or
        concave front has no knee, and gives its `compromise`.

        Raises:
            ValueError: If the front is empty.
        """
        return 0 if len(self) == 1 else choosing.knee(self._scaled(), self.importance)

    def closest(self, aspirations: Mapping[Any, float]) -> int:
        """Returns the index of the point that is nearest to the given values.

        The distance is the largest difference in a named objective, as a share of that objective's range. The point may
        be better or worse than the values; use `where` for limits that must hold.

        Args:
            aspirations: The wanted values of one or more objectives, such as `{"cost": 100}`.

        Raises:
            ValueError: If an objective is unknown, a value is not a finite number, or the front is empty.
        """
        if not isinstance(aspirations, Mapping) or not aspirations:
            raise ValueError(f"closest() takes {{name: value}} for one or more of {listing(self.objective_names)}.")
        columns, values = self._named_values(aspirations)
        wanted = choosing.scale(values, self.ideal[columns], self.nadir[columns])
        return choosing.closest(self._scaled(), self.importance, columns, wanted)

    def priced(self, prices: Mapping[Any, float]) -> int:
        """Returns the index of the point with the least total of price times objective.

        A maximised objective counts as income. Among tied points, it takes their compromise.

        Args:
            prices: The price of one unit of each objective, such as `{"cost": 1, "co2": 80}`. An objective that is left
                out has the price 0.

        Raises:
            ValueError: If an objective is unknown, a price is negative, all prices are 0, or the front is empty.
        """
        if not isinstance(prices, Mapping) or not prices:
            raise ValueError(f"priced() takes {{name: price}} for one or more of {listing(self.objective_names)}.")
        columns, values = self._named_values(prices)
        if (values < 0).any() or not values.any():
            raise ValueError(
                f"Prices must not be negative, nor all 0, but they are {listing([f'{value:g}' for value in values])}. "
                "A maximised objective counts as income with a positive price."
            )
        scaled = self._scaled()
        terms = (self.objectives * self.senses)[:, columns] * values
        totals = terms.sum(axis=1)
        rounding = len(columns) * np.finfo(float).eps * np.abs(terms).sum(axis=1)
        tied = np.flatnonzero(totals - rounding <= (totals + rounding).min())
        return int(tied[choosing.compromise(scaled[tied], self.importance)])

    def where(self, limits: Mapping[Any, float]) -> "Front":
        """Returns the part of the front that meets the given limits.

        Args:
            limits: The worst acceptable value of any of the objectives, such as `{"co2": 50}`. It is an upper limit on
                a minimised objective, and a lower limit on a maximised one.

        Returns:
            A new `Front`, which may be empty. Its points are numbered from 0 again, and its `point_gaps` are shares of
                its own ranges. If points were left out, its `gap` is NaN.

        Raises:
            ValueError: If an objective is unknown, or a value is not a finite number.
        """
        if not isinstance(limits, Mapping):
            raise ValueError(f"where() takes {{name: value}} for any of {listing(self.objective_names)}.")
        columns, values = self._named_values(limits)
        excess = (self.objectives[:, columns] - values) * self.senses[columns]
        return combining.subset(self, np.flatnonzero((excess <= 0).all(axis=1)))

    def merge(self, other: "Front") -> "Front":
        """Returns the non-dominated points of this front and another, as a new `Front`.

        Use it to add a close-up of one part to a rough front. The result claims only the gaps that still hold for it.

        Args:
            other: A front of the same model.

        Raises:
            ValueError: If the two fronts are not of the same model.
        """
        return combining.merged(self, other)

    def tradeoffs(self, i: int) -> np.ndarray:
        """Returns the rates at which the objectives can be exchanged for each other at one point.

        Args:
            i: The index of the point.

        Returns:
            An array (objectives, objectives), in the model's own signs and units. Entry `[a, b]` is the change in
                objective `a` per unit of change in objective `b`, as `b` improves and no objective but `a` gets worse.
                It is infinite where `b` cannot improve at the cost of `a`, and NaN where the rate is not known. If all
                variables are discrete, it is the rate of the step to the next point.

        Raises:
            IndexError: If there is no point `i`.
        """
        return rates.tradeoffs(self, self._point(i))

    def hypervolume(self, reference: Sequence[float] | np.ndarray | Mapping[Any, float] | None = None) -> float:
        """Returns the volume of objective space that the front dominates, up to a reference point.

        A larger volume means a better front, if the reference is the same; `compare` sees to that. With many points in
        five or more objectives, the result is an approximation and a warning says so.

        Args:
            reference: A value for each objective in the model's own signs and units, as a sequence or as a dictionary
                by name. The default lies a tenth of each range beyond the nadir, or one unit beyond it for an objective
                that does not vary.

        Raises:
            ValueError: If the reference does not have one finite value for each objective.
        """
        default = volume.default_reference(self.ideal, self.nadir, self.senses)
        reference_point = default if reference is None else self._reference(reference)
        return volume.hypervolume(self.objectives * self.senses, reference_point * self.senses)

    def plot(
        self,
        path: FilePath | None = None,
        *,
        region: bool = False,
        ax: "Axes | None" = None,
        label: str | None = None,
        y: Any = None,
    ) -> "Figure":
        """Draws the front with Matplotlib, and marks the selected point.

        Two objectives are drawn in the plane, three in space, and more as parallel coordinates.

        Args:
            path: A file to save the picture to, in the format of its suffix, such as `.png`, `.svg` or `.pdf`. Without
                a path, a notebook or `pyplot.show()` displays the picture.
            region: Whether to shade the region in which the true front of two objectives is proven to lie.
            ax: Matplotlib axes to draw into, in place of a new figure.
            label: The name of this front in the legend.
            y: A variable or a recorded quantity, or its name. Its members are then drawn against the first objective.

        Returns:
            The Matplotlib figure.

        Raises:
            ValueError: If the front is empty, or the suffix is not that of a picture.
        """
        from pyomo_mal.front import plots

        self._require_points()
        return plots.plot(self, path, region, ax, label, y)

    def to_html(self, path: FilePath, *, region: bool = False) -> None:
        """Writes an interactive report, in which each point can be inspected, as one self-contained web page.

        Args:
            path: The file to write, such as `front.html`.
            region: Whether the page opens with the region shown in which the true front is proven to lie.

        Raises:
            ValueError: If the front is empty, or the suffix is that of another format.
        """
        from pyomo_mal.front import report

        self._require_points()
        files.check_suffix(path, "html")
        report.write_report(self, path, region=region)

    def save(self, path: FilePath) -> None:
        """Writes the front to a file, from which `Front.read` restores it exactly.

        The file is a zip archive of JSON and NumPy arrays. It holds no pickle, and later releases can read it.

        Args:
            path: The file to write, such as `front.mal`.

        Raises:
            ValueError: If the suffix is that of another format, such as `.csv`.
        """
        files.check_suffix(path, "front")
        files.save(self, path)

    @classmethod
    def read(cls, path: FilePath) -> "Front":
        """Returns the front that `save` wrote to a file.

        Args:
            path: The file to read.

        Raises:
            ValueError: If the file is damaged, holds no front, or is in the format of a newer release.
        """
        fields, alternatives = files.read_fields(path)
        front = cls(**fields)
        front.alternatives = Alternatives.of(front, **alternatives) if alternatives else None
        return front

    def _scaled(self) -> np.ndarray:
        """Returns the objectives scaled from 0 at the ideal to 1 at the nadir."""
        self._require_points()
        return choosing.scale(self.objectives, self.ideal, self.nadir)

    def _column(self, objective: Any) -> int:
        """Returns the column of an objective that is given as a component or by name."""
        name = str(getattr(objective, "name", objective))
        if name in self.objective_names:
            return self.objective_names.index(name)
        nearest = difflib.get_close_matches(name, self.objective_names, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(f"The front has no objective {name!r}.{hint} It has {listing(self.objective_names)}.")

    def _named_values(self, by_name: Mapping[Any, Any]) -> tuple[list[int], np.ndarray]:
        """Returns the columns and the numbers of `{objective: value}`."""
        columns = [self._column(name) for name in by_name]
        values = [_finite(value, self.objective_names[j]) for j, value in zip(columns, by_name.values(), strict=True)]
        return columns, np.array(values)

    def _reference(self, reference: Any) -> np.ndarray:
        """Returns the user's reference point as an array in the order of the objectives."""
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
