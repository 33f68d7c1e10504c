"""Rates that can be had: what one objective costs in another at a point, and what a constraint costs.

Inside this file all objectives are minimised, and `rates[a, b]` is the loss in a for each unit gained in b.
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

STEP = 1e-5  # of an objective's range: a smaller gain may be the solver's error, and counts as none
_PENALTY_RANGE = 100.0  # times its values at the point and at its best: a wider range is a penalty's
_CLEARLY_NOT_ZERO = 1e-3
_NOISE = 1e-6  # of its size, an objective without a range may differ from point to point
# A weight only breaks ties if it has so small a share, in the ranges of the front and in each step to a point nearby.
_TIE_SHARE, _LOCAL_TIE_SHARE = 1e-3, 1e-2
# Programs times their entries, for the prices at all of a front's corners. It takes a second or two.
_PRICING_WORK = 10_000_000
_LEAST_ENTRIES = 2_000  # a smaller program takes no less time
_MANY_ENTRIES = 20_000  # of the Jacobian: the corners of such a front are slight, and a program for each point is slow


class Prices(NamedTuple):
    """Objective a changes with a constraint's limit at the rate duals / divisors[a], and likewise with a bound."""

    divisors: np.ndarray  # (points, objectives), NaN where there is no price in that objective
    duals: np.ndarray  # (points, constraints)
    reduced_costs: np.ndarray  # (points, variables)
    is_held: np.ndarray  # (points, objectives): those that get no worse meanwhile


def tradeoffs(front: "Front", i: int) -> np.ndarray:
    """As `Front.tradeoffs` gives them."""
    if len(front.senses) < 2:
        return np.eye(len(front.senses))
    rates = -_Rates(front, i, known_values(front)).matrix() * np.outer(front.senses, front.senses) + 0.0
    np.fill_diagonal(rates, 1.0)
    return rates


def prices(front: "Front") -> Prices:
    """The front's own multipliers, but for those that rest on a weight which only breaks ties."""
    found = Prices(front.weights * front.senses, front.duals.copy(), front.reduced_costs.copy(), front.weights > 0)
    for at_point in _along(front):
        at_point.correct(found)
    return found


def raised_duals(front: "Front", prices: Prices, is_binding: np.ndarray) -> dict[int, np.ndarray]:
    """For each objective, the duals that give its change as a constraint's limit is raised. Only of linear models.

    At a corner a multiplier lies between the rates of lowering and of raising a limit. Here the dearest binding
    constraints get the latter, as many as the work allows, and the others come closer to it.
    """
    raised: dict[int, np.ndarray] = {}
    has_price = np.isfinite(prices.divisors)
    for i, at_point in enumerate(_along(front)):
        if not has_price[i].any() or not (count := at_point.affordable_programs(_PRICING_WORK // has_price.sum())):
            continue
        dearest = np.argsort(-np.abs(prices.duals[i]), kind="stable")
        for a in np.flatnonzero(has_price[i]).tolist():
            weight = abs(prices.divisors[i, a])
            steepest = at_point.steepest_prices(a, prices.is_held[i], dearest[is_binding[i, dearest]][:count])
            if a not in raised:
                raised[a] = prices.duals.copy()
            raised[a][i] = np.fmax(prices.duals[i], weight * steepest)
    return raised


def _along(front: "Front") -> Iterator["_Rates"]:
    """Point by point, each starting its programs where the last one ended."""
    known, latest = known_values(front), None
    for i in range(len(front)):
        yield (at_point := _Rates(front, i, known, latest))
        latest = at_point.latest


class _Rates:
    """At one point."""

    def __init__(self, front: "Front", i: int, known: np.ndarray, latest: "Directions | None" = None) -> None:
        self._front, self._i, self._known = front, i, known
        self.latest = latest  # the programs that were last set up, here or at an earlier point
        self._values, self._weights = front.objectives[i] * front.senses, front.weights[i]
        self._found, self._q = front._surroundings.find(self._values), len(front.senses)
        best, worst = known.min(axis=0), known.max(axis=0)
        is_flat = (front.ideal == front.nadir) & (worst - best <= _NOISE * np.maximum(np.abs(best), 1.0))
        self._spans = choosing.spans(best, np.where(is_flat, best, worst))
        sizes = np.maximum(np.abs(best), np.abs(self._values))
        self._steps = STEP * np.minimum(
            self._spans, np.where(sizes > _CLEARLY_NOT_ZERO, _PENALTY_RANGE * sizes, np.inf)
        )
        self._is_best = (self._values <= best + self._steps * (not self._is_isolated)) & (len(known) > 1)

    def matrix(self) -> np.ndarray:
        if self._is_isolated:
            return self._to_next_points()
        if not self._needs_programs:
            return self._from_weights()
        rates = np.ones((self._q, self._q))
        for a, b in np.argwhere(~np.eye(self._q, dtype=bool)):
            multipliers = self._gaining(a, np.arange(self._q) == b)
            rates[a, b] = np.inf if multipliers is None else multipliers[b]
        return rates

    def correct(self, prices: Prices) -> None:
        """Where an objective cannot buy all the others, its weight is arbitrary, and so is every multiplier."""
        i, q, senses = self._i, self._q, self._front.senses
        if self._is_isolated:
            prices.divisors[i] = np.nan
        elif q > 1 and not self._needs_programs:
            prices.divisors[i, ~np.isfinite(self._from_weights()).all(axis=1)] = np.nan
            prices.is_held[i] &= ~self._breaks_ties
        elif q > 1 and not (can_buy := np.array([self._can_buy_all(a) for a in range(q)])).all():
            assert self._found is not None
            linearisation, leading = self._found[0], int(can_buy.argmax())
            # With a little room in the others, their weights are the least that explain the point.
            multipliers = self._directions.multipliers(leading, np.ones(q))
            if multipliers is None or np.isnan(multipliers).any():
                prices.divisors[i] = np.nan
                return
            has_price = (can_buy & (multipliers[:q] > 0)) | (np.arange(q) == leading)
            prices.divisors[i] = np.where(has_price, multipliers[:q] * senses, np.nan)
            prices.is_held[i] = multipliers[:q] > 0
            prices.duals[i] = -np.append(multipliers, 0.0)[linearisation.constraint_rows] + 0.0
            prices.reduced_costs[i] = self._directions.gradient(multipliers)[linearisation.variable_columns]

    def affordable_programs(self, work: int) -> int:
        """How many programs at this point take that work. None do unless the model is linear and not large."""
        if self._found is None or self._found[0].slopes.shape[1]:
            return 0
        entries = len(self._found[0].coefficients)
        return work // max(entries, _LEAST_ENTRIES) if entries < _MANY_ENTRIES else 0

    def steepest_prices(self, paying: int, is_held: np.ndarray, constraints: np.ndarray) -> np.ndarray:
        """As `Directions.steepest_prices`, for the front's constraints."""
        assert self._found is not None
        rows = self._found[0].constraint_rows
        prices = self._directions.steepest_prices(paying, is_held, rows[constraints][rows[constraints] >= 0])
        return np.append(prices, -np.inf)[rows]

    @cached_property
    def _is_isolated(self) -> bool:
        """Whether the discrete variables leave no freedom."""
        if self._found is None:
            return bool(self._front.discrete.any() and self._front.discrete.all())
        return not len(self._found[0].sizes)

    @cached_property
    def _needs_programs(self) -> bool:
        """Not without derivatives; nor on a large model, where other points show that the weights are sound."""
        if self._found is None:
            return False
        linearisation, place = self._found
        if not np.isfinite(linearisation.slopes[place]).all():
            return False
        if len(linearisation.coefficients) + linearisation.slopes.shape[1] < _MANY_ENTRIES:
            return True
        return not all(map(self._is_seen_to_buy_all, range(self._q))) or bool(self._breaks_ties.any())

    def _is_seen_to_buy_all(self, paying: int) -> bool:
        """Whether another point of this plan is better in all the other objectives."""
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
        """For each objective. A penalty makes the other weights look small in the ranges, but not around the point."""
        offsets = np.abs(self._known - self._values)
        nearest = offsets[(offsets / self._spans).max(axis=1).argsort()[: 2 * self._q]]
        shares, local_shares = self._weights * self._spans, self._weights * nearest
        is_slight_nearby = local_shares <= _LOCAL_TIE_SHARE * local_shares.max(axis=1, keepdims=True)
        return (shares <= _TIE_SHARE * shares.max()) & is_slight_nearby.all(axis=0)

    def _gaining(self, paying: int, gaining: np.ndarray) -> np.ndarray | None:
        """The multipliers of a step that gains in the marked objectives and holds the others. None if there is none."""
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
        """The point is least in the weighted objectives. In the columns where they curve, any move would cost them."""
        assert self._found is not None
        linearisation, place = self._found
        scale = linearisation.multipliers[place, : self._q] / linearisation.outer_slopes[place] @ self._spans
        counts = self._directions.row_worths() > _TIE_SHARE * scale
        counts[: self._q] = ~self._breaks_ties
        return self._directions.curved_columns(counts)

    def _from_weights(self) -> np.ndarray:
        weights = np.where(self._breaks_ties, 0.0, self._weights)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            rates = weights[np.newaxis, :] / weights[:, np.newaxis]
        rates[self._is_best & ~np.isnan(rates)] = np.inf
        np.fill_diagonal(rates, 1.0)
        return rates

    def _to_next_points(self) -> np.ndarray:
        """The rate of the step to the next point that is better in b, and worse in none but a."""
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
