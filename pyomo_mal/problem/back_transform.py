"""The increasing function that turns a transformed objective back into the original one.

An objective h(g(x)) with h increasing has the Pareto set of g. The solver works on the transformed objective g, which
has no plateau where h is flat and no cusp where h is a root. The front is spread evenly in the values of h.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_Map = Callable[[np.ndarray, float], np.ndarray]


def _root_inverse(u: np.ndarray, exponent: float) -> np.ndarray:
    return np.where(u < 0, np.nan, u) ** (1 / exponent)


def _angle_inverse(u: np.ndarray, _: float) -> np.ndarray:
    return np.where(np.abs(u) < np.pi / 2, np.tan(u), np.nan)  # the tangent repeats itself beyond


class _Layer(NamedTuple):
    """An increasing function. Each member takes the argument and the layer's constant."""

    value: _Map
    inverse: _Map
    slope: _Map


_LAYERS = {
    "plus": _Layer(lambda u, c: u + c, lambda u, c: u - c, lambda u, c: np.ones_like(u)),
    "times": _Layer(lambda u, c: u * c, lambda u, c: u / c, lambda u, c: np.full_like(u, c)),
    "root": _Layer(lambda u, c: np.maximum(u, 0) ** c, _root_inverse, lambda u, c: c * u ** (c - 1)),
    "exp": _Layer(lambda u, c: np.exp(u), lambda u, c: np.log(u), lambda u, c: np.exp(u)),
    "tanh": _Layer(lambda u, c: np.tanh(u), lambda u, c: np.arctanh(u), lambda u, c: np.cosh(u) ** -2.0),
    "atan": _Layer(lambda u, c: np.arctan(u), _angle_inverse, lambda u, c: 1 / (1 + u * u)),
}


@dataclass(frozen=True)
class BackTransform:
    """A chain of increasing functions, each given by its name and a constant."""

    layers: tuple[tuple[str, float], ...] = ()  # innermost first; none is the identity

    @property
    def is_bounded_below(self) -> bool:
        """Whether the original objective stays above some value, however far the transformed one falls."""
        return bool(self.value(np.array(-np.inf)) > -np.inf)

    def value(self, transformed: np.ndarray) -> np.ndarray:
        for name, constant in self.layers:
            transformed = _LAYERS[name].value(transformed, constant)
        return transformed

    def inverse(self, value: np.ndarray) -> np.ndarray:
        """Returns the transformed value, or NaN for a value that the function never takes."""
        for name, constant in reversed(self.layers):
            value = _LAYERS[name].inverse(value, constant)
        return value

    def slope(self, transformed: np.ndarray) -> np.ndarray:
        slope = np.ones_like(transformed)
        for name, constant in self.layers:
            slope = slope * _LAYERS[name].slope(transformed, constant)
            transformed = _LAYERS[name].value(transformed, constant)
        return slope
