"""The problem with slacks, as in the paper's equation 3.1, and how stationarity is measured on it.

The vector v holds the variables and then one slack for each inequality, so that the constraints are
c(v) = 0 and a box. Arrays with a value for each bound have the shape (runs, 2, len(v)): lower, then upper.
"""

from functools import cached_property

import numpy as np

from pyomo_mal.engine.scaling import Scales
from pyomo_mal.problem.problem import Problem

_NO_BOUND = 1e19  # as in AMPL, a bound beyond this is none


class Geometry:
    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales = problem, scales
        self.is_equality = problem.row_lower == problem.row_upper
        self.inequalities = np.flatnonzero(~self.is_equality)
        self.right_side = np.where(self.is_equality, problem.row_lower, 0.0)
        self.lower = np.append(problem.lower, problem.row_lower[self.inequalities])
        self.upper = np.append(problem.upper, problem.row_upper[self.inequalities])
        self.width = self.upper - self.lower
        self.width[problem.integers] = 0.0  # each run keeps the values that its job gives them
        self.size = np.append(scales.variable, scales.row[self.inequalities])
        self.pinned = np.flatnonzero(self.width == 0)
        self.bounds = np.array([self.lower, self.upper])
        self.has_bound = (np.abs(self.bounds) < _NO_BOUND) & (self.width > 0)
        self.sign = self.has_bound * np.array([[1.0], [-1.0]])  # the change of each gap with v
        self.count = max(1, int(self.has_bound.sum()))
        self.bounds[~self.has_bound] = 0.0
        # Where there is no bound the gap is a constant that limits nothing.
        self.idle_gap = np.where(self.has_bound, 0.0, np.where(self.width > 0, 1e100, 1e-100))

    @cached_property
    def curved(self) -> tuple[np.ndarray, np.ndarray]:
        """The nonlinear inequalities, and the places of their slacks in v."""
        slacks = np.flatnonzero(np.isin(self.problem.objectives + self.inequalities, self.problem.functions.slope_rows))
        return self.inequalities[slacks], self.problem.columns + slacks

    def slack_can_follow(self, gap: np.ndarray, move: np.ndarray) -> np.ndarray:
        """Whether each curved slack, with these gaps, keeps most of its room when it moves so."""
        return (self.sign[:, self.curved[1]] * move[:, None] > -0.5 * gap).all(axis=1)

    def moved(self, v: np.ndarray, dv: np.ndarray) -> np.ndarray:
        """v + dv inside the box, but the entries u of a norm t move in the coordinates u/t and t.

        u/t is the norm's subgradient. In a straight step towards the tip its error would grow as fast as t shrinks.
        """
        new = np.minimum(np.maximum(v + dv, self.lower), self.upper)
        entries, norms = self.problem.cones
        if len(entries):
            old = v.take(norms, axis=1)
            ratio, growth = v.take(entries, axis=1) / old, dv.take(norms, axis=1) / old
            ratio += (dv.take(entries, axis=1) / old - ratio * growth) / np.maximum(1 + growth, 1.0)
            new[:, entries] = ratio * new.take(norms, axis=1)
        return new

    def gaps(self, v: np.ndarray) -> np.ndarray:
        return (v[:, None] - self.bounds) * self.sign + self.idle_gap

    def with_slacks(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        return np.concatenate([x, g.take(self.inequalities, axis=1)], axis=1)

    def on_rows(self, slack_values: np.ndarray) -> np.ndarray:
        """Values of the slacks at their constraints' places, and zero at the equalities."""
        if len(self.inequalities) == self.problem.constraints:
            return slack_values
        padded = np.zeros((len(slack_values), self.problem.constraints))
        if len(self.inequalities):
            padded[:, self._inequality_places] = slack_values
        return padded

    @property
    def _inequality_places(self) -> np.ndarray | slice:
        first, last = self.inequalities[0], self.inequalities[-1]
        return slice(first, last + 1) if last - first + 1 == len(self.inequalities) else self.inequalities

    def residuals(self, v: np.ndarray, g: np.ndarray) -> np.ndarray:
        """c(v)."""
        return g - self.right_side - self.on_rows(v[:, self.problem.columns :])

    def gradient(self, slopes: np.ndarray, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        """∇ᵥ of the Lagrangian Σ weights·F + y·c, without the bounds."""
        return self.with_slacks(self.problem.functions.gradient(slopes, np.concatenate([weights, y], axis=1)), -y)

    def stationarity(self, v: np.ndarray, gap: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The most that the Lagrangian falls, to first order, if each entry of v moves by its size inside the box."""
        room = np.minimum(np.where(gradient > 0, gap[:, 0], gap[:, 1]), np.maximum(self.size, np.abs(v)))
        return np.einsum("ij,ij->i", np.abs(gradient), room)
