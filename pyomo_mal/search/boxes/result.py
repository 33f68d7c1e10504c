"""The front so far, with what is proven about it."""

import numpy as np

from pyomo_mal.search.boxes.known.open_boxes import front_gap
from pyomo_mal.search.boxes.known.pool import APART, Pool
from pyomo_mal.search.boxes.known.rates import neighbour_weights
from pyomo_mal.search.boxes.known.whole import shortfalls
from pyomo_mal.search.boxes.planner import Planner
from pyomo_mal.search.found import Found
from pyomo_mal.search.spacing import even_subset
from pyomo_mal.subsolvers.plans import continuous_columns


def chosen_rows(pool: Pool, wanted: int, exact: int | None, fill: bool) -> np.ndarray:
    """The taken points, thinned or filled up evenly. The point that was solved for `select` comes first."""
    first = [] if exact is None else [exact]
    if wanted == 1:
        return np.array(first or even_subset(pool.scaled, pool.scaled.shape[1], 0.0))  # the caller picks one
    rows = np.flatnonzero(pool.taken | np.isin(np.arange(len(pool)), first))
    apart = APART if pool.has_segment else 0.0
    if len(rows) > wanted:
        rows = rows[even_subset(pool.scaled[rows], wanted, apart, np.flatnonzero(np.isin(rows, first)).tolist())]
    elif fill and len(pool) <= wanted and not pool.has_segment:
        rows = np.arange(len(pool))
    elif fill:
        rows = np.array(even_subset(pool.scaled, wanted, apart, rows.tolist()))
    rows = np.array([*first, *(row for row in rows if row != exact)])
    if exact is not None and len(rows) > wanted:
        rows = np.delete(rows, 1 + np.linalg.norm(pool.scaled[rows[1:]] - pool.scaled[exact], axis=1).argmin())
    return rows


def found_by(planner: Planner, wanted: int, exact: int | None, proves: bool, finished: bool) -> Found:
    pool, exclusions = planner.pool, planner.exclusions
    problem = pool.problem
    if not len(pool):
        return Found(pool.points, pool.values)
    rows = chosen_rows(pool, wanted, exact, fill=not finished)
    points, known = pool.points[rows], problem.outer_values(pool.values)
    values = points.inner
    frame = pool.frame if wanted == 1 else pool.frame_of(rows)
    if not continuous_columns(problem).any():
        among = slice(None) if wanted == 1 else rows
        weights = neighbour_weights(known[among], frame.span)[rows if wanted == 1 else slice(None)]
        points.weights = weights * problem.outer_slopes(points.inner)
    place = None if exact is None else 0
    if not proves:
        return Found(points, known, place)
    if planner.knows_all:
        parts = rows[:, None] if wanted == 1 else [rows]
        gap = max(shortfalls(frame.scaled(pool.values), part).max() for part in parts)
        return Found(points, known, place, 0.0, float(gap), len(pool) == len(parts[0]))
    depths = exclusions.depths(values, frame).clip(0)
    gaps = [front_gap(exclusions, part, frame) for part in (values[:, None] if wanted == 1 else [values])]
    gap, complete = float(np.max([gap for gap, _ in gaps])), all(complete for _, complete in gaps)
    return Found(points, known, place, np.where(depths < np.inf, depths, np.nan), gap, complete)
