"""The points of a linear model's front that have been found. Each is non-dominated as it comes."""

from collections.abc import Callable

import numpy as np

from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.search.evidence import judged_units

EXACT = 1e-9  # of what two vertices differ by: they are level to the solver's accuracy
_ROUNDING = 1e-13  # of an objective's terms


class Known:
    def __init__(self, problem: Problem, on_growth: Callable[[], None]) -> None:
        self._parts = [Points.none(problem.columns, problem.constraints, problem.objectives)]
        self._on_growth, self._problem = on_growth, problem
        self.values = np.empty((0, problem.objectives))
        self.noise = np.zeros(problem.objectives)  # by how much rounding can change each objective

    def __len__(self) -> int:
        return len(self.values)

    @property
    def points(self) -> Points:
        if len(self._parts) > 1:
            self._parts = [Points.join(self._parts)]
        return self._parts[0]

    @property
    def varies(self) -> np.ndarray:
        return np.ptp(self.values, axis=0) > self.noise

    @property
    def units(self) -> np.ndarray:
        """Each objective's range; without one its size, or one if that is larger."""
        return judged_units(self.values[0], np.ptp(self.values, axis=0), self.varies)

    @property
    def scaled(self) -> np.ndarray:
        return (self.values - self.values.min(axis=0)) / self.units * self.varies

    def measure_noise(self, ends: Points) -> None:
        """From the end at which an objective's terms are smallest: a penalty paid at another is no noise here."""
        linear, q = self._problem.expansion.linear, self._problem.objectives
        own = linear.rows < q
        terms = [
            np.bincount(linear.rows[own], np.abs(linear.coefficients[own] * x[linear.columns[0, own]]), q)
            for x in ends.x
        ]
        self.noise = _ROUNDING * (np.min(terms, axis=0) + np.abs(self._problem.expansion.constant[:q]))

    def is_new(self, values: np.ndarray) -> bool:
        tolerance = self.noise + _ROUNDING * np.abs(values)
        return not (np.abs(self.values - values) <= tolerance).all(axis=1).any()

    def add(self, points: Points) -> None:
        if len(points):
            self._parts, self.values = [*self._parts, points], np.vstack([self.values, points.inner])
            self._on_growth()

    def keep(self, marked: np.ndarray) -> None:
        self._parts, self.values = [self.points[marked]], self.values[marked]
