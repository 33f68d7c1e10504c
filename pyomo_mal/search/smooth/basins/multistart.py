"""The global search on a model that is not provably convex: how much of it there is, before and after the cover."""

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

_STARTS = 16  # for each objective, and once more for what lies between them
_START_ENTRIES = 8000  # starts × the model's size: about what the rest of a small solve costs
_STEPS = 30
_HOPS = 60
_PATIENCE = 5  # hops in a row that beat nothing
_LEAST_ACROSS_JUMPS = 4  # these start on the front, so they pay even where random starts do not
_STARTS_FOR_MUTATIONS = 8  # with fewer, the model has too many variables for one changed variable to matter


def default_starts(objectives: int, size: int) -> int:
    """Fewer as each one costs more, and none once they would not reach every end."""
    count = min(_STARTS * (1 + objectives), _START_ENTRIES // size)
    return count if count >= objectives else 0


def start_count(search: Search) -> int:
    if search.problem.convex:
        return 0
    if search.options.starts is not None:
        return search.options.starts
    return default_starts(search.problem.objectives, search.runner.size)


def _as_tries(search: Search, jobs: Jobs) -> Jobs:
    """Starts that the user asked for run to their end. Ours are only guesses, and get little time."""
    if search.options.starts is None:
        jobs.step_limit, jobs.spare[:] = np.minimum(jobs.step_limit, _STEPS), True
    return jobs


def opening_jobs(search: Search) -> Jobs | None:
    """The runs that go beside the first ones to the ends."""
    jobs = from_samples(search, count) if (count := start_count(search)) else None
    return None if jobs is None else _as_tries(search, jobs)


def challenge(search: Search) -> bool:
    """Try to beat the front. True if that gave a better point, or one far from all the others.

    Among many basins the way down takes many hops. They follow one another from the latest winners, since covering
    the front anew after each would cost far more.
    """
    count, archive = start_count(search), search.archive
    if search.problem.convex or search.options.starts == 0:
        return False
    frame, first = archive.ranges, archive.values
    parents, tries = archive.points.x, [across_jumps(search, max(count, _LEAST_ACROSS_JUMPS))]
    mutates, misses, was_beaten, rugged = count >= _STARTS_FOR_MUTATIONS, 0, False, False
    for hop in range(_HOPS):
        before, ranges = archive.values, archive.ranges
        if mutates:
            tries.append(from_mutations(search, parents, count // 2))
        found = _try(search, tries, [] if hop else _to_the_ends(search, mutates))
        wins = winners(ranges.scaled(before), ranges.scaled(archive.values))
        if wins.any():
            parents, misses, was_beaten = archive.points.x[wins], 0, True
        else:
            misses += 1
        rugged = rugged or (mutates and is_rugged(lag(search, archive.ranges.scaled(found))[0]))
        if not rugged or misses >= _PATIENCE:
            break
        tries = []
    is_curve = frame.varies.sum() <= 2
    return was_beaten or bool(
        in_new_part(frame.scaled(first), frame.scaled(archive.values), search.apart, is_curve).any()
    )


def _to_the_ends(search: Search, mutates: bool) -> list[Jobs]:
    if not search.archive.ranges.varies.any():
        return []
    return [beyond_the_ends(search), *([for_the_ends(search)] if mutates else [])]


def _try(search: Search, tries: list[tuple[Starts, np.ndarray]], others: list[Jobs]) -> np.ndarray:
    """Run from each start at its target. Gives the objectives where the runs converged."""
    archive = search.archive
    starts, targets = Starts.join([each[0] for each in tries]), np.vstack([each[1] for each in tries])
    if archive.ranges.varies.any():
        jobs = Jobs.join([search.rays(starts, targets), *others])
    else:
        jobs = search.jobs(starts, 0.0, archive.sizes, 1 / len(archive.sizes))
    found = search.solve(_as_tries(search, jobs)) if len(jobs) else archive.points[:0]
    return search.problem.original_objectives(found.transformed[found.solved])
