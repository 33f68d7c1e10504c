"""Second opinions on a plan's continuous part: the judge's, and that of the whole search for continuous models."""

from copy import copy
from dataclasses import replace

import numpy as np

from pyomo_mal.monitor import Monitor
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.gaps import PROVEN, corners_of
from pyomo_mal.proof.judge import Judge
from pyomo_mal.records.diagnosis import Infeasible, Undefined
from pyomo_mal.records.points import Points
from pyomo_mal.running.runner import Session
from pyomo_mal.search.boxes.known.frame import FAR
from pyomo_mal.search.boxes.known.pool import Pool
from pyomo_mal.search.boxes.planner import Planner
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.evidence import judged_units
from pyomo_mal.search.found import Found
from pyomo_mal.search.smooth.strategy import SmoothSearch
from pyomo_mal.subsolvers.plans import checked, continuous_columns
from pyomo_mal.subsolvers.protocol import Answer

_MOST_PLANS = 12  # that get a search of their own
_POINTS_PER_REJECTION = 8
_HOLE = 10 * PROVEN  # a gap that the tolerances of the subproblems do not explain


def with_plan(problem: Problem, x: np.ndarray) -> Problem:
    """The continuous model that is left when the integers have their values in x, which is also its start."""
    lower, upper, held = problem.lower.copy(), problem.upper.copy(), copy(problem)  # with its derivatives
    lower[problem.integers] = upper[problem.integers] = x[problem.integers]
    vars(held).update(lower=lower, upper=upper, integers=problem.integers[:0])
    return held


def errors_of(pool: Pool, rows: np.ndarray, tol: float) -> np.ndarray:
    """By how much the judge finds that each point's plan may still gain, in shares of the ranges."""
    ranges = np.ptp(pool.values, axis=0)
    units, errors = judged_units(pool.values.min(axis=0), ranges, ranges > 0), np.empty(len(rows))
    for plan in np.unique(pool.plans[rows]):
        own = pool.plans[rows] == plan
        points = pool.points[rows[own]]
        judge, scale = Judge(with_plan(pool.problem, points.x[0])), points.weights @ units
        errors[own] = judge.assess(points.x, points.weights, points.y, scale, tol).error / scale
    return errors


def front_of_plan(problem: Problem, x: np.ndarray, session: Session, count: int) -> Points:
    """Points of one plan, with all the care that continuous models get. Raises `Unbounded` on their evidence."""
    q = problem.objectives
    options = replace(session.options, points=count, all_points=False, gap=None, checkpoint=None, warmstart=None)
    inner = Session(options, Monitor(), session.deadline)
    none = np.zeros(q)
    search = SmoothSearch(with_plan(problem, x), inner, Choice("best", none + 1, none, none, none, none))
    try:
        search.run()
    except (Infeasible, Undefined):
        return Points.none(problem.columns, problem.constraints, q)
    finally:
        session.steps += inner.steps
    return checked(problem, search.result().points, options.feasibility_tol)


class Review:
    def __init__(self, planner: Planner, session: Session, proves: bool) -> None:
        self._planner, self._session, self._proves = planner, session, proves
        self._errors: dict[bytes, float] = {}  # by a point's values
        self._searched: set[tuple[bytes, int]] = set()  # plans, and how many of their points were sought
        self._dropped = planner.pool.values[:0]

    def _search_plan(self, x: np.ndarray, count: int) -> None:
        planner, problem = self._planner, self._planner.pool.problem
        if (key := (x[problem.integers].tobytes(), count)) not in self._searched and len(self._searched) < _MOST_PLANS:
            self._searched.add(key)
            points = front_of_plan(problem, x, self._session, count)
            self._errors.update(dict.fromkeys(map(np.ndarray.tobytes, points.inner), 0.0))  # the judge has heard them
            planner.pool = planner.pool.added(points)

    def follow_end(self, answer: Answer) -> None:
        """A plan that the engine did not finish may hold a better end, or none."""
        if answer.doubtful is not None and continuous_columns(self._planner.pool.problem).any():
            self._search_plan(answer.doubtful, self._planner.pool.problem.objectives)

    def revises_points(self) -> bool:
        """Has the front's points judged. Those that fail, with no bound to vouch for them, give way to better ones."""
        planner, tol = self._planner, self._session.options.tol
        pool = planner.pool
        keys = list(map(np.ndarray.tobytes, pool.points.inner))
        rows = np.array([row for row in np.flatnonzero(pool.taken) if keys[row] not in self._errors], int)
        errors = errors_of(pool, rows, tol)
        self._errors.update(zip([keys[row] for row in rows], errors.tolist(), strict=True))
        rejected = rows[~(errors <= tol)]
        if self._proves or not len(rejected):
            return False
        self._dropped = np.vstack([self._dropped, pool.values[rejected]])
        planner.forget(rejected)
        for row in rejected:
            count = _POINTS_PER_REJECTION * int((pool.plans[rejected] == pool.plans[row]).sum())
            self._search_plan(pool.points.x[row], max(count, pool.problem.objectives))
        return True

    def annotated(self, found: Found) -> Found:
        """With the judge's errors, and with what was left unsolved."""
        planner, pool, points = self._planner, self._planner.pool, found.points
        if not len(pool):
            return found
        own = points.stationarity / (points.weights @ pool.frame.inner_span)
        points.stationarity = np.array(
            [self._errors.get(y.tobytes(), e) for y, e in zip(points.inner, own, strict=True)]
        )
        dropped = pool.frame.scaled(self._dropped)
        missed = (pool.scaled - dropped[:, None]).max(axis=2).min(axis=1) > max(PROVEN, 2 / len(points))
        allowed = max(PROVEN, self._session.options.gap or 0.0)
        ends = np.flatnonzero(~(planner.end_depths() <= allowed)).tolist()
        unsolved = np.vstack([self._dropped[missed], self._hole(found)])
        return replace(found, unsolved_ends=ends, unsolved=pool.problem.outer_values(unsolved))

    def _hole(self, found: Found) -> np.ndarray:
        """The corner of a deep box, though there was room for more points: a plan was seen there, but gave none."""
        options, pool, values = self._session.options, self._planner.pool, found.points.inner
        has_hole = options.gap is None and len(values) < options.points and found.gap > _HOLE and len(pool) > 1
        if not has_hole or (corners := corners_of(values)) is None:
            return values[:0]
        depths = self._planner.exclusions.depths(corners.clip(max=FAR), pool.frame)
        return np.minimum(corners[[depths.argmax()]], values.max(axis=0))
