"""Solves a subproblem of a smooth, continuous model by one Newton run from the last solve's point and multipliers."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.engine.scaling import Scales, first_scales, objective_sizes, rescaled
from pyomo_mal.records.points import Points
from pyomo_mal.running.kept import Places, carried
from pyomo_mal.running.runner import Runner
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.selected.subproblem import CappedSum, Shortcut, is_answer
from pyomo_mal.search.smooth.ends import NUDGE

_RUNS = "runs"  # the key of the starts in `Kept`
_STEP_LIMIT = 50  # a run that needs more is better begun anew, with all the care of a recipe
_TARGET_ERROR = 1e-10  # tight, so that each objective's value is right, and not only their sum


class _Start(NamedTuple):
    """The answer to a subproblem, kept as the start of the same subproblem in the next solve."""

    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray  # those that were asked, plus the caps' multipliers
    scales: Scales | None = None
    sizes: np.ndarray | None = None  # of the objectives


def _key(asked: CappedSum) -> tuple[int, bytes]:
    """Returns a key that is the same for subproblems that can share a start."""
    return asked.number, np.array([asked.weights > 0, asked.caps < np.inf]).tobytes()


class WarmRun(Shortcut):
    """The shortcut for smooth models. It has no start at the first solve, which therefore goes to a recipe."""

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self._starts = self._kept_starts()
        self._next_starts: dict[Any, _Start] = {}

    @staticmethod
    def suits(driver: Driver) -> bool:
        """Returns whether the model is convex, or the user asks for the local minimum next to the last one."""
        problem = driver.problem
        options = driver.options
        if len(problem.integers) or problem.is_linear or options.method != "newton":
            return False
        return problem.convex or (options.warmstart is True and options.starts == 0 and not options.needs_proof)

    def solve(self, asked: CappedSum) -> bool:
        problem = self._problem
        gate = self._driver.gate
        options = self._session.options
        start = self._starts.get(_key(asked))
        if start is None:
            return False
        x = np.clip(start.x, problem.lower, problem.upper)
        scales = start.scales or rescaled(problem, first_scales(problem), x[None])
        sizes = objective_sizes(problem, scales.variable, x) if start.sizes is None else start.sizes
        if not problem.convex:  # with the new data the last minimum may be a saddle, from which no step leads away
            x = x + NUDGE * scales.variable * np.random.default_rng(options.seed).uniform(-1, 1, len(x))
        point, is_feasible = gate.measured(self._run(asked, start._replace(x=x), scales, sizes))
        if not is_feasible[0] or not is_answer(gate, options, point, asked):
            return False
        self._driver.summary.row_sizes = scales.row
        self._next_starts[_key(asked)] = _Start(point.x[0], point.y[0], point.weights[0], scales, sizes)
        self.best = point
        return True

    def note(self, asked: CappedSum, point: Points) -> None:
        self._next_starts[_key(asked)] = _Start(point.x[0], point.y[0], point.weights[0])

    def finish(self, selected: Points) -> None:
        self._session.kept.put(_RUNS, (selected.x[0], self._next_starts))

    def _kept_starts(self) -> dict[Any, _Start]:
        """Returns the starts that the last solve has left.

        On a non-convex model they are dropped if the user has since moved the variables from the selected point.
        """
        problem = self._problem
        content, places = self._session.kept.take(_RUNS)
        if content is None:
            return {}
        selected, starts = content
        if places is not None:
            selected = carried(selected, places.columns, problem.start)
            starts = {key: self._carried(start, places) for key, start in starts.items()}
        given, found = (np.clip(x, problem.lower, problem.upper) for x in (problem.start, selected))
        is_unset = np.isnan(given)
        is_unmoved = (np.isclose(given, found) | is_unset).all() and not is_unset.all()
        return starts if problem.convex or is_unmoved else {}

    def _carried(self, start: _Start, places: Places) -> _Start:
        """Returns the start in the present columns and rows. A new column gets the user's value and the median size."""
        problem = self._problem
        x = np.clip(carried(start.x, places.columns, np.nan_to_num(problem.start)), problem.lower, problem.upper)
        moved = _Start(x, carried(start.y, places.rows, 0.0), start.weights)
        if start.scales is None or not len(start.scales.variable):
            return moved
        sizes = start.scales.variable
        scales = replace(start.scales, variable=carried(sizes, places.columns, np.median(sizes)))
        return moved._replace(scales=rescaled(problem, scales, x[None]), sizes=start.sizes)

    def _run(self, asked: CappedSum, start: _Start, scales: Scales, sizes: np.ndarray) -> Points:
        """Runs the engine once, with the caps as constraints. Returns its last point, not yet checked."""
        options = self._session.options
        capped = asked.caps < np.inf
        runner = Runner(self._problem.with_caps(asked.caps), scales.extended(np.empty(0), sizes[capped]), self._session)
        y = np.append(start.y, np.maximum(start.weights - asked.weights, 0.0)[capped])
        total = asked.weights @ sizes
        jobs = Jobs(
            x=start.x[None],
            y=y[None],
            weights=asked.weights[None],
            reference=np.zeros((1, len(sizes))),
            unit=sizes[None],
            augmentation=(asked.weights * sizes / total)[None],
            barrier=np.zeros(1),
            aim=np.array([min(_TARGET_ERROR, options.tol)]),
            step_limit=np.array([min(_STEP_LIMIT, options.max_iterations or _STEP_LIMIT)]),
            spare=np.ones(1, bool),
        )
        point = runner.solve(jobs)
        point.y = total * point.y
        point.weights = total * point.weights
        point.stationarity = total * point.stationarity
        return point.without_caps(asked.caps)
