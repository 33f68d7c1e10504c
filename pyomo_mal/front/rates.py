"""Trade-off rates and shadow prices: what one objective costs in another at a point, and what a constraint costs.

Where the KKT weights are not unique, the rates are one-sided and come from the LPs of `directions.py`. Inside this file
all objectives are minimised, and `rates[a, b]` is the loss in a for each unit gained in b. Objective a can *buy* b if
some feasible step improves b and makes no objective but a worse.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_mal.front import choosing
from pyomo_mal.front.combining import known_values

if TYPE_CHECKING:
    from pyomo_mal.front.directions import Directions
    from pyomo_mal.front.front import Front

STEP = 1e-5  # as a share of an objective's range: a smaller gain may be the solver's error, and counts as none
# A range that is this many times an objective's values is due to a penalty, and would make the step too long.
_PENALTY_RANGE = 100.0
_CLEARLY_NOT_ZERO = 1e-3  # a smaller objective value is no measure of the range in that test
_NOISE = 1e-6  # relative: an objective without a range may differ by this much from point to point
# A weight only breaks ties if its objective has no more than these shares of the largest weighted change.
_TIE_SHARE = 1e-3  # over the ranges of the front
_LOCAL_TIE_SHARE = 1e-2  # over each step to a point nearby
# The budget for the prices at all of a front's vertices, in LPs times their entries. It takes a second or two.
_PRICING_ENTRIES = 10_000_000
_LEAST_ENTRIES = 2_000  # a smaller LP takes no less time
_MANY_ENTRIES = 20_000  # in the Jacobian: such a front has only slight kinks, and an LP for each point is slow


class Prices(NamedTuple):
    """A front's shadow prices. Objective a changes with a limit at the rate `duals / divisors[a]`.

    It changes with a variable's bound at the rate `reduced_costs / divisors[a]`.
    """

    divisors: np.ndarray  # (points, objectives), NaN where there is no price in that objective
    duals: np.ndarray  # (points, constraints)
    reduced_costs: np.ndarray  # (points, variables)
    is_held: np.ndarray  # (points, objectives): those that get no worse meanwhile


def tradeoffs(front: "Front", i: int) -> np.ndarray:
    """Returns the matrix of `Front.tradeoffs`, in the model's own signs."""
    if len(front.senses) < 2:
        return np.eye(len(front.senses))
    rates = -_PointRates(front, i, known_values(front)).matrix() * np.outer(front.senses, front.senses) + 0.0
    np.fill_diagonal(rates, 1.0)
    return rates


def prices(front: "Front") -> Prices:
    """Returns the front's own multipliers, corrected where they rest on a weight that only breaks ties."""
    found = Prices(front.weights * front.senses, front.duals.copy(), front.reduced_costs.copy(), front.weights > 0)
    for at_point in _point_by_point(front):
        at_point.correct_prices(found)
    return found


def raised_duals(front: "Front", prices: Prices, is_binding: np.ndarray) -> dict[int, np.ndarray]:
    """Returns for each objective the duals that give its change as a limit is raised. Only linear models get any.

    At a vertex, a multiplier lies between the rates of lowering and of raising a limit. The binding constraints with
    the largest duals get the latter rate, as many as the budget allows, and the others come closer to it.
    """
    raised: dict[int, np.ndarray] = {}
    has_price = np.isfinite(prices.divisors)
    for i, at_point in enumerate(_point_by_point(front)):
        if not has_price[i].any():
            continue
        count = at_point.affordable_lps(_PRICING_ENTRIES // has_price.sum())
        if not count:
            continue
        by_dual = np.argsort(-np.abs(prices.duals[i]), kind="stable")
        for a in np.flatnonzero(has_price[i]).tolist():
            weight = abs(prices.divisors[i, a])
            steepest = at_point.steepest_prices(a, prices.is_held[i], by_dual[is_binding[i, by_dual]][:count])
            if a not in raised:
                raised[a] = prices.duals.copy()
            raised[a][i] = np.fmax(prices.duals[i], weight * steepest)
    return raised


def _point_by_point(front: "Front") -> Iterator["_PointRates"]:
    """Yields the rates at each point in turn. Each starts its LPs from the last basis of those before it."""
    known = known_values(front)
    latest = None
    for i in range(len(front)):
        at_point = _PointRates(front, i, known, latest)
        yield at_point
        latest = at_point.latest


class _PointRates:
    """The rates and prices at point i of a front. `known` holds the values of all known non-dominated points."""

    def __init__(self, front: "Front", i: int, known: np.ndarray, latest: "Directions | None" = None) -> None:
        self._front = front
        self._i = i
        self._known = known
        self.latest = latest  # the LPs that were last set up, here or at an earlier point
        self._q = len(front.senses)
        self._values = front.objectives[i] * front.senses
        self._weights = front.weights[i]
        self._found = front._surroundings.find(self._values)  # its linearisation and its place there, or None
        best, worst = known.min(axis=0), known.max(axis=0)
        is_flat = (front.ideal == front.nadir) & (worst - best <= _NOISE * np.maximum(np.abs(best), 1.0))
        self._spans = choosing.spans(best, np.where(is_flat, best, worst))
        sizes = np.maximum(np.abs(best), np.abs(self._values))
        widest_spans = np.where(sizes > _CLEARLY_NOT_ZERO, _PENALTY_RANGE * sizes, np.inf)
        self._steps = STEP * np.minimum(self._spans, widest_spans)
        tolerance = 0.0 if self._is_isolated else self._steps
        self._is_best = (self._values <= best + tolerance) & (len(known) > 1)

    def matrix(self) -> np.ndarray:
        """Returns `rates[a, b]`: from the steps to other points, from the KKT weights, or from an LP for each pair."""
        if self._is_isolated:
            return self._to_next_points()
        if not self._needs_lps:
            return self._from_weights()
        rates = np.ones((self._q, self._q))
        for a, b in np.argwhere(~np.eye(self._q, dtype=bool)):
            multipliers = self._gaining(a, np.arange(self._q) == b)
            rates[a, b] = np.inf if multipliers is None else multipliers[b]
        return rates

    def correct_prices(self, prices: Prices) -> None:
        """Corrects this point's row of the prices, in place.

        Where an objective cannot buy all the others, its weight is arbitrary, and so is every multiplier.
        """
        if self._is_isolated:
            prices.divisors[self._i] = np.nan
            return
        if self._q <= 1:
            return
        if not self._needs_lps:
            prices.divisors[self._i, ~np.isfinite(self._from_weights()).all(axis=1)] = np.nan
            prices.is_held[self._i] &= ~self._breaks_ties
            return
        can_buy = np.array([self._can_buy_all(a) for a in range(self._q)])
        if not can_buy.all():
            self._reprice(prices, can_buy)

    def _reprice(self, prices: Prices, can_buy: np.ndarray) -> None:
        """Replaces this point's prices by the duals of an LP, which minimises an objective that can buy the others."""
        assert self._found is not None
        linearisation, _ = self._found
        i = self._i
        leading = int(can_buy.argmax())
        # With one step of slack in the other objectives, their weights are the least that explain the point.
        multipliers = self._directions.multipliers(leading, np.ones(self._q))
        if multipliers is None or np.isnan(multipliers).any():
            prices.divisors[i] = np.nan
            return
        weights = multipliers[: self._q]
        has_price = can_buy & (weights > 0)
        has_price[leading] = True
        prices.divisors[i] = np.where(has_price, weights * self._front.senses, np.nan)
        prices.is_held[i] = weights > 0
        prices.duals[i] = -np.append(multipliers, 0.0)[linearisation.constraint_rows] + 0.0
        prices.reduced_costs[i] = self._directions.gradient(multipliers)[linearisation.variable_columns]

    def affordable_lps(self, budget: int) -> int:
        """Returns how many LPs at this point fit into a budget of entries: 0 for a nonlinear or a large model."""
        if self._found is None or self._found[0].slopes.shape[1]:
            return 0
        entries = len(self._found[0].coefficients)
        return budget // max(entries, _LEAST_ENTRIES) if entries < _MANY_ENTRIES else 0

    def steepest_prices(self, paying: int, is_held: np.ndarray, constraints: np.ndarray) -> np.ndarray:
        """Returns what `Directions.steepest_prices` does, but by the front's constraints and not by rows."""
        assert self._found is not None
        rows = self._found[0].constraint_rows
        prices = self._directions.steepest_prices(paying, is_held, rows[constraints][rows[constraints] >= 0])
        return np.append(prices, -np.inf)[rows]

    @cached_property
    def _is_isolated(self) -> bool:
        """Whether the point has no continuous variables, and so no neighbourhood on the front."""
        if self._found is None:
            return bool(self._front.discrete.any() and self._front.discrete.all())
        return not len(self._found[0].sizes)

    @cached_property
    def _needs_lps(self) -> bool:
        """Whether the rates come from LPs rather than from the KKT weights.

        LPs need finite derivatives. A large model does without them where other points show that the weights are sound.
        """
        if self._found is None:
            return False
        linearisation, place = self._found
        if not np.isfinite(linearisation.slopes[place]).all():
            return False
        if len(linearisation.coefficients) + linearisation.slopes.shape[1] < _MANY_ENTRIES:
            return True
        return not all(map(self._is_seen_to_buy_all, range(self._q))) or bool(self._breaks_ties.any())

    def _is_seen_to_buy_all(self, paying: int) -> bool:
        """Returns whether another point of this plan is better in all objectives but `paying`."""
        assert self._found is not None
        linearisation, place = self._found
        gains = self._values - linearisation.values[linearisation.plans == linearisation.plans[place]]
        return bool((np.delete(gains - self._steps, paying, axis=1) > 0).all(axis=1).any())

    @cached_property
    def _directions(self) -> "Directions":
        from pyomo_mal.front.directions import Directions

        assert self._found is not None
        directions = Directions(*self._found, self._steps)
        if self.latest is not None:
            directions.start_from(self.latest)
        self.latest = directions
        return directions

    @cached_property
    def _breaks_ties(self) -> np.ndarray:
        """A mask of the objectives whose weights are so small that they only break ties.

        A penalty makes the other weights look small over the ranges, so they must also be small around the point.
        """
        offsets = np.abs(self._known - self._values)
        nearest = offsets[(offsets / self._spans).max(axis=1).argsort()[: 2 * self._q]]
        shares = self._weights * self._spans
        local_shares = self._weights * nearest
        is_slight_nearby = local_shares <= _LOCAL_TIE_SHARE * local_shares.max(axis=1, keepdims=True)
        return (shares <= _TIE_SHARE * shares.max()) & is_slight_nearby.all(axis=0)

    def _gaining(self, paying: int, gaining: np.ndarray) -> np.ndarray | None:
        """Returns the multipliers of a step that improves the marked objectives and holds the others, or None."""
        assert self._found is not None
        held = None
        if self._found[0].slopes.shape[1]:
            if self._is_best[gaining].any():
                return None
            if self._breaks_ties[paying]:
                held = self._held_by_curvature
        return self._directions.multipliers(paying, -1.0 * gaining, held)

    def _can_buy_all(self, paying: int) -> bool:
        assert self._found is not None
        if not self._found[0].slopes.shape[1] and self._is_seen_to_buy_all(paying):
            return True  # on a linear model, the line to that point is feasible
        multipliers = self._gaining(paying, np.arange(self._q) != paying)
        return multipliers is not None and not np.isnan(multipliers).any()

    @cached_property
    def _held_by_curvature(self) -> np.ndarray:
        """A mask of the columns that may not move, because a row that matters to the weighted sum is curved in them.

        The point minimises that sum, so any move in such a column has a cost that first derivatives do not show.
        """
        assert self._found is not None
        linearisation, place = self._found
        scale = linearisation.multipliers[place, : self._q] / linearisation.outer_slopes[place] @ self._spans
        matters = self._directions.row_contributions() > _TIE_SHARE * scale
        matters[: self._q] = ~self._breaks_ties
        return self._directions.curved_columns(matters)

    def _from_weights(self) -> np.ndarray:
        """Returns the rates as ratios of the KKT weights."""
        weights = np.where(self._breaks_ties, 0.0, self._weights)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            rates = weights[np.newaxis, :] / weights[:, np.newaxis]
        rates[self._is_best & ~np.isnan(rates)] = np.inf
        np.fill_diagonal(rates, 1.0)
        return rates

    def _to_next_points(self) -> np.ndarray:
        """Returns the rates of the step to the next point that is better in b, and worse in none but a."""
        gains = self._values - self._known
        rounding = choosing.FLAT * np.abs(self._known).max(axis=0)
        is_better, is_worse = gains > rounding, gains < -rounding
        rates = np.full((self._q, self._q), np.where(self._is_best | self._front.complete, np.inf, np.nan))
        for a, b in np.argwhere(~np.eye(self._q, dtype=bool)):
            steps = gains[is_better[:, b] & ~np.delete(is_worse, a, axis=1).any(axis=1)]
            if len(steps):
                step = steps[np.lexsort((-steps[:, a], steps[:, b]))[0]]
                rates[a, b] = max(-step[a], 0.0) / step[b]
        return rates
