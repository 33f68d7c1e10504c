"""What the stages of the search share, and the two kinds of job that they ask for."""

import numpy as np

from pyomo_mal.engine.batch import COLD_BARRIER, Jobs
from pyomo_mal.engine.methods import method_of
from pyomo_mal.engine.scaling import Scales, enlarged, middle, objective_sizes, rescaled
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points, Status
from pyomo_mal.running.runner import Session, in_order
from pyomo_mal.search.archive import AUGMENTATION, Ranges
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.smooth.extremes import Extremes
from pyomo_mal.search.smooth.reduced_runner import runner_for
from pyomo_mal.search.starts import Starts

FAR_AWAY = 1e3  # ranges: with its reference so far off, an objective takes no part in the max
_SMALL = 400  # up to this size a batch costs little more than one run
_FLAT_WEIGHT = 0.01  # holds an objective without a range to its best
_OFF_END = 1e-3  # of a range: at its very end a peeled function may have no slope, or an infinite one
_TRUSTED = 1e3  # an objective's `scaling_factor` is followed as far as this factor from the size of its terms
_OUT_OF_SIGHT = 10.0  # sizes: a run does not see what a variable would gain by going farther
Table = np.ndarray | float  # anything that broadcasts to (jobs, objectives)


def blend(points: Points, numbers: np.ndarray, shares: np.ndarray, span: np.ndarray) -> Starts:
    """Warm starts between solved points: row i mixes the points `numbers[i]` in the proportions `shares[i]`."""
    multiplier_shares = shares / (points.weights @ span)[numbers]
    x, y, weights = (
        np.einsum("ik,ikj->ij", mix, table[numbers])
        for mix, table in ((shares, points.x), (multiplier_shares, points.y), (multiplier_shares, points.weights))
    )
    return Starts(x, y, weights, np.zeros(len(x)))


def resumed(points: Points, barrier: float = 0.0) -> Starts:
    return Starts(points.x, points.y, points.weights, np.full(len(points), barrier))


def first_guess(problem: Problem, scales: Scales) -> np.ndarray:
    guess = np.where(np.isnan(problem.start), middle(problem, scales.variable), problem.start)
    completed = problem.completed(np.clip(guess, problem.lower, problem.upper)[None])[0]
    return np.where(np.isfinite(completed), completed, guess)


class Search:
    """The engine, aimed by the archive's ranges. Its stages start each run from points of the archive."""

    def __init__(self, driver: Driver, problem: Problem | None = None) -> None:
        """`problem` is the driver's, but for its start."""
        self._driver, self.archive, self.gate, self.extremes = driver, driver.archive, driver.gate, Extremes(driver)
        self.session, self.options = driver.session, driver.options
        self.problem = problem = problem or driver.problem
        self.random = np.random.default_rng(self.options.seed)
        self.runner = runner_for(problem, self.session)
        self.is_small = self.runner.size <= _SMALL
        self.max_steps = self.options.max_iterations or method_of(self.options).max_steps
        self.apart = self.options.apart
        self.guess = first_guess(problem, self.scales)
        sizes = objective_sizes(problem, self.scales.variable, self.guess)
        given = np.clip(problem.given_row_scale[: problem.objectives], sizes / _TRUSTED, sizes * _TRUSTED)
        self.archive.augmentation = np.full(problem.objectives, AUGMENTATION)
        self.archive.resize(np.where(np.isnan(given), sizes, given))
        self.unsolved_ends: list[int] = []  # objectives whose best value was not found
        self.unsolved = np.empty((0, problem.objectives))  # places on the front where no run converged

    @property
    def scales(self) -> Scales:
        return self.runner.scales

    @classmethod
    def aside(cls, problem: Problem, session: Session) -> "Search":
        """Of a problem of our own making, whose points are not the user's."""
        return cls(Driver(problem, session, is_aside=True))

    @property
    def units(self) -> np.ndarray:
        """What the judge measures the solver's objectives against."""
        return self.archive.units

    def resize_for(self, points: Points, units: np.ndarray, may_grow: bool = True) -> bool:
        """Take the sizes from points that the judge has rejected. True if a variable has much farther to go."""
        scales, far = rescaled(self.problem, self.scales, points.x), np.zeros(self.problem.columns, bool)
        if may_grow:
            scale = (points.weights * units).sum(axis=1)
            ways = self.gate.kkt.distances_to_go(points.x, points.weights, points.y, scale, self.options.tol)
            far = ways > _OUT_OF_SIGHT * scales.variable
        self.runner.rescale(enlarged(self.problem, scales, far, points.x) if far.any() else scales)
        return bool(far.any())

    def best_in_all(self) -> np.ndarray:
        """The place of the archive's point that stands for a front without conflict."""
        return self.archive.transformed_ranges.scaled(self.archive.points.transformed).sum(axis=1).argmin(keepdims=True)

    def distinct(self) -> np.ndarray:
        """The places of the archive's points, without twins."""
        return np.sort(np.unique(np.round(self.archive.scaled / self.apart), axis=0, return_index=True)[1])

    def fresh(self, x: np.ndarray, barrier: float = COLD_BARRIER) -> Starts:
        count, unit = len(x), self.archive.transformed_ranges.span if len(self.archive) else self.archive.sizes
        return Starts(
            x, np.zeros((count, self.problem.constraints)), np.tile(1 / unit, (count, 1)), np.full(count, barrier)
        )

    def jobs(
        self,
        starts: Starts,
        reference: Table,
        unit: Table,
        augmentation: Table,
        aim: float = 1.0,
        step_limit: int | None = None,
    ) -> Jobs:
        """With one job for each start. `reference`, `unit` and `floor` may be the same for all."""
        count = len(starts)
        reference, unit, augmentation = (
            np.zeros(starts.weights.shape) + table for table in (reference, unit, augmentation)
        )
        aims = np.full(count, min(aim, self.options.tol))
        step_limits, spare = np.full(count, min(step_limit or self.max_steps, self.max_steps)), np.zeros(count, bool)
        return Jobs(
            starts.x, starts.y, starts.weights, reference, unit, augmentation, starts.barrier, aims, step_limits, spare
        )

    def rays(self, starts: Starts, targets: np.ndarray, step_limit: int | None = None, slant: Table = 1.0) -> Jobs:
        """Jobs that look for the front along the diagonal through each target, in the archive's ranges."""
        frame, transformed = self.archive.ranges, self.archive.transformed_ranges
        reference, unit = frame.ideal + targets * frame.span, np.tile(frame.span, (len(targets), 1))
        for j, back_transform in enumerate(self.problem.back_transforms):
            if (
                back_transform.layers and frame.varies[j]
            ):  # the ray is carried over by the tangent of the peeled function
                touch = frame.ideal[j] + np.clip(targets[:, j], _OFF_END, 1 - _OFF_END) * frame.span[j]
                at = back_transform.inverse(touch)
                slope = back_transform.slope(at)
                reference[:, j], unit[:, j] = at + (reference[:, j] - touch) / slope, frame.span[j] / slope
        # An objective without a range takes no part in the max, and is held to its best by its augmentation.
        reference = np.where(frame.varies, reference, transformed.ideal + FAR_AWAY * transformed.span)
        unit = np.where(frame.varies, unit * slant, transformed.span)
        augmentation = np.where(frame.varies, self.archive.augmentation, _FLAT_WEIGHT)
        return self.jobs(starts, reference, unit, augmentation, step_limit=step_limit)

    def solve(self, jobs: Jobs) -> Points:
        """Run the jobs and offer their points to the archive. A point that fails its check is not `solved`."""
        batches = []
        for place, found in self.runner.batches(jobs, self._show):
            points, holds = self.extremes.offer(found)
            points.status = np.where(found.solved & ~holds, Status.STALLED, found.status)
            batches.append((place, points))
            self._driver.report()
        return in_order(batches)

    def _show(self, points: Points) -> None:
        self._driver.offer(points)
        self._driver.report()

    def scaled(self, transformed: np.ndarray, frame: Ranges) -> np.ndarray:
        return frame.scaled(self.problem.original_objectives(transformed)) * frame.varies
