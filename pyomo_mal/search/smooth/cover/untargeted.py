"""The search above the paper's method, which has no targets: where a run starts decides where it lands."""

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.records.diagnosis import Infeasible, Undefined
from pyomo_mal.records.points import Points
from pyomo_mal.search.smooth.infeasibility import least_violation
from pyomo_mal.search.smooth.sampling import affordable, evaluated, latin_hypercube
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.search.spacing import farthest_first, filled_up, neighbours

_ROUNDS = 8
_USUAL_STARTS = 20  # fewer random starts often all land on one part of a front
_FEWEST_STARTS = 4
_LEAST_STEPS = 300  # for a later round, however quick the first one was
_CANDIDATES = 10  # for each start between points, since most are dominated or lie beside a point
_BEHIND = 0.05  # of the ranges: from farther behind the front a run lands anywhere
_COMPARED = 200  # points of the front that a candidate is held against
_FAR_FROM_FEASIBLE = 1e-2  # a violation that the first multipliers would have removed
_SETTLED = 0.02  # a round that moves the ranges by less has found the ends


def later_budget(found: Points) -> int:
    """The slowest run of a batch sets its time, so later runs get twice the steps that a usual one took."""
    return max(_LEAST_STEPS, 2 * int(np.median(found.steps[found.solved])))


def _jobs(search: Search, x: np.ndarray, budget: int | None) -> Jobs:
    # The paper's tolerance is in the model's units, so in tiny units every point would meet it.
    return search.jobs(search.fresh(x), 0.0, np.minimum(search.archive.sizes, 1.0), 0.0, budget=budget)


def _between(search: Search, count: int) -> np.ndarray:
    """Starts on lines through two points of the front, where it is most thinly covered or has not yet reached."""
    archive, problem = search.archive, search.problem
    first, second = search.random.integers(len(archive), size=(2, _CANDIDATES * count))
    share = search.random.uniform(-1, 2, (len(first), 1))  # as far beyond either point as they are apart
    x = share * archive.points.x[first] + (1 - share) * archive.points.x[second]
    samples = evaluated(search, np.clip(x, problem.lower, problem.upper))
    places = search.scaled(samples.inner, archive.frame)
    near = np.flatnonzero((places[:, None] - archive.scaled[:_COMPARED]).min(axis=2).max(axis=1) < _BEHIND)
    distance = neighbours(places[near], archive.scaled, 1)[0][:, 0]
    return samples.x[near[farthest_first(places[near], count, distance, search.apart)]]


def _random_starts(search: Search) -> int:
    if search.options.starts is not None:
        return search.options.starts
    return min(max(search.options.points, _USUAL_STARTS), max(affordable(search) // _FEWEST_STARTS, _FEWEST_STARTS))


def _refuse_if_infeasible(search: Search) -> None:
    """The paper's method cannot tell an infeasible model from a slow run, so the default one looks into that."""
    x, infeasible = least_violation(search, search.guess[None])
    if infeasible:
        raise Infeasible(x, search.problem.convex)


def _seems_infeasible(search: Search, x: np.ndarray) -> bool:
    """On an infeasible model every run takes all its steps, so a short trial goes first unless a start is feasible."""
    samples = evaluated(search, x)
    if not len(samples) or not samples.infeasibility.all():
        return False
    trial = search.runner.solve(_jobs(search, samples.x[:_FEWEST_STARTS], _LEAST_STEPS))
    return not (trial.violation < _FAR_FROM_FEASIBLE).any()


def scatter(search: Search) -> None:
    """Run from the user's start and from random ones, then from between the points found, until there are enough."""
    wanted, archive, count = search.options.points, search.archive, _random_starts(search)
    x, budget = np.vstack([search.guess, latin_hypercube(search, count)]), None
    if looked_into := _seems_infeasible(search, x):
        _refuse_if_infeasible(search)
    for round_number in range(_ROUNDS):
        starts, before = evaluated(search, x).x, archive.frame if len(archive) else None
        if len(starts):
            found = search.solve(_jobs(search, starts, budget))
            if found.solved.any() and search.options.max_iterations is None:
                budget = later_budget(found)
        elif not round_number:
            raise Undefined(search.problem.functions.undefined_rows(x))
        if not len(archive) and not round_number and not looked_into:
            _refuse_if_infeasible(search)
        have = len(filled_up(archive.scaled, [], wanted, search.apart)) if len(archive) else 0
        settled = before is not None and have >= wanted and archive.frame.is_near(before, _SETTLED)
        if settled or not count or (have and search.problem.objectives == 1) or (not have and round_number):
            return
        missing = max(wanted - have, wanted // 2, _FEWEST_STARTS)
        x = _between(search, missing) if have > 1 else latin_hypercube(search, count)
