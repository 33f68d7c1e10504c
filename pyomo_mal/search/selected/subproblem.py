"""One step towards the selected point, and the test of a quick answer to it."""

from typing import NamedTuple

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.proof.gate import Gate, own_sizes
from pyomo_mal.records.points import Points


class Subproblem(NamedTuple):
    """Find the least weights·F within the caps."""

    weights: np.ndarray  # the largest is one
    caps: np.ndarray
    number: int  # of those before it. The next solve asks much the same under this number
    start: np.ndarray | None  # a good point, NaN where nothing is known
    breaks_ties: bool  # if not, the point only tells how far the next cap may go


def is_answer(gate: Gate, options: Options, point: Points, asked: Subproblem) -> bool:
    """Whether the point is within the caps and stationary beside its own values, and on a convex model proven.

    Its weights are those that were asked, plus the caps' multipliers.
    """
    point, holds = gate.measured(point)
    if not len(point) or not holds[0]:
        return False
    sizes = own_sizes(point.inner[0])
    room = np.where(asked.caps < np.inf, asked.caps - point.inner[0], 0.0)
    if (room < -options.feasibility_tol * sizes).any():
        return False
    # The error is measured against what was asked alone: beside a steep cap the multipliers would hide any.
    units = sizes * (asked.weights @ sizes) / (point.weights[0] @ sizes)
    error, distance = (each[0] for each in gate.verify(point, units))
    slackness = (point.weights[0] - asked.weights) @ np.maximum(room, 0.0) / (asked.weights @ sizes)
    return bool((max(error, distance) if gate.problem.convex else error) + slackness <= options.tol)
