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

# In the rate at a knee that one, two, or more points precede. The steps of an ordinary merit order are smaller, but
# several of them may lie between two points of a sparse front.
LEAST_JUMPS = (1e4, 1e3, 30)
SHARE_BEFORE_KNEE = 0.1  # of the objective's range, at most: the penalty has the rest
LEAST_POINTS_BEYOND = 3  # two would always show a steady rate
_SLIGHT = 0.01  # as a share of the largest of its kind
_NARROWEST = 1e-3  # of the objective's value: a narrower front before the knee may be the error of a reduced cost

_MOST_POINTS = 300  # that are looked at, since each is compared with all that follow


class Knee(NamedTuple):
    sharpness: float  # the jump in the rate, divided by how much the rate goes on to grow
    limit: float  # in the minimised sense
    variable: int


def penalty_note(front: "Front") -> str:
    """Empty unless a penalty seems to take up most of the front."""
    for j, name in enumerate(front.objective_names if len(front) > LEAST_POINTS_BEYOND else ()):
        knees = [_sharpest_knee(front, j, other) for other in range(len(front.senses)) if other != j]
        if (knee := max(filter(None, knees), key=lambda knee: knee.limit, default=None)) is not None:
            values = front.senses[j] * front.objectives[:, j]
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
    """On the points that are not dominated in these two objectives."""
    values = front.senses * front.objectives
    rest = values[:, other]
    points = np.lexsort((rest, values[:, j]))
    points = points[np.diff(np.minimum.accumulate(rest[points]), prepend=np.inf) < 0]
    points = points[np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int))]
    costs = values[points, j]
    early = np.flatnonzero(costs[:-LEAST_POINTS_BEYOND] - costs[0] < SHARE_BEFORE_KNEE * (costs[-1] - costs[0]))
    knees = [_knee_after(front, j, points, rest[points], last) for last in early.tolist()]
    return max(filter(None, knees), default=None)


def _knee_after(front: "Front", j: int, points: np.ndarray, rest: np.ndarray, last: int) -> Knee | None:
    """The knee between `points[last]` and the next, if there is one. `rest` is the objective that gains."""
    costs, first = front.senses[j] * front.objectives[points, j], last + 1
    rates = (costs[first + 1 :] - costs[first]) / (rest[first] - rest[first + 1 :])
    steep = rates.min()
    rest_at_knee = min(rest[last], rest[first] + (costs[first] - costs[last]) / steep)
    gain = rest[0] - rest_at_knee
    if not gain > _SLIGHT * (rest[0] - rest[-1]):
        return None

    # The knee itself is seldom a point. Both estimates of it tend to fall short, so the larger is taken.
    gentle = ((costs[last] - costs[:last]) / (rest[:last] - rest[last])).max(initial=0.0)
    limit = costs[last] + gentle * (rest[last] - rest_at_knee)
    paid = _penalties_paid(front, j, points[0], points[first])
    if paid.sum() > (1 - SHARE_BEFORE_KNEE) * (costs[first] - costs[last]):
        limit = max(limit, costs[first] - paid.sum())
    before, beyond = limit - costs[0], costs[-1] - limit
    noise = _NARROWEST * abs(costs[0]) + NEGLIGIBLE * abs(costs[first])
    noise += 0.0 if last else 2 * _credited(front, j, points[0], points[first])
    if not noise < before <= SHARE_BEFORE_KNEE * (before + beyond) or beyond < abs(limit):
        return None
    if costs[first] - limit < _SLIGHT * steep * (rest[last] - rest[first]):
        return None  # the next point is too near to this knee to be told from it

    sharpness = steep / (before / gain) / (rates[-1] / steep)
    if sharpness < LEAST_JUMPS[min(last, 2)]:
        return None
    variable = _coming_into_use(front, points, last, costs, paid)
    return None if variable is None else Knee(sharpness, limit, variable)


def _coming_into_use(front: "Front", points: np.ndarray, last: int, costs: np.ndarray, paid: np.ndarray) -> int | None:
    """A variable that rests at zero or at a bound up to `points[last]`, and moves at the next."""
    start = front.variables[points[0]]
    moves = np.abs(front.variables[points] - start)
    if last and not (moves[last] > SHARE_BEFORE_KNEE * moves.max(axis=0)).any():
        return None  # the same variables do all the work, at first by small steps, as in 1/x
    off_rest = np.fmin(np.abs(start), np.fmin(*np.abs(front.variable_bounds.T - start)))
    step = moves[last + 1]
    is_new = (off_rest + moves[: last + 1].max(axis=0) < _SLIGHT * step) & (step > _SLIGHT**2 * moves.max(axis=0))
    if not (new := np.flatnonzero(is_new)).size:
        return None
    # Without reduced costs, the one that follows the objective most closely.
    blame = paid[new] if paid[new].any() else (costs - costs[0]) @ moves[:, new] / np.linalg.norm(moves[:, new], axis=0)
    return int(new[blame.argmax()])


def _credited(front: "Front", j: int, cheapest: int, point: int) -> float:
    """The other objectives' gain, in units of objective j, which the reduced costs of `cheapest` set against it."""
    weights = front.weights[cheapest]
    gains = np.abs(weights * (front.objectives[cheapest] - front.objectives[point]))
    return np.delete(gains, j).sum() / weights[j] if weights[j] > 0 else math.inf


def _penalties_paid(front: "Front", j: int, cheapest: int, point: int) -> np.ndarray:
    """What each dear variable adds to objective j at `point`, at the reduced cost that kept it out of `cheapest`."""
    if not front.weights[cheapest, j] > 0:
        return np.zeros(len(front.variable_names))
    prices = np.nan_to_num(front.reduced_costs[cheapest]) / front.weights[cheapest, j]
    paid = (prices * (front.variables[point] - front.variables[cheapest])).clip(0) * ~front.discrete
    if not paid.any():
        return paid
    is_dear = (np.abs(prices) > _SLIGHT * abs(prices[paid.argmax()])) | (paid > _SLIGHT * paid.sum())
    return paid * is_dear
