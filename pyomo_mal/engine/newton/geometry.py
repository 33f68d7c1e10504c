"""The problem with slacks, as in the paper's equation 3.1, and how stationarity is measured on it.

The vector v holds the variables and then one slack for each inequality, so that the constraints are
c(v) = 0 and a box. Arrays with a value for each bound have the shape (runs, 2, len(v)): lower, then upper.
"""

from functools import cached_property

import numpy as np

from pyomo_mal.engine.newton.complementarity import RELAXATION, complementarity_signs
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.termination import DIVERGED_SIZES
from pyomo_mal.problem.problem import NO_BOUND, Problem

# Distances that stand where there is no barrier, and limit no step.
_NO_BOUND_DISTANCE = 1e100
_PINNED_DISTANCE = 1e-100
_DAMPING_SLOPE = 0.01  # per size: it balances a lone bound's barrier a hundred sizes away
_LOOSE_WIDTH = 1e3  # in sizes: in a wider box only the bound that is nearer to zero is a real one
_KEPT_SLACK_DISTANCE = 0.5  # the share of its distances that a slack keeps when it is reset to its row's value


def _as_slice(places: np.ndarray) -> np.ndarray | slice:
    """Returns sorted places as a slice if they are adjacent, which is much quicker to index with."""
    if len(places) and places[-1] - places[0] + 1 == len(places):
        return slice(places[0], places[-1] + 1)
    return places


class Geometry:
    """The bounds, sizes and constraints of v, which all runs share."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem = problem
        self.scales = scales
        self.is_equality = problem.row_lower == problem.row_upper
        self.inequalities = np.flatnonzero(~self.is_equality)
        self._slack_of_row = np.where(self.is_equality, len(self.inequalities), np.cumsum(~self.is_equality) - 1)
        self.right_side = np.where(self.is_equality, problem.row_lower, 0.0)
        self.lower = np.append(problem.lower, problem.row_lower[self.inequalities])
        self.upper = np.append(problem.upper, problem.row_upper[self.inequalities])
        # A norm's entries are bounded by their definitions alone, since `moved` does not move them in a straight line.
        self.lower[problem.cones[0]] = -np.inf
        self.upper[problem.cones[0]] = np.inf
        self.width = self.upper - self.lower
        self.width[problem.integers] = 0.0  # each run keeps the values that its job gives them
        self.size = np.append(scales.variable, scales.row[self.inequalities])
        self.pinned = np.flatnonzero(self.width == 0)
        self.bounds = np.array([self.lower, self.upper])
        self.has_bound = (np.abs(self.bounds) < NO_BOUND) & (self.width > 0)
        self.sign = self.has_bound * np.array([[1.0], [-1.0]])  # the change of each distance with v
        self.count = max(1, int(self.has_bound.sum()))  # of the bounds
        self.bounds[~self.has_bound] = 0.0
        stand_ins = np.where(self.width > 0, _NO_BOUND_DISTANCE, _PINNED_DISTANCE)
        self.stand_in_distance = np.where(self.has_bound, 0.0, stand_ins)
        self.bounded = self.has_bound.astype(float)  # masks as numbers, which are quicker to multiply with
        self.no_bound = (~self.has_bound).astype(float)
        self.reach = np.minimum(self.size, self.width)  # how far each entry typically moves
        self.shift_unit = scales.pivot_variable**-2.0
        self.divergence_limit = (DIVERGED_SIZES * self.size + np.abs(self.bounds).max(axis=0))[: problem.columns]
        self.divergence_limit[problem.integers] = np.inf  # integers do not move
        self.is_users_row = 1.0 - problem.auxiliary_rows
        self.largest_row = scales.row.max(initial=0.0)
        self.has_curved_rows = bool((problem.functions.slope_rows >= problem.objectives).any())
        self.has_convex_region = problem.convex or not self.has_curved_rows
        signs = complementarity_signs(problem)
        self._relaxation = RELAXATION / self.count * signs * scales.row if signs.any() else np.zeros(1)
        self.has_reliable_predictor = problem.convex and not len(self.curved[0])  # see `barrier.predicted_forces`

    def bound_damping(self, v: np.ndarray) -> np.ndarray:
        """Returns the slope, per μ, that keeps a lone bound's barrier from pushing an unused variable to infinity.

        This is the linear damping term of Wächter and Biegler (2006). Far out it fades, or it would hold a variable
        there against an objective that still falls.
        """
        return self._bound_damping / np.maximum(self.size, np.abs(v) / _LOOSE_WIDTH)

    @cached_property
    def _bound_damping(self) -> np.ndarray:
        origin = np.where(self.has_bound, np.abs(self.bounds), np.inf)
        is_real = (origin <= origin[::-1]) | (self.width < _LOOSE_WIDTH * self.size)
        return (self.sign * is_real).sum(axis=0) * _DAMPING_SLOPE

    @cached_property
    def curved(self) -> tuple[np.ndarray, np.ndarray | slice]:
        """The nonlinear inequalities, and the places of their slacks in v."""
        slacks = np.flatnonzero(np.isin(self.problem.objectives + self.inequalities, self.problem.functions.slope_rows))
        return self.inequalities[slacks], _as_slice(self.problem.columns + slacks)

    def relaxation(self, barrier: np.ndarray) -> np.ndarray:
        """Returns the c that a step aims at with this total barrier: zero but for complementarity constraints."""
        return barrier[:, None] * self._relaxation

    def curved_distances(self, v: np.ndarray) -> np.ndarray:
        """Returns the distances of the slacks of the nonlinear inequalities."""
        at = self.curved[1]
        return (v[:, None, at] - self.bounds[:, at]) * self.sign[:, at] + self.stand_in_distance[:, at]

    def slack_can_follow(self, distance: np.ndarray, move: np.ndarray) -> np.ndarray:
        """Marks the slacks of nonlinear inequalities that keep most of these distances after this move."""
        return (move > (_KEPT_SLACK_DISTANCE - 1) * distance[:, 0]) & (
            move < (1 - _KEPT_SLACK_DISTANCE) * distance[:, 1]
        )

    def moved(self, v: np.ndarray, dv: np.ndarray) -> np.ndarray:
        """Returns v + dv inside the box, but the entries u of a norm t move in the coordinates u/t and t.

        u/t is the norm's subgradient. In a straight step towards the tip its error would grow as fast as t shrinks.
        """
        new = np.minimum(np.maximum(v + dv, self.lower), self.upper)
        entries, norms = self.problem.cones
        if len(entries):
            old = v.take(norms, axis=1)
            ratio = v.take(entries, axis=1) / old
            growth = dv.take(norms, axis=1) / old
            ratio += (dv.take(entries, axis=1) / old - ratio * growth) / np.maximum(1 + growth, 1.0)
            new[:, entries] = ratio * new.take(norms, axis=1)
        return new

    def distances(self, v: np.ndarray) -> np.ndarray:
        """Returns the distance of v to each bound."""
        return (v[:, None] - self.bounds) * self.sign + self.stand_in_distance

    def with_slacks(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        """Returns v for the variables x, with slacks that equal the constraints' values g."""
        return np.concatenate([x, g.take(self.inequalities, axis=1)], axis=1)

    def on_rows(self, slack_values: np.ndarray) -> np.ndarray:
        """Returns values of the slacks at their constraints' places, with zero at the equalities."""
        if len(self.inequalities) == self.problem.constraints:
            return slack_values
        padded = np.concatenate([slack_values, np.zeros((len(slack_values), 1))], axis=1)
        return padded.take(self._slack_of_row, axis=1)

    def residuals(self, v: np.ndarray, g: np.ndarray) -> np.ndarray:
        """Returns c(v), given the constraints' values g."""
        return g - self.right_side - self.on_rows(v[:, self.problem.columns :])

    def gradient(self, slopes: np.ndarray, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Returns ∇ᵥ of the Lagrangian Σ weights·F + y·c, without the bounds."""
        return self.with_slacks(self.problem.functions.gradient(slopes, np.concatenate([weights, y], axis=1)), -y)

    def stationarity(self, v: np.ndarray, distance: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Returns how far the Lagrangian can fall, to first order, if each entry of v moves by its size in the box."""
        downhill = np.where(gradient > 0, distance[:, 0], distance[:, 1])
        room = np.minimum(downhill, np.maximum(self.size, np.abs(v)))
        return np.einsum("ij,ij->i", np.abs(gradient), room)
