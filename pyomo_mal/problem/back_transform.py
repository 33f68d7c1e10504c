"""The increasing function that was peeled off an objective.

An objective h(g(x)) with h increasing has the Pareto set of g. The solver works on g, which has no plateau
where h is flat and no cusp where h is a root, and the front is spread evenly in the values of h.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_Map = Callable[[np.ndarray, float], np.ndarray]


def _angle_inverse(u: np.ndarray, _: float) -> np.ndarray:
    return np.where(np.abs(u) < np.pi / 2, np.tan(u), np.nan)  # the tangent repeats itself beyond


# name -> value, inverse, slope. Each takes the argument and the layer's constant.
_LAYERS: dict[str, tuple[_Map, _Map, _Map]] = {
    "plus": (lambda u, c: u + c, lambda u, c: u - c, lambda u, c: np.ones_like(u)),
    "times": (lambda u, c: u * c, lambda u, c: u / c, lambda u, c: np.full_like(u, c)),
    "root": (lambda u, c: np.maximum(u, 0) ** c, lambda u, c: u ** (1 / c), lambda u, c: c * u ** (c - 1)),
    "exp": (lambda u, c: np.exp(u), lambda u, c: np.log(u), lambda u, c: np.exp(u)),
    "tanh": (lambda u, c: np.tanh(u), lambda u, c: np.arctanh(u), lambda u, c: np.cosh(u) ** -2.0),
    "atan": (lambda u, c: np.arctan(u), _angle_inverse, lambda u, c: 1 / (1 + u * u)),
}


@dataclass(frozen=True)
class BackTransform:
    layers: tuple[tuple[str, float], ...] = ()  # innermost first; none is the identity

    @property
    def is_bounded_below(self) -> bool:
        """Whether it stays above some value, however far the inner function falls."""
        return bool(self.value(np.array(-np.inf)) > -np.inf)

    def value(self, transformed: np.ndarray) -> np.ndarray:
        for name, constant in self.layers:
            transformed = _LAYERS[name][0](transformed, constant)
        return transformed

    def inverse(self, value: np.ndarray) -> np.ndarray:
        """NaN for a value that the function never takes."""
        for name, constant in reversed(self.layers):
            value = _LAYERS[name][1](np.where(value < 0, np.nan, value) if name == "root" else value, constant)
        return value

    def slope(self, transformed: np.ndarray) -> np.ndarray:
        slope = np.ones_like(transformed)
        for name, constant in self.layers:
            slope = slope * _LAYERS[name][2](transformed, constant)
            transformed = _LAYERS[name][0](transformed, constant)
        return slope
