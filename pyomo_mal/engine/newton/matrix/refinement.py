"""Iterative refinement by generalised conjugate residuals, preconditioned by the factors of the regularised matrix.

Unpivoted factors need δ and 1/τ to stay accurate. Where the constraints have singular values smaller than
those, as a network with short lines has, each Newton step would leave most of the error in place.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import dot

# The most iterations. Beyond them, a further Newton step is the cheaper way on.
SWEEPS = 10
LINEAR_SWEEPS = 1  # on an LP the bounds cut most steps short in any case
Map = Callable[[np.ndarray], np.ndarray]


class Refinement(NamedTuple):
    """The system to refine against, and when to stop."""

    times: Map  # the product with the matrix without its regularisation
    weights: np.ndarray  # of the residuals
    enough: np.ndarray  # infinite for a run that needs no refinement
    sweeps: int = SWEEPS


def refined(solve: Map, right: np.ndarray, refinement: Refinement) -> np.ndarray:
    """Returns each row's x, refined until ‖weights·(right − times(x))‖ is at most `enough`."""
    (times, weights, enough, sweeps) = refinement
    x = solve(right)
    residual = weights * (right - times(x))
    earlier: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(sweeps):
        going = dot(residual, residual) > enough**2
        if not going.any():
            break
        move = solve(residual / weights)
        effect = weights * times(move)
        for old_move, old_effect in earlier:
            overlap = dot(effect, old_effect)[:, None]
            move = move - overlap * old_move
            effect = effect - overlap * old_effect
        size = np.sqrt(dot(effect, effect))
        usable = (going & (size > 0) & np.isfinite(size))[:, None]
        move = np.where(usable, move / size[:, None], 0.0)
        effect = np.where(usable, effect / size[:, None], 0.0)
        length = np.nan_to_num(dot(residual, effect))[:, None]
        x = x + length * move
        residual = residual - length * effect
        earlier.append((move, effect))
    return x


class Solver(NamedTuple):
    """Solves with the Newton matrix, with or without refinement."""

    rough: Map  # by the factors alone
    refinement: Refinement | None = None

    def accurate(self, right: np.ndarray) -> np.ndarray:
        return self.rough(right) if self.refinement is None else refined(self.rough, right, self.refinement)

    def relative(self, right: np.ndarray, error: float) -> np.ndarray:
        """Solves to a residual that is the share `error` of the right-hand side."""
        if self.refinement is None:
            return self.rough(right)
        _, weights, enough, _ = self.refinement
        enough = np.where(enough < np.inf, error * np.linalg.norm(weights * right, axis=1), np.inf)
        return refined(self.rough, right, self.refinement._replace(enough=enough))
