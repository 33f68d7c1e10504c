"""What can be proved of the whole model: which kinks relax exactly, and whether it is convex.

A row has a cost in rising (an objective, an upper limit), in falling (a lower limit), or both. A defined
column passes the costs of the rows that use it on to its pieces. Where falling costs nothing, the column may
as well be *at least* its definition, since the optimum presses it down.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from pyomo_mal.modeling.curvature import facts_of
from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.problem import Definitions

_SHIFT = 1e-10  # added to a unit diagonal, or rounding would fail the factorisation of a singular, semidefinite form
_DENSE = 0.1  # share of nonzeros beyond which a dense factorisation is the faster


def _groups(expansion: Expansion) -> list[Terms]:
    return [terms for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear) if len(terms)]


def row_ranges(expansion: Expansion, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values that each row stays between."""
    lowest, highest = expansion.constant.copy(), expansion.constant.copy()
    for terms in _groups(expansion):
        facts = facts_of(terms, low, high)
        lowest += np.bincount(terms.rows, facts.low, len(expansion))
        highest += np.bincount(terms.rows, facts.high, len(expansion))
    return np.where(np.isnan(lowest), -np.inf, lowest), np.where(np.isnan(highest), np.inf, highest)


def is_semidefinite(columns: np.ndarray, coefficients: np.ndarray, shift: float = _SHIFT) -> bool:
    """Whether Σ coefficient · x_i x_j is never negative, to rounding."""
    distinct, place = np.unique(columns, return_inverse=True)
    (first, second), size = place.reshape(2, -1), len(distinct)
    diagonal = np.bincount(first[first == second], coefficients[first == second], size)
    if (diagonal <= 0).any():
        return False
    off = first != second
    entries = coefficients[off] / 2 / np.sqrt(diagonal[first[off]] * diagonal[second[off]])
    upper = sparse.csc_matrix((entries, (first[off], second[off])), (size, size)) + sparse.eye(size) * (1 + shift)
    try:
        if upper.nnz > _DENSE * size**2:
            np.linalg.cholesky(upper.toarray().T)
            return True
        return bool((qdldl.Solver(upper.tocsc(), upper=True).factors()[1] > 0).all())
    except (np.linalg.LinAlgError, RuntimeError):
        return False


def _quadratics_fit(quadratic: Terms, no_rise: np.ndarray, no_fall: np.ndarray) -> bool:
    rows, coefficients = quadratic.rows, quadratic.coefficients
    if (no_rise & no_fall)[rows].any():
        return False
    signed, square = coefficients * (1.0 * no_rise - no_fall)[rows], quadratic.columns[0] == quadratic.columns[1]
    if (signed[square] < 0).any():
        return False
    order = np.argsort(rows, kind="stable")
    mixed = np.unique(rows[~square & (signed != 0)])
    spans = zip(np.searchsorted(rows[order], mixed), np.searchsorted(rows[order], mixed, "right"), strict=True)
    return all(is_semidefinite(quadratic.columns[:, order[a:b]], signed[order[a:b]]) for a, b in spans)


@dataclass
class Structure:
    low: np.ndarray  # each column's range, the defined ones included
    high: np.ndarray
    rise_costs: np.ndarray  # for each column: raising it may worsen an objective or break a constraint
    fall_costs: np.ndarray
    convex: bool = True

    def bound(self, definitions: Definitions) -> None:
        """Narrow the defined columns to the range of their pieces."""
        ranges = row_ranges(definitions.pieces.expansion, self.low, self.high)
        low, high = (np.maximum.reduceat(ends, definitions.first_piece) for ends in ranges)
        low, high = (np.where(definitions.is_root, np.sqrt(np.maximum(ends, 0)), ends) for ends in (low, high))
        columns = definitions.columns
        self.low[columns], self.high[columns] = np.maximum(low, self.low[columns]), np.minimum(high, self.high[columns])

    def press(self, rows: Expansion, no_rise: np.ndarray, no_fall: np.ndarray, trace: bool) -> None:
        """Check the rows' curvature against their costs and, with `trace`, pass those costs to their columns."""
        self.convex = self.convex and _quadratics_fit(rows.quadratic, no_rise, no_fall)
        for terms in _groups(rows) if trace else rows.nonlinear:
            if not (trace or self.convex):
                return
            facts, up, down = facts_of(terms, self.low, self.high), no_rise[terms.rows], no_fall[terms.rows]
            if terms.shape is not None and ((up & ~facts.convex) | (down & ~facts.concave)).any():
                self.convex = False
            for costs, along, against in ((self.rise_costs, up, down), (self.fall_costs, down, up)):
                costly = (facts.rises & along) | (facts.falls & against)
                costs[terms.columns[np.broadcast_to(costly, terms.columns.shape)]] = True


def analyse(
    rows: Expansion,
    no_rise: np.ndarray,
    no_fall: np.ndarray,
    levels: Sequence[Definitions],
    lower: np.ndarray,
    upper: np.ndarray,
) -> Structure:
    structure = Structure(lower.copy(), upper.copy(), np.zeros(len(lower), bool), np.zeros(len(lower), bool))
    for definitions in levels:
        structure.bound(definitions)
    structure.press(rows, no_rise, no_fall, trace=bool(levels))
    for definitions in reversed(levels):
        pieces = definitions.pieces.expansion
        owner = np.repeat(definitions.columns, np.diff(definitions.first_piece, append=len(pieces)))
        structure.press(pieces, structure.rise_costs[owner], structure.fall_costs[owner], trace=True)
    return structure
