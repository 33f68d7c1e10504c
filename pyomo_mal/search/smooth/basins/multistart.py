"""Multistart and basin hopping, for a continuous model that is not proven convex.

`opening_jobs` gives the runs from random samples, before the front is known. After the cover, `challenge` runs from
mutations of the front's points. Neither proves anything.
"""

import numpy as np

from pyomo_mal.engine.batch import Jobs
from pyomo_mal.search.smooth.basins.challengers import (
    across_jumps,
    beyond_the_ends,
    for_the_ends,
    from_mutations,
    in_new_part,
    is_rugged,
    lag,
    winners,
)
from pyomo_mal.search.smooth.basins.opening import from_samples
from pyomo_mal.search.smooth.state import Search
from pyomo_mal.search.starts import Starts

_STARTS_PER_OBJECTIVE = 16  # and as many once more, for what lies between the ends
_START_ENTRIES = 8000  # starts × the model's size: about what the rest of a small solve costs
_TRIAL_STEPS = 30  # of a run that is only a guess
_MOST_HOPS = 60  # in one challenge, even if each still gains
_FRUITLESS_HOPS = 5  # in a row that beat nothing, after which a challenge ends
_LEAST_ACROSS_JUMPS = 4  # these runs start on the front, so they pay even where random starts do not
_STARTS_FOR_MUTATIONS = 8  # with fewer, the model has too many variables for one changed variable to matter


def default_starts(objectives: int, size: int) -> int:
    """Returns the number of random starts: fewer on a larger model, and none if some end would get none."""
    count = min(_STARTS_PER_OBJECTIVE * (1 + objectives), _START_ENTRIES // size)
    return count if count >= objectives else 0


def start_count(search: Search) -> int:
    """Returns the number of random starts for this search: none if convex, else the user's or the default."""
    if search.problem.convex:
        return 0
    if search.options.starts is not None:
        return search.options.starts
    return default_starts(search.problem.objectives, search.runner.size)


def _as_trials(search: Search, jobs: Jobs) -> Jobs:
    """Gives the jobs few steps, and lets the batch end without them. Starts that the user asked for run in full."""
    if search.options.starts is None:
        jobs.step_limit = np.minimum(jobs.step_limit, _TRIAL_STEPS)
        jobs.spare[:] = True
    return jobs


def opening_jobs(search: Search) -> Jobs | None:
    """Returns the jobs from random samples that join the first runs to the ends, if there are any."""
    count = start_count(search)
    jobs = from_samples(search, count) if count else None
    return None if jobs is None else _as_trials(search, jobs)


def challenge(search: Search) -> bool:
    """Tries to beat the front. Returns whether that gave a better point, or one far from all the others.

    Among many basins the way down takes many hops. Each starts from the latest winners, since covering the front anew
    after each would cost far more.
    """
    if search.problem.convex or search.options.starts == 0:
        return False
    archive = search.archive
    count = start_count(search)
    mutates = count >= _STARTS_FOR_MUTATIONS
    first_ranges = archive.ranges
    first_values = archive.values
    parents = archive.points.x
    fruitless = 0
    was_beaten = False
    has_many_basins = False
    for hop in range(_MOST_HOPS):
        before = archive.values
        ranges = archive.ranges
        tries = []
        if hop == 0:
            tries.append(across_jumps(search, max(count, _LEAST_ACROSS_JUMPS)))
        if mutates:
            tries.append(from_mutations(search, parents, count // 2))
        end_jobs = _to_the_ends(search, mutates) if hop == 0 else []
        found = _run(search, tries, end_jobs)
        wins = winners(ranges.scaled(before), ranges.scaled(archive.values))
        if wins.any():
            parents = archive.points.x[wins]
            fruitless = 0
            was_beaten = True
        else:
            fruitless += 1
        if mutates and not has_many_basins:
            has_many_basins = is_rugged(lag(search, archive.ranges.scaled(found))[0])
        if not has_many_basins or fruitless >= _FRUITLESS_HOPS:
            break
    if was_beaten:
        return True
    is_curve = first_ranges.varies.sum() <= 2
    is_new = in_new_part(first_ranges.scaled(first_values), first_ranges.scaled(archive.values), search.apart, is_curve)
    return bool(is_new.any())


def _to_the_ends(search: Search, mutates: bool) -> list[Jobs]:
    """Returns the jobs that try to beat the ends."""
    if not search.archive.ranges.varies.any():
        return []
    jobs = [beyond_the_ends(search)]
    if mutates:
        jobs.append(for_the_ends(search))
    return jobs


def _run(search: Search, tries: list[tuple[Starts, np.ndarray]], end_jobs: list[Jobs]) -> np.ndarray:
    """Runs each start at its target, and the `end_jobs`. Returns the original objectives where runs converged."""
    archive = search.archive
    starts = Starts.join([starts for starts, _ in tries])
    targets = np.vstack([targets for _, targets in tries])
    if archive.ranges.varies.any():
        jobs = Jobs.join([search.rays(starts, targets), *end_jobs])
    else:
        jobs = search.jobs(starts, 0.0, archive.sizes, 1 / len(archive.sizes))
    found = search.solve(_as_trials(search, jobs)) if len(jobs) else archive.points[:0]
    return search.problem.original_objectives(found.transformed[found.solved])
