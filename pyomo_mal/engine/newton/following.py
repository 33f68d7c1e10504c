"""Variables that one equality defines, and that take their exact values after every step.

Newton's method would follow only the tangent of such a definition, and crawl where that is steep or curved.
"""

import numpy as np

from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.runs import Iterate

_STEEP = {"exp", "/", "**", "power", "^3", "^4"}  # words of a formula
_KEPT_DISTANCE = 1e-4  # a variable whose value would leave less of a distance takes the Newton step instead


def defined_variables(geometry: Geometry, among: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and coefficients, for each curved equality with one linear variable, such as k == exp(−E/T)."""
    problem, functions = geometry.problem, geometry.problem.functions
    rows, columns, (entries,) = functions.jacobian(np.full((1, len(functions.slope_rows)), np.nan))
    is_equality = np.append(np.zeros(problem.objectives, bool), geometry.is_equality)
    is_linear = (np.abs(entries) > 0) & (geometry.width[columns] > 0)
    linear, curved = (np.bincount(rows[each], minlength=len(is_equality)) for each in (is_linear, np.isnan(entries)))
    chosen = np.flatnonzero(is_linear & (among & is_equality & (linear == 1) & (curved > 0))[rows])
    chosen = chosen[np.bincount(columns[chosen], minlength=problem.columns)[columns[chosen]] == 1]
    return rows[chosen] - problem.objectives, columns[chosen], entries[chosen]


class Followers:
    """The user's defined variables, and our own for long sums, which the model as written does not have."""

    def __init__(self, geometry: Geometry, only_steep: bool = False) -> None:
        """Following costs an evaluation, so the first attempt follows only exponentials, powers and quotients."""
        expansion, self._geometry, self._sums = geometry.problem.expansion, geometry, []
        among = np.full(len(expansion), not only_steep)
        for group in expansion.nonlinear:
            among[group.rows] |= bool(_STEEP & set(str(group.shape and group.shape.formula).split()))
        among[: geometry.problem.objectives], none = False, np.empty(0, int)
        self._defined = defined_variables(geometry, among) if among.any() else (none, none, none)
        self.exist = len(self._defined[0]) > 0
        is_free = ~geometry.has_bound.any(axis=0) & (geometry.width > 0)
        for level in () if only_steep else geometry.problem.definitions:
            pieces = np.diff(level.first_piece, append=len(level.pieces.expansion))
            if (is_sum := (pieces == 1) & ~level.is_root & is_free[level.columns]).any():
                self._sums.append((level.pieces, level.first_piece[is_sum], level.columns[is_sum]))

    def placed(self, at: Iterate) -> Iterate:
        """A start that mixes other points has the mean of their values, which may be out by decades."""
        problem = self._geometry.problem
        move = self.followed(at.v, at.distance, np.zeros_like(at.v), np.zeros_like(at.y))
        v, distance = at.v + move, at.distance + self._geometry.sign * move[:, None]
        return at._replace(v=v, distance=distance, values=problem.functions.values(v[:, : problem.columns]))

    def followed(self, v: np.ndarray, distance: np.ndarray, move: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The move, changed in place so that the sums hold after it and the definitions' c is at `kept`."""
        geometry, problem, (rows, columns, coefficients) = self._geometry, self._geometry.problem, self._defined
        if len(rows):
            g = problem.functions.values((v + move)[:, : problem.columns])[:, problem.objectives :]
            wanted = move[:, columns] - (g - geometry.right_side - kept)[:, rows] / coefficients
            change = geometry.sign[:, columns] * wanted[:, None]
            fits = (change > (_KEPT_DISTANCE - 1) * distance[:, :, columns]).all(axis=1)
            move[:, columns] = np.where(fits, wanted, move[:, columns])
        for pieces, places, sums in self._sums:
            move[:, sums] = pieces.values((v + move)[:, : problem.columns])[:, places] - v[:, sums]
        return move
