"""Proves whether the model is convex, and for which kinks the epigraph reformulation is exact.

Both proofs use *locks*, as in MILP presolve. A row is up-locked if raising it may do harm (an objective, an upper
limit), and down-locked if lowering it may (a lower limit). Locks pass from the rows to their columns, and from a
defined column on to its pieces. A column that is not down-locked may as well be *at least* its definition, since
nothing is gained by raising it. The model is convex if all that is up-locked is convex, and all that is down-locked is
concave.

Both proofs may use the range of a defined column. A solver need not keep to that range, so it becomes a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from pyomo_mal.modeling.curvature import properties_of
from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.problem import Definitions
from pyomo_mal.tolerances import NEGLIGIBLE

_DIAGONAL_SHIFT = 1e-10  # added to a unit diagonal, so that a singular semidefinite matrix factorises despite rounding
# How far outside a column's range its bound may lie, in widths of the range. The widest margin that the proofs allow is
# taken, so that the bound seldom binds and takes no multiplier.
_BOUND_MARGINS = (np.inf, 1.0, 0.1, 0.01, 1e-3, 0.0)
_DENSE_SHARE = 0.1  # share of nonzeros beyond which a dense factorisation is the faster


def _groups(expansion: Expansion) -> list[Terms]:
    return [terms for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear) if len(terms)]


def row_ranges(expansion: Expansion, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns a lower and an upper bound on each row, by interval arithmetic."""
    lowest, highest = expansion.constant.copy(), expansion.constant.copy()
    for terms in _groups(expansion):
        properties = properties_of(terms, low, high)
        lowest += np.bincount(terms.rows, properties.low, len(expansion))
        highest += np.bincount(terms.rows, properties.high, len(expansion))
    return np.where(np.isnan(lowest), -np.inf, lowest), np.where(np.isnan(highest), np.inf, highest)


def is_semidefinite(columns: np.ndarray, coefficients: np.ndarray, shift: float = _DIAGONAL_SHIFT) -> bool:
    """Returns whether Σ coefficient · x_i x_j is never negative, up to rounding."""
    distinct, place = np.unique(columns, return_inverse=True)
    first, second = place.reshape(2, -1)
    size = len(distinct)
    diagonal = np.bincount(first[first == second], coefficients[first == second], size)
    if (diagonal <= 0).any():
        return False
    off = first != second
    entries = coefficients[off] / 2 / np.sqrt(diagonal[first[off]] * diagonal[second[off]])
    upper = sparse.csc_matrix((entries, (first[off], second[off])), (size, size)) + sparse.eye(size) * (1 + shift)
    try:
        if upper.nnz > _DENSE_SHARE * size**2:
            np.linalg.cholesky(upper.toarray().T)
            return True
        return bool((qdldl.Solver(upper.tocsc(), upper=True).factors()[1] > 0).all())
    except (np.linalg.LinAlgError, RuntimeError):
        return False


def _quadratics_are_convex(quadratic: Terms, up_locked: np.ndarray, down_locked: np.ndarray) -> bool:
    """Returns whether the quadratic part of each row has the curvature that its locks require."""
    rows = quadratic.rows
    coefficients = quadratic.coefficients
    if not len(rows):
        return True
    if (up_locked & down_locked)[rows].any():
        return False
    direction = up_locked.astype(float) - down_locked  # 1 where a row must be convex, and −1 where concave
    signed = coefficients * direction[rows]
    square = quadratic.columns[0] == quadratic.columns[1]
    if (signed[square] < 0).any():
        return False
    order = np.argsort(rows, kind="stable")
    mixed = np.unique(rows[~square & (signed != 0)])  # the rows with cross terms, which need a factorisation
    spans = zip(np.searchsorted(rows[order], mixed), np.searchsorted(rows[order], mixed, "right"), strict=True)
    return all(is_semidefinite(quadratic.columns[:, order[a:b]], signed[order[a:b]]) for a, b in spans)


class _LockedTerms(NamedTuple):
    """Terms, and for each whether its row is up-locked and whether it is down-locked."""

    terms: Terms
    up: np.ndarray
    down: np.ndarray
    domains_lock: bool  # a move that may leave the domain of a root or a logarithm is locked too

    def check(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Marks, within this box, the terms of the wrong curvature and the columns that they up-lock and down-lock."""
        terms, up, down, _ = self
        properties = properties_of(terms, low, high)
        wrong_curvature = (up & ~properties.convex) | (down & ~properties.concave)
        if terms.shape is None:  # quadratic terms are checked together, by `_quadratics_are_convex`
            wrong_curvature = np.zeros_like(wrong_curvature)
        up_locks, down_locks = np.zeros((2, *terms.columns.shape), bool)
        up_locks |= (properties.rises & up) | (properties.falls & down)
        down_locks |= (properties.rises & down) | (properties.falls & up)
        if self.domains_lock:
            up_locks |= properties.leaves_domain_rising
            down_locks |= properties.leaves_domain_falling
        return wrong_curvature, up_locks, down_locks


@dataclass
class Structure:
    """What is proven about a model: each column's range and locks, and whether the model is convex."""

    low: np.ndarray  # each column's range, the defined ones included
    high: np.ndarray
    up_locked: np.ndarray  # for each column: raising it may worsen an objective or break a constraint
    down_locked: np.ndarray
    domains_lock: bool = True
    convex: bool = True
    _locked_terms: list[_LockedTerms] = field(default_factory=list)  # the nonlinear terms

    def propagate_locks(
        self, rows: Expansion, up_locked: np.ndarray, down_locked: np.ndarray, lock_columns: bool
    ) -> None:
        """Checks the rows' curvature against their locks and, with `lock_columns`, passes the locks to all columns."""
        self.convex = self.convex and _quadratics_are_convex(rows.quadratic, up_locked, down_locked)
        for terms in _groups(rows) if lock_columns else rows.nonlinear:
            if not (lock_columns or self.convex):
                return
            locked = _LockedTerms(terms, up_locked[terms.rows], down_locked[terms.rows], self.domains_lock)
            if terms is not rows.linear:
                self._locked_terms.append(locked)
            wrong_curvature, rising, falling = locked.check(self.low, self.high)
            self.convex = self.convex and not wrong_curvature.any()
            self.up_locked[terms.columns[rising]] = True
            self.down_locked[terms.columns[falling]] = True

    def needed_bounds(
        self, lower: np.ndarray, upper: np.ndarray, is_nonlinear: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns these bounds, narrowed until all that was proven holds throughout them.

        `is_nonlinear` marks the columns whose locks were relied on: those that are not linear in the model's variables.
        """
        is_narrower = (self.low > lower) | (self.high < upper)
        groups = [each for each in self._locked_terms if is_narrower[each.terms.columns].any()]
        width = self.high - self.low
        box = [self.low, self.high]
        for side, sign, given in ((1, 1.0, upper), (0, -1.0, lower)):
            end = box[side]
            tries = np.zeros(len(lower), np.intp)
            size = np.where((width > 0) & (width < np.inf), width, np.maximum(np.abs(end), 1.0))
            while True:  # a column comes nearer to its range for as long as one of its terms needs that
                margin = np.nan_to_num(np.take(_BOUND_MARGINS, tries) * size, posinf=np.inf)
                box[side] = sign * np.minimum(sign * end + margin, sign * given)
                too_far = self._unproved(groups, box[0], box[1], is_nonlinear) & (tries < len(_BOUND_MARGINS) - 1)
                if not too_far.any():
                    break
                tries += too_far
        low, high = box
        low = np.fmax(low - NEGLIGIBLE * abs(low), lower)
        high = np.fmin(high + NEGLIGIBLE * abs(high), upper)
        return low + 0.0, high + 0.0  # without negative zeros

    def _unproved(
        self, groups: list[_LockedTerms], low: np.ndarray, high: np.ndarray, is_nonlinear: np.ndarray
    ) -> np.ndarray:
        """Marks the columns of the terms for which this box is too wide."""
        marked = np.zeros(len(low), bool)
        for locked in groups:
            columns = locked.terms.columns
            wrong_curvature, rising, falling = locked.check(low, high)
            new_locks = (rising & ~self.up_locked[columns]) | (falling & ~self.down_locked[columns])
            fails = (wrong_curvature & self.convex) | (new_locks & is_nonlinear[columns]).any(axis=0)
            marked[columns[:, fails]] = True
        return marked


def column_ranges(levels: Sequence[Definitions], lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the bounds, with each defined column narrowed to the range of its pieces."""
    lower, upper = lower.copy(), upper.copy()
    for definitions in levels:
        ranges = row_ranges(definitions.pieces.expansion, lower, upper)
        low, high = (np.maximum.reduceat(ends, definitions.first_piece) for ends in ranges)
        low, high = (np.where(definitions.is_root, np.sqrt(np.maximum(ends, 0)), ends) for ends in (low, high))
        columns = definitions.columns
        lower[columns] = np.maximum(low, lower[columns])
        upper[columns] = np.minimum(high, upper[columns])
    return lower, upper


def analyse(
    rows: Expansion,
    up_locked: np.ndarray,
    down_locked: np.ndarray,
    levels: Sequence[Definitions],
    lower: np.ndarray,
    upper: np.ndarray,
    domains_lock: bool,
) -> Structure:
    """Returns the structure of rows with these locks. `levels` are the definitions of columns, innermost first."""
    low, high = column_ranges(levels, lower, upper)
    structure = Structure(low, high, np.zeros(len(lower), bool), np.zeros(len(lower), bool), domains_lock)
    structure.propagate_locks(rows, up_locked, down_locked, lock_columns=bool(levels))
    for definitions in reversed(levels):
        pieces = definitions.pieces.expansion
        owner = np.repeat(definitions.columns, np.diff(definitions.first_piece, append=len(pieces)))
        structure.propagate_locks(pieces, structure.up_locked[owner], structure.down_locked[owner], lock_columns=True)
    return structure
