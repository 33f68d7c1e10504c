"""Notices a front that is mostly a penalty, such as unmet demand at a high price, and finds the limit that ends it.

The sign is a knee: an objective rises slowly, then some variable comes into use and it rises at a far higher and
steady rate. A front that only grows steeper and steeper has no knee.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_mal.tolerances import NEGLIGIBLE

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

# The least factor by which the rate jumps at a knee that one, two, or more points precede. The steps of an ordinary
# merit order are smaller, but several of them may lie between two points of a sparse front.
LEAST_JUMPS = (1e4, 1e3, 30)
SHARE_BEFORE_KNEE = 0.1  # the largest share of the objective's range; the penalty has the rest
LEAST_POINTS_BEYOND = 3  # two would always show a steady rate
_MINOR_SHARE = 0.01  # a move, a gain or a price is ignored below this share of the largest of its kind
_LEAST_WIDTH = 1e-3  # relative: a narrower front before the knee may be the error of a reduced cost
_MOST_POINTS = 300  # that are looked at, since each is compared with all that follow


class Knee(NamedTuple):
    """The place at which a penalty sets in."""

    sharpness: float  # the jump in the rate, divided by how much the rate goes on to grow
    limit: float  # in the minimised sense
    variable: int  # the one that comes into use there


def penalty_note(front: "Front") -> str:
    """Returns advice for the solve's message if a penalty seems to take up most of the front, and else ""."""
    if len(front) <= LEAST_POINTS_BEYOND:
        return ""
    for j, name in enumerate(front.objective_names):
        knees = [_sharpest_knee(front, j, other) for other in range(len(front.senses)) if other != j]
        knee = max(filter(None, knees), key=lambda knee: knee.limit, default=None)
        if knee is None:
            continue
        values = front.senses[j] * front.objectives[:, j]
        # Round the limit up, to three digits of its distance from the best value.
        digits = 2 - math.floor(math.log10(knee.limit - values.min()))
        limit = math.ceil(knee.limit * 10.0**digits) / 10.0**digits
        return (
            f"{(values > limit).sum():,} of the {len(front):,} points seem to pay a penalty: once "
            f"{front.variable_names[knee.variable]} comes into use, {name} worsens far more steeply. To leave "
            f"them out, give {name} limit={front.senses[j] * limit:z.{max(digits, 0)}f}, or a constraint to that "
            "effect."
        )
    return ""


def _sharpest_knee(front: "Front", j: int, other: int) -> Knee | None:
    """Returns the sharpest knee of objective j against another, among the points that are non-dominated in the two."""
    values = front.senses * front.objectives
    others = values[:, other]
    points = np.lexsort((others, values[:, j]))
    points = points[np.diff(np.minimum.accumulate(others[points]), prepend=np.inf) < 0]
    points = points[np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int))]
    costs = values[points, j]
    early = np.flatnonzero(costs[:-LEAST_POINTS_BEYOND] - costs[0] < SHARE_BEFORE_KNEE * (costs[-1] - costs[0]))
    knees = [_knee_after(front, j, points, others[points], last) for last in early.tolist()]
    return max(filter(None, knees), default=None)


def _knee_after(front: "Front", j: int, points: np.ndarray, others: np.ndarray, last: int) -> Knee | None:
    """Returns the knee between `points[last]` and the next point, or None if there is none.

    The points are sorted by objective j. `others` holds their values in the objective that gains as j gets worse.
    """
    costs = front.senses[j] * front.objectives[points, j]
    first = last + 1  # the first point beyond the knee
    rates = (costs[first + 1 :] - costs[first]) / (others[first] - others[first + 1 :])
    steep_rate = rates.min()
    other_at_knee = min(others[last], others[first] + (costs[first] - costs[last]) / steep_rate)
    gain = others[0] - other_at_knee
    if not gain > _MINOR_SHARE * (others[0] - others[-1]):
        return None

    # The knee itself is seldom a point. Both estimates of it tend to fall short, so the larger is taken.
    gentle_rate = ((costs[last] - costs[:last]) / (others[:last] - others[last])).max(initial=0.0)
    limit = costs[last] + gentle_rate * (others[last] - other_at_knee)
    paid = _penalties_paid(front, j, points[0], points[first])
    if paid.sum() > (1 - SHARE_BEFORE_KNEE) * (costs[first] - costs[last]):
        limit = max(limit, costs[first] - paid.sum())
    before, beyond = limit - costs[0], costs[-1] - limit
    noise = _LEAST_WIDTH * abs(costs[0]) + NEGLIGIBLE * abs(costs[first])
    if last == 0:  # the limit then rests on the reduced costs alone
        noise += 2 * _credited(front, j, points[0], points[first])
    if not noise < before <= SHARE_BEFORE_KNEE * (before + beyond) or beyond < abs(limit):
        return None
    if costs[first] - limit < _MINOR_SHARE * steep_rate * (others[last] - others[first]):
        return None  # the next point is too near to this knee to be told from it

    jump = steep_rate / (before / gain)
    later_growth = rates[-1] / steep_rate
    sharpness = jump / later_growth
    if sharpness < LEAST_JUMPS[min(last, 2)]:
        return None
    variable = _coming_into_use(front, points, last, costs, paid)
    return None if variable is None else Knee(sharpness, limit, variable)


def _coming_into_use(front: "Front", points: np.ndarray, last: int, costs: np.ndarray, paid: np.ndarray) -> int | None:
    """Returns a variable that rests at zero or at a bound up to `points[last]` and moves at the next, or None."""
    start = front.variables[points[0]]
    moves = np.abs(front.variables[points] - start)
    if last and not (moves[last] > SHARE_BEFORE_KNEE * moves.max(axis=0)).any():
        return None  # the same variables do all the work, at first by small steps, as in 1/x
    distance_from_rest = np.fmin(np.abs(start), np.fmin(*np.abs(front.variable_bounds.T - start)))
    step = moves[last + 1]
    has_rested = distance_from_rest + moves[: last + 1].max(axis=0) < _MINOR_SHARE * step
    has_moved = step > _MINOR_SHARE**2 * moves.max(axis=0)
    new = np.flatnonzero(has_rested & has_moved)
    if not new.size:
        return None
    blame = paid[new]
    if not blame.any():  # without reduced costs, take the variable that follows the objective most closely
        blame = (costs - costs[0]) @ moves[:, new] / np.linalg.norm(moves[:, new], axis=0)
    return int(new[blame.argmax()])


def _credited(front: "Front", j: int, cheapest: int, point: int) -> float:
    """Returns the other objectives' gain from `cheapest` to `point`, in units of objective j at the former's weights.

    The reduced costs at `cheapest` are net of that gain, so it measures their error as prices in objective j alone.
    """
    weights = front.weights[cheapest]
    gains = np.abs(weights * (front.objectives[cheapest] - front.objectives[point]))
    return np.delete(gains, j).sum() / weights[j] if weights[j] > 0 else math.inf


def _penalties_paid(front: "Front", j: int, cheapest: int, point: int) -> np.ndarray:
    """Returns what each penalised variable adds to objective j at `point`, at its reduced cost at `cheapest`."""
    if not front.weights[cheapest, j] > 0:
        return np.zeros(len(front.variable_names))
    prices = np.nan_to_num(front.reduced_costs[cheapest]) / front.weights[cheapest, j]
    paid = (prices * (front.variables[point] - front.variables[cheapest])).clip(0) * ~front.discrete
    if not paid.any():
        return paid
    is_penalised = (np.abs(prices) > _MINOR_SHARE * abs(prices[paid.argmax()])) | (paid > _MINOR_SHARE * paid.sum())
    return paid * is_penalised
