"""Makes the front from what a search knows, with the gate's last checks and the gaps.

It solves nothing, since it also runs after a time limit or Ctrl-C.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mal.proof.frame import Frame
from pyomo_mal.proof.local_upper_bounds import local_upper_bounds
from pyomo_mal.records.diagnosis import Unprovable
from pyomo_mal.records.points import Delivered, Points
from pyomo_mal.search.knowledge import Knowledge, Layout
from pyomo_mal.search.rates import neighbour_weights
from pyomo_mal.search.subset import beside_exact, taken_rows
from pyomo_mal.subsolvers.plans import continuous_columns
from pyomo_mal.tolerances import FAR, PROVEN

_UNEXPLAINED_GAP = 10 * PROVEN  # a gap that the tolerances of the subproblems do not explain
TIES_LEFT = "It took too long to rule out that a point can be improved in one objective at no cost in the others."


@dataclass
class Summary:
    """What a recipe reports about its front, besides the points and the bounds."""

    layout: Layout | None = None  # by default the taken points
    exact: Points | None = None  # the point that was solved for `select`
    is_finished: bool = False
    has_all_vertices: bool = False
    unsolved_ends: list[int] = field(default_factory=list)  # objectives whose best value was not found
    unsolved: list[np.ndarray] = field(default_factory=list)  # values near which no run converged
    unattained: list[int] = field(default_factory=list)  # objectives that only approach their best value
    unprovable: Unprovable | None = None
    row_sizes: np.ndarray | None = None  # for points that stop short of their limits: what their room is measured by


@dataclass(frozen=True)
class Found:
    """The result of a search. Objective values are the original ones, all as minimised."""

    points: Points  # the exact one first, if there is one
    known: np.ndarray  # the values of all non-dominated points that were met: with points=1 they give the ranges
    summary: Summary = field(default_factory=Summary)
    point_gaps: np.ndarray | float = math.nan
    gap: float = math.nan
    complete: bool = False
    notes: list[str] = field(default_factory=list)  # sentences for the message
    varies: np.ndarray | bool = True  # where it is false, an objective's values differ only by their errors
    delivered: Delivered | None = None  # the points as the user gets them; None in an auxiliary search
    is_proven: bool = False  # each point is globally optimal


def _chosen(known: Knowledge, summary: Summary) -> Points:
    """Returns the points of the front: the exactly solved one, if any, and then the recipe's layout."""
    archive, options = known.archive, known.options
    exact = summary.exact
    if exact is not None and options.points == 1:
        return exact[:]
    if options.points == 1 and archive.ranges.varies.sum() > 1:
        return archive.points[:]  # the caller picks one by the user's rule
    rows = summary.layout() if summary.layout else taken_rows(archive, options.points, fill=not summary.is_finished)
    if exact is None:
        return archive.points[rows]
    values = archive.problem.original_objectives(archive.points.transformed[rows])
    exact_values = archive.problem.original_objectives(exact.transformed)[0]
    keep = (values != exact_values).any(axis=1)
    if known.has_segment or keep.sum() >= options.points:
        keep = beside_exact(values, exact_values, options.points)
    return Points.join([exact, archive.points[rows[keep]]])


def found_by(known: Knowledge, summary: Summary) -> Found:
    """Returns the front so far. A point that fails the gate's last checks is left out, and listed as unsolved."""
    archive, gate = known.archive, known.gate
    problem = archive.problem
    if not len(archive):
        return Found(archive.points, archive.values, summary, notes=list(gate.caveats))
    points = _chosen(known, summary)
    has_continuous_variables = continuous_columns(problem).any()
    passes = gate.is_kkt_point(points, archive.units) if has_continuous_variables else np.ones(len(points), bool)
    delivered, passes_as_delivered = gate.delivered(points)
    passes &= passes_as_delivered
    unsolved = [*summary.unsolved, *problem.original_objectives(points.transformed[~passes])]
    summary = replace(summary, exact=summary.exact if passes[0] else None, unsolved=unsolved)
    points = points[passes]
    if not len(points):
        return Found(points, archive.values, summary, notes=list(gate.caveats))
    if delivered is not None and not passes.all():
        delivered = delivered[passes]

    frame = archive.frame if known.options.points == 1 else replace(archive.frame, values=points.transformed)
    if not has_continuous_variables:
        points.weights = _rates(known, points, frame)
    elif not problem.is_linear and known.options.front:
        gate.verify_with_faces(points, archive.units, archive.ranges.varies)
    gaps = gate.gaps(points.transformed, frame, archive.transformed if known.has_complete_front else None)
    complete = gaps.complete or (summary.has_all_vertices and gate.confirms_vertices(passes, frame, gaps.of_front))
    if summary.is_finished and gaps.of_front > _UNEXPLAINED_GAP and not complete:
        summary.unsolved += _unexplained_hole(known, points.transformed, frame)
    notes = list(gate.caveats)
    if known.tie_breaking_timed_out:
        notes.append(TIES_LEFT)
    return Found(
        points=points,
        known=archive.values,
        summary=summary,
        point_gaps=gaps.of_points,
        gap=gaps.of_front,
        complete=complete,
        notes=notes,
        varies=archive.ranges.varies,
        delivered=delivered,
        is_proven=gaps.are_proven,
    )


def _rates(known: Knowledge, points: Points, frame: Frame) -> np.ndarray:
    """Returns weights that give the rates to the neighbours. Without continuous variables any weights are valid."""
    archive = known.archive
    problem = archive.problem
    if known.options.points > 1:
        weights = neighbour_weights(problem.original_objectives(points.transformed), frame.span)
    else:
        rows = [archive.row_of(values) for values in points.transformed]
        weights = neighbour_weights(archive.values, frame.span)[rows]
    return weights * problem.original_slopes(points.transformed)


def _unexplained_hole(known: Knowledge, values: np.ndarray, frame: Frame) -> list[np.ndarray]:
    """Returns the deepest local upper bound, in a list, if a convex model got too few points for no known reason."""
    options = known.options
    problem = known.archive.problem
    is_short = options.gap is None and 1 < len(values) < options.points and not options.all_points
    if not (is_short and problem.convex) or known.gate.caveats:
        return []
    upper_bounds = local_upper_bounds(values)
    if upper_bounds is None:
        return []
    deepest = upper_bounds[known.bounds.depths(upper_bounds.clip(max=FAR), frame).argmax()]
    return [problem.original_objectives(np.minimum(deepest, values.max(axis=0)))]
