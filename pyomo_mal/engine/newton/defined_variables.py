"""Variables that one equality defines, and that are set to their exact values after every step.

Newton's method would follow only the tangent of such a definition, and crawl where that is steep or curved.
"""

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Iterate
from pyomo_mal.problem.functions import Values

_STEEP_WORDS = {"exp", "/", "**", "power", "^3", "^4"}  # of a formula whose tangent holds only for a short way
_KEPT_DISTANCE = 1e-4  # a variable whose value would leave less of a distance takes the Newton step instead


def _defining_entries(geometry: Geometry, among: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Finds the nonlinear equalities with one linear variable, such as k == exp(−E/T), among the marked rows.

    Returns their rows, and the columns and coefficients of those variables.
    """
    problem = geometry.problem
    functions = geometry.problem.functions
    rows, columns, (entries,) = functions.jacobian(np.full((1, len(functions.slope_rows)), np.nan))
    is_equality = np.append(np.zeros(problem.objectives, bool), geometry.is_equality)
    is_linear = (np.abs(entries) > 0) & (geometry.width[columns] > 0)
    linear_counts = np.bincount(rows[is_linear], minlength=len(is_equality))
    curved_counts = np.bincount(rows[np.isnan(entries)], minlength=len(is_equality))
    is_definition = among & is_equality & (linear_counts == 1) & (curved_counts > 0)
    chosen = np.flatnonzero(is_linear & is_definition[rows])
    chosen = chosen[np.bincount(columns[chosen], minlength=problem.columns)[columns[chosen]] == 1]
    return rows[chosen] - problem.objectives, columns[chosen], entries[chosen]


def _long_sums(geometry: Geometry) -> list[tuple[Values, np.ndarray, np.ndarray]]:
    """Returns, for each level of definitions, the pieces, places and columns of its unbounded sums."""
    is_free = ~geometry.has_bound.any(axis=0) & (geometry.width > 0)
    sums = []
    for level in geometry.problem.definitions:
        piece_counts = np.diff(level.first_piece, append=len(level.pieces.expansion))
        is_sum = (piece_counts == 1) & ~level.is_root & is_free[level.columns]
        if is_sum.any():
            sums.append((level.pieces, level.first_piece[is_sum], level.columns[is_sum]))
    return sums


class DefinedVariables:
    """The user's defined variables, and those that the translation adds for long sums."""

    def __init__(self, geometry: Geometry, only_steep: bool = False) -> None:
        """Finds the variables; with `only_steep`, only those of steep formulas, since setting them has a cost."""
        self._geometry = geometry
        expansion = geometry.problem.expansion
        among = np.full(len(expansion), not only_steep)
        for group in expansion.nonlinear:
            if _STEEP_WORDS & group.words:
                among[group.rows] = True
        among[: geometry.problem.objectives] = False
        none = np.empty(0, int)
        self._defined = _defining_entries(geometry, among) if among.any() else (none, none, none)
        self.exist = len(self._defined[0]) > 0
        self._sums = [] if only_steep else _long_sums(geometry)

    def placed(self, at: Iterate) -> Iterate:
        """Returns the start with exact defined variables. In a mix of other points they may be out by decades."""
        problem = self._geometry.problem
        move = self.followed(at.v, at.distance, np.zeros_like(at.v), np.zeros_like(at.y))
        v = at.v + move
        distance = at.distance + self._geometry.sign * move[:, None]
        return at._replace(v=v, distance=distance, values=problem.functions.values(v[:, : problem.columns]))

    def followed(self, v: np.ndarray, distance: np.ndarray, move: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Changes the move in place so that the sums hold after it and the definitions' c is `kept`. Returns it."""
        geometry = self._geometry
        problem = self._geometry.problem
        (rows, columns, coefficients) = self._defined
        if len(rows):
            g = problem.functions.values((v + move)[:, : problem.columns])[:, problem.objectives :]
            wanted = move[:, columns] - (g - geometry.right_side - kept)[:, rows] / coefficients
            change = geometry.sign[:, columns] * wanted[:, None]
            fits = (change > (_KEPT_DISTANCE - 1) * distance[:, :, columns]).all(axis=1)
            move[:, columns] = np.where(fits, wanted, move[:, columns])
        for pieces, places, sums in self._sums:
            move[:, sums] = pieces.values((v + move)[:, : problem.columns])[:, places] - v[:, sums]
        return move
