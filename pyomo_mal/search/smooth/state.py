"""`Search`, the state that the smooth stages share, and the functions that make starts from solved points."""

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, Jobs
from pyomo_mal.engine.methods import method_of
from pyomo_mal.engine.scaling import Scales, enlarged, middle, objective_sizes, rescaled
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points, Status
from pyomo_mal.running.runner import in_order
from pyomo_mal.running.session import Session
from pyomo_mal.search.archive import AUGMENTATION, Ranges
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.smooth.extremes import Extremes
from pyomo_mal.search.smooth.reduced_runner import runner_for
from pyomo_mal.search.starts import Starts

FAR_AWAY = 1e3  # ranges: with its reference so far off, an objective takes no part in the max
_SMALL_SIZE = 400  # up to this `Runner.size` a batch costs little more than one run
_FLAT_WEIGHT = 0.01  # holds an objective without a range to its best value
_END_MARGIN = 1e-3  # of a range: at its very end a back-transform may have no slope, or an infinite one
_MOST_USER_SCALING = 1e3  # an objective's `scaling_factor` is followed as far as this factor from the size of its terms
_RUN_REACH = 10.0  # sizes: a run does not see what a variable would gain by going farther
Table = np.ndarray | float  # anything that broadcasts to (jobs, objectives)


def blend(points: Points, rows: np.ndarray, shares: np.ndarray, span: np.ndarray) -> Starts:
    """Returns warm starts between solved points: start i mixes the points `rows[i]` in the proportions `shares[i]`."""

    def mixed(table: np.ndarray, proportions: np.ndarray) -> np.ndarray:
        return np.einsum("ik,ikj->ij", proportions, table[rows])

    multiplier_shares = shares / (points.weights @ span)[rows]  # each run's multipliers have a scale of their own
    return Starts(
        x=mixed(points.x, shares),
        y=mixed(points.y, multiplier_shares),
        weights=mixed(points.weights, multiplier_shares),
        barrier=np.zeros(len(rows)),
    )


def resumed(points: Points, barrier: float = 0.0) -> Starts:
    """Returns warm starts at these points, with their multipliers."""
    return Starts(points.x, points.y, points.weights, np.full(len(points), barrier))


def first_guess(problem: Problem, scales: Scales) -> np.ndarray:
    """Returns the user's start within the bounds, with a central value for each variable that has none."""
    guess = np.where(np.isnan(problem.start), middle(problem, scales.variable), problem.start)
    completed = problem.completed(np.clip(guess, problem.lower, problem.upper)[None])[0]
    return np.where(np.isfinite(completed), completed, guess)


class Search:
    """The engine's runner together with the archive. `jobs` and `rays` describe runs, and `solve` makes them."""

    def __init__(self, driver: Driver, problem: Problem | None = None) -> None:
        """Takes the driver's problem, or a copy of it that differs only in its start."""
        problem = problem or driver.problem
        self.problem = problem
        self._driver = driver
        self.archive = driver.archive
        self.gate = driver.gate
        self.session = driver.session
        self.options = driver.options
        self.extremes = Extremes(driver)
        self.random = np.random.default_rng(self.options.seed)
        self.runner = runner_for(problem, self.session)
        self.is_small = self.runner.size <= _SMALL_SIZE
        self.max_steps = self.options.max_iterations or method_of(self.options).max_steps
        self.apart = self.options.apart  # of the ranges: nearer points are duplicates
        self.guess = first_guess(problem, self.scales)
        self.unsolved_ends: list[int] = []  # objectives whose best value was not found
        self.unsolved = np.empty((0, problem.objectives))  # values on the front near which no run converged

        sizes = objective_sizes(problem, self.scales.variable, self.guess)
        given = problem.given_row_scale[: problem.objectives]
        given = np.clip(given, sizes / _MOST_USER_SCALING, sizes * _MOST_USER_SCALING)
        self.archive.augmentation = np.full(problem.objectives, AUGMENTATION)
        self.archive.resize(np.where(np.isnan(given), sizes, given))

    @property
    def scales(self) -> Scales:
        return self.runner.scales

    @classmethod
    def aside(cls, problem: Problem, session: Session) -> "Search":
        """Returns a search of an auxiliary problem, whose points are not shown to the user."""
        return cls(Driver(problem, session, is_aside=True))

    @property
    def units(self) -> np.ndarray:
        """What the KKT check measures the transformed objectives against."""
        return self.archive.units

    def resize_for(self, points: Points, units: np.ndarray, may_grow: bool = True) -> bool:
        """Takes the scales from points that failed the KKT check. Returns whether a variable has much farther to go.

        With `may_grow`, such a variable gets a larger size.
        """
        scales = rescaled(self.problem, self.scales, points.x)
        has_far_to_go = np.zeros(self.problem.columns, bool)
        if may_grow:
            scale = (points.weights * units).sum(axis=1)
            distances = self.gate.kkt.distances_to_go(points.x, points.weights, points.y, scale, self.options.tol)
            has_far_to_go = distances > _RUN_REACH * scales.variable
        if has_far_to_go.any():
            scales = enlarged(self.problem, scales, has_far_to_go, points.x)
        self.runner.rescale(scales)
        return bool(has_far_to_go.any())

    def best_in_all(self) -> np.ndarray:
        """Returns, as an array of one, the archive's row that stands for a front without conflict."""
        return self.archive.transformed_ranges.scaled(self.archive.points.transformed).sum(axis=1).argmin(keepdims=True)

    def distinct(self, coarseness: float = 1.0) -> np.ndarray:
        """Returns the archive's rows without duplicates: one for each cell of width `coarseness` times `apart`."""
        cells = np.round(self.archive.scaled / (coarseness * self.apart))
        return np.sort(np.unique(cells, axis=0, return_index=True)[1])

    def fresh(self, x: np.ndarray, barrier: float = COLD_BARRIER) -> Starts:
        """Returns starts at x without multipliers."""
        count = len(x)
        unit = self.archive.transformed_ranges.span if len(self.archive) else self.archive.sizes
        y = np.zeros((count, self.problem.constraints))
        return Starts(x, y, np.tile(1 / unit, (count, 1)), np.full(count, barrier))

    def jobs(
        self,
        starts: Starts,
        reference: Table,
        unit: Table,
        augmentation: Table,
        aim: float = 1.0,
        step_limit: int | None = None,
    ) -> Jobs:
        """Returns one job for each start; see `Jobs`. An `augmentation` that sums to one gives a weighted sum."""
        count = len(starts)
        zeros = np.zeros(starts.weights.shape)
        return Jobs(
            x=starts.x,
            y=starts.y,
            weights=starts.weights,
            reference=zeros + reference,
            unit=zeros + unit,
            augmentation=zeros + augmentation,
            barrier=starts.barrier,
            aim=np.full(count, min(aim, self.options.tol)),
            step_limit=np.full(count, min(step_limit or self.max_steps, self.max_steps)),
            spare=np.zeros(count, bool),
        )

    def rays(self, starts: Starts, targets: np.ndarray, step_limit: int | None = None, slant: Table = 1.0) -> Jobs:
        """Returns jobs that look for the front along the diagonal through each target, or in the direction `slant`.

        Targets are shares of the archive's ranges. This is the scalarisation of Pascoletti and Serafini (1984).
        """
        ranges = self.archive.ranges
        transformed = self.archive.transformed_ranges
        reference = ranges.ideal + targets * ranges.span
        unit = np.tile(ranges.span, (len(targets), 1))
        for j, back_transform in enumerate(self.problem.back_transforms):
            if back_transform.layers and ranges.varies[j]:
                # The ray is carried over to the transformed objective by the back-transform's tangent at the target.
                touch = ranges.ideal[j] + np.clip(targets[:, j], _END_MARGIN, 1 - _END_MARGIN) * ranges.span[j]
                at = back_transform.inverse(touch)
                slope = back_transform.slope(at)
                reference[:, j] = at + (reference[:, j] - touch) / slope
                unit[:, j] = ranges.span[j] / slope
        # An objective without a range takes no part in the max, and is held to its best by its augmentation.
        reference = np.where(ranges.varies, reference, transformed.ideal + FAR_AWAY * transformed.span)
        unit = np.where(ranges.varies, unit * slant, transformed.span)
        augmentation = np.where(ranges.varies, self.archive.augmentation, _FLAT_WEIGHT)
        return self.jobs(starts, reference, unit, augmentation, step_limit=step_limit)

    def solve(self, jobs: Jobs) -> Points:
        """Runs the jobs, offers their points to the archive, and returns one point for each job.

        A point that the gate rejects is not `solved`.
        """
        batches = []
        for rows, found in self.runner.batches(jobs, self._show):
            points, holds = self.extremes.offer(found)
            points.status = np.where(found.solved & ~holds, Status.STALLED, found.status)
            batches.append((rows, points))
            self._driver.report()
        return in_order(batches)

    def _show(self, points: Points) -> None:
        """Offers and reports points that are ready before the rest of their batch."""
        self._driver.offer(points)
        self._driver.report()

    def scaled(self, transformed: np.ndarray, ranges: Ranges) -> np.ndarray:
        """Returns transformed values as shares of these original ranges, and zero where there is no range."""
        return ranges.scaled(self.problem.original_objectives(transformed)) * ranges.varies
