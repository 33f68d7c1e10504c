"""What can be proved of the whole model: which kinks relax exactly, and whether it is convex.

A row has a cost in rising (an objective, an upper limit), in falling (a lower limit), or both. A defined
column passes the costs of the rows that use it on to its pieces. Where falling costs nothing, the column may
as well be *at least* its definition, since the optimum presses it down.

Both proofs may use the range of a defined column. A solver need not keep to that range, so it becomes a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from pyomo_mal.modeling.curvature import facts_of
from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.problem import Definitions
from pyomo_mal.tolerances import NEGLIGIBLE

_SHIFT = 1e-10  # added to a unit diagonal, or rounding would fail the factorisation of a singular, semidefinite form
# Of a range's width: a bound lies as far outside it as the proofs allow, so that it seldom binds and takes no price.
_LEEWAYS = (np.inf, 1.0, 0.1, 0.01, 1e-3, 0.0)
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
    if not len(rows):
        return True
    if (no_rise & no_fall)[rows].any():
        return False
    signed, square = coefficients * (1.0 * no_rise - no_fall)[rows], quadratic.columns[0] == quadratic.columns[1]
    if (signed[square] < 0).any():
        return False
    order = np.argsort(rows, kind="stable")
    mixed = np.unique(rows[~square & (signed != 0)])
    spans = zip(np.searchsorted(rows[order], mixed), np.searchsorted(rows[order], mixed, "right"), strict=True)
    return all(is_semidefinite(quadratic.columns[:, order[a:b]], signed[order[a:b]]) for a, b in spans)


class _Pressed(NamedTuple):
    """Terms, and for each whether its row has a cost in rising and in falling."""

    terms: Terms
    up: np.ndarray
    down: np.ndarray
    minds_domains: bool  # to leave the domain of a root or a logarithm is a cost too

    def effects(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Within this box: which terms bend the wrong way, and which of their columns cost in rising and in falling."""
        terms, up, down, _ = self
        facts, everywhere = facts_of(terms, low, high), np.zeros(terms.columns.shape, bool)
        return (
            ((up & ~facts.convex) | (down & ~facts.concave)) & (terms.shape is not None),
            everywhere | (facts.rises & up) | (facts.falls & down) | (facts.exits_rising & self.minds_domains),
            everywhere | (facts.rises & down) | (facts.falls & up) | (facts.exits_falling & self.minds_domains),
        )


@dataclass
class Structure:
    low: np.ndarray  # each column's range, the defined ones included
    high: np.ndarray
    rise_costs: np.ndarray  # for each column: raising it may worsen an objective or break a constraint
    fall_costs: np.ndarray
    minds_domains: bool = True
    convex: bool = True
    _pressed: list[_Pressed] = field(default_factory=list)  # the nonlinear terms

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
            pressed = _Pressed(terms, no_rise[terms.rows], no_fall[terms.rows], self.minds_domains)
            self._pressed += [] if terms is rows.linear else [pressed]
            misfits, rising, falling = pressed.effects(self.low, self.high)
            self.convex = self.convex and not misfits.any()
            self.rise_costs[terms.columns[rising]] = self.fall_costs[terms.columns[falling]] = True

    def needed_bounds(self, lower: np.ndarray, upper: np.ndarray, is_bent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These bounds, narrowed until all that was proved holds throughout them.

        `is_bent` marks the columns whose costs were relied on: those that are not linear in the model's variables.
        """
        is_narrower = (self.low > lower) | (self.high < upper)
        groups = [each for each in self._pressed if is_narrower[each.terms.columns].any()]
        width, box = self.high - self.low, [self.low, self.high]
        for side, sign, given in ((1, 1.0, upper), (0, -1.0, lower)):
            end, tries = box[side], np.zeros(len(lower), np.intp)
            size = np.where((width > 0) & (width < np.inf), width, np.maximum(np.abs(end), 1.0))
            while True:  # a column comes nearer to its range for as long as one of its terms needs that
                leeway = np.take(_LEEWAYS, tries) * size
                box[side] = sign * np.minimum(sign * end + np.nan_to_num(leeway, posinf=np.inf), sign * given)
                too_far = self._unproved(groups, box[0], box[1], is_bent) & (tries < len(_LEEWAYS) - 1)
                if not too_far.any():
                    break
                tries += too_far
        low, high = box
        return np.fmax(low - NEGLIGIBLE * abs(low), lower) + 0.0, np.fmin(high + NEGLIGIBLE * abs(high), upper) + 0.0

    def _unproved(self, groups: list[_Pressed], low: np.ndarray, high: np.ndarray, is_bent: np.ndarray) -> np.ndarray:
        """Marks the columns of the terms for which this box is too wide."""
        marked = np.zeros(len(low), bool)
        for pressed in groups:
            columns, (misfits, rising, falling) = pressed.terms.columns, pressed.effects(low, high)
            new_costs = (rising & ~self.rise_costs[columns]) | (falling & ~self.fall_costs[columns])
            marked[columns[:, (misfits & self.convex) | (new_costs & is_bent[columns]).any(axis=0)]] = True
        return marked


def analyse(
    rows: Expansion,
    no_rise: np.ndarray,
    no_fall: np.ndarray,
    levels: Sequence[Definitions],
    lower: np.ndarray,
    upper: np.ndarray,
    minds_domains: bool,
) -> Structure:
    structure = Structure(
        lower.copy(), upper.copy(), np.zeros(len(lower), bool), np.zeros(len(lower), bool), minds_domains
    )
    for definitions in levels:
        structure.bound(definitions)
    structure.press(rows, no_rise, no_fall, trace=bool(levels))
    for definitions in reversed(levels):
        pieces = definitions.pieces.expansion
        owner = np.repeat(definitions.columns, np.diff(definitions.first_piece, append=len(pieces)))
        structure.press(pieces, structure.rise_costs[owner], structure.fall_costs[owner], trace=True)
    return structure
