"""The front so far, as the gate lets it out. It solves nothing, since it also follows a time limit or Ctrl-C."""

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

_HOLE = 10 * PROVEN  # a gap that the tolerances of the subproblems do not explain
TIES_LEFT = "It took too long to rule out that a point can be improved in one objective at no cost in the others."


@dataclass
class Summary:
    """What a recipe says of its front, beside the points and the bounds."""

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
    """Objective values are the user's, but all minimised."""

    points: Points  # the exact one first, if there is one
    known: np.ndarray  # the values of all non-dominated points that were met: with points=1 they give the ranges
    summary: Summary = field(default_factory=Summary)
    point_gaps: np.ndarray | float = math.nan
    gap: float = math.nan
    complete: bool = False
    notes: list[str] = field(default_factory=list)  # sentences for the message
    varies: np.ndarray | bool = True  # where it is false, an objective's values differ only by their errors
    delivered: Delivered | None = None  # the points as the user gets them; None in a search aside
    is_proven: bool = False  # each point is globally optimal


def _chosen(known: Knowledge, summary: Summary) -> Points:
    archive, options, exact = known.archive, known.options, summary.exact
    if exact is not None and options.points == 1:
        return exact[:]
    if options.points == 1 and archive.ranges.varies.sum() > 1:
        return archive.points[:]  # the caller picks one by the user's rule
    rows = summary.layout() if summary.layout else taken_rows(archive, options.points, not summary.is_finished)
    if exact is None:
        return archive.points[rows]
    values, own = (
        archive.problem.original_objectives(archive.points.transformed[rows]),
        archive.problem.original_objectives(exact.transformed)[0],
    )
    keep = beside_exact(values, own, options.points) if known.has_segment else (values != own).any(axis=1)
    if keep.sum() >= options.points:
        keep = beside_exact(values, own, options.points)
    return Points.join([exact, archive.points[rows[keep]]])


def found_by(known: Knowledge, summary: Summary) -> Found:
    archive, gate, problem = known.archive, known.gate, known.archive.problem
    if not len(archive):
        return Found(archive.points, archive.values, summary, notes=list(gate.caveats))
    points, has_continuous_variables = _chosen(known, summary), continuous_columns(problem).any()
    holds = gate.is_kkt_point(points, archive.units) if has_continuous_variables else np.ones(len(points), bool)
    delivered, holds_as_delivered = gate.delivered(points)
    holds &= holds_as_delivered
    unsolved = [*summary.unsolved, *problem.original_objectives(points.transformed[~holds])]
    summary = replace(summary, exact=summary.exact if holds[0] else None, unsolved=unsolved)
    if not len(points := points[holds]):
        return Found(points, archive.values, summary, notes=list(gate.caveats))
    frame = archive.frame if known.options.points == 1 else replace(archive.frame, values=points.transformed)
    if not has_continuous_variables:
        points.weights = _rates(known, points, frame)
    elif not problem.is_linear and known.options.front:
        gate.verify_with_faces(points, archive.units, archive.ranges.varies)
    gaps = gate.gaps(points.transformed, frame, archive.transformed if known.has_everything else None)
    complete = gaps.complete or (summary.has_all_vertices and gate.confirms_vertices(holds, frame))
    if summary.is_finished and gaps.of_front > _HOLE and not complete:
        summary.unsolved += _hole(known, points.transformed, frame)
    notes = list(gate.caveats)
    if known.are_ties_dear:
        notes.append(TIES_LEFT)
    return Found(
        points,
        archive.values,
        summary,
        gaps.of_points,
        gaps.of_front,
        complete,
        notes,
        archive.ranges.varies,
        delivered if delivered is None or holds.all() else delivered[holds],
        gaps.are_proven,
    )


def _rates(known: Knowledge, points: Points, frame: Frame) -> np.ndarray:
    """Any weights suit points that have no freedom. These give the rates to their neighbours."""
    problem = known.archive.problem
    if known.options.points > 1:
        weights = neighbour_weights(problem.original_objectives(points.transformed), frame.span)
    else:
        weights = neighbour_weights(known.archive.values, frame.span)[
            list(map(known.archive.row_of, points.transformed))
        ]
    return weights * problem.original_slopes(points.transformed)


def _hole(known: Knowledge, values: np.ndarray, frame: Frame) -> list[np.ndarray]:
    """The corner of a deep box, though there was room for more points and the bounds are all that was sought."""
    options, problem = known.options, known.archive.problem
    is_short = options.gap is None and 1 < len(values) < options.points and not options.all_points
    if not (is_short and problem.convex) or known.gate.caveats or (corners := local_upper_bounds(values)) is None:
        return []
    depths = known.bounds.depths(corners.clip(max=FAR), frame)
    return [problem.original_objectives(np.minimum(corners[depths.argmax()], values.max(axis=0)))]
