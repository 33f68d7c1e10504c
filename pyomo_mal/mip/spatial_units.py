"""Chooses the units in which SCIP gets a nonlinear problem, and checks that it can resolve the coefficients.

SCIP moves the factors of a product or a power to the front: it has (x/9000)⁷ as 2e-28·x⁷, and would lose the term.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.scaling import Scales
from pyomo_mal.mip.formulas import BESIDE_EXP
from pyomo_mal.mip.safe_range import FLOOR
from pyomo_mal.mip.scaled_relaxation import are_vast
from pyomo_mal.problem.expansion import Terms
from pyomo_mal.problem.postfix import fold
from pyomo_mal.problem.problem import Problem

# Sizes that SCIP takes as they are.
_WELL_SCALED_COLUMN = (1e-2, 1e4)
_WELL_SCALED_ROW = (1e-1, 1e5)
_WELL_SCALED_RANGE = (1e1, 1e5)  # of an objective

_FAR_ORIGIN = 1e3  # widths of a variable's box: one that lies farther from zero is measured from its lower bound
_ROW_SIZE_ERROR = 1e6  # a row whose terms are zero at all known points is guessed too small by more than this
_RESOLVED = (1e-9, 1e9)  # SCIP takes a smaller coefficient for zero, and beside a larger one its bounds go wrong
_DROP_TOLERANCE = 1e-7  # what a dropped coefficient may be worth over its variables' ranges
_BOUNDED = {"sin", "cos", "tanh", "asin", "acos", "atan"}  # functions that stay within ±π


class Units(NamedTuple):
    """SCIP's column is (x − origin)/unit, and its row is ours divided by `row`. The objectives come first.

    An integer that has another unit than one is continuous for SCIP.
    """

    origin: np.ndarray
    unit: np.ndarray
    row: np.ndarray


class _Part(NamedTuple):
    """The sizes in a subexpression, with an entry for each term that has this formula."""

    least: np.ndarray  # the factor that SCIP puts in front of it; of a sum, the least and largest of its summands'
    largest: np.ndarray
    reach: np.ndarray  # no value is larger in size
    is_sum: np.ndarray | bool = False  # keeps its factors when it is raised or multiplied
    is_constant: bool = False
    has_exp: bool = False  # as one of its factors
    value: np.ndarray | float = np.nan  # of a plain constant
    is_positive_product: np.ndarray | bool = False  # of positive constants, and powers of positive columns

    @property
    def is_unresolved(self) -> np.ndarray:
        """Marks the terms whose factor is too large for SCIP, or so small that a value that matters is lost."""
        is_lost = (self.least < _RESOLVED[0]) & (self.reach > _DROP_TOLERANCE)
        return (is_lost | (self.largest > _RESOLVED[1])) & (not self.is_constant)

    @property
    def leading(self) -> np.ndarray:
        """The factor that moves to the front of a product or a power."""
        return np.where(self.is_sum, 1.0, self.largest)


def _constant(values: np.ndarray) -> _Part:
    size = np.abs(values)
    return _Part(size, size, size, is_constant=True, value=values, is_positive_product=values > 0)


def _raised(base: _Part, exponent: np.ndarray | float) -> _Part:
    reach = np.where(np.greater(exponent, 0) | base.is_constant, base.reach**exponent, np.inf)
    factor = base.leading**exponent
    return _Part(factor, factor, reach, is_constant=base.is_constant, is_positive_product=base.is_positive_product)


def _product(left: _Part, right: _Part) -> _Part:
    reach = left.reach * right.reach
    is_scaled = left.is_constant or right.is_constant
    factor = left.largest * right.largest if is_scaled else left.leading * right.leading
    if left.has_exp or right.has_exp:
        factor = np.where((factor > BESIDE_EXP) | (factor < 1 / BESIDE_EXP), 1.0, factor)
        return _Part(factor, factor, reach, has_exp=True)
    if is_scaled:
        is_constant = left.is_constant and right.is_constant
        return _Part(left.least * right.least, factor, reach, left.is_sum | right.is_sum, is_constant)
    return _Part(factor, factor, reach)


def _sum(left: _Part, right: _Part) -> _Part:
    # A constant summand has no factor that could be lost, so the other summand stands in for it.
    first = right if left.is_constant else left
    second = left if right.is_constant else right
    factors = np.minimum(first.least, second.least), np.maximum(first.largest, second.largest)
    return _Part(*factors, left.reach + right.reach, True)


def _nonlinear(terms: Terms, lower: np.ndarray, reach: np.ndarray, units: Units) -> tuple[_Part, np.ndarray]:
    """Returns the sizes of the complete formula, and marks the terms in which a subexpression is unresolved."""
    assert terms.shape is not None
    one = np.ones(len(terms))
    is_unresolved = np.zeros(len(terms), bool)

    def apply(word: str, *parts: _Part) -> _Part:
        settled: list = [part.is_sum for part in parts]  # for each argument: no later operator changes its factors
        if word == "+":
            result = _sum(*parts)
            settled = [False, False]
        elif word in ("*", "/"):
            result = _product(parts[0], parts[1] if word == "*" else _raised(parts[1], -1))
            result = result._replace(is_positive_product=parts[0].is_positive_product & parts[1].is_positive_product)
            if parts[1].is_constant or (word == "*" and parts[0].is_constant):
                settled = [False, False]
        elif word == "sqrt" or word.startswith("^"):
            result = _raised(parts[0], 0.5 if word == "sqrt" else int(word[1:]))
        elif word in ("**", "power") and parts[1].is_constant:
            result = _raised(parts[0], parts[1].value)
        else:
            bound = np.pi if word in _BOUNDED else np.inf
            most = np.exp(parts[0].reach) if word == "exp" else one * bound
            result = _Part(one, one, most, has_exp=word == "exp")
            settled = [True] * len(parts)
            if word == "log":  # `Writer.logarithm` makes a sum of a product with a small factor
                settled = [~(parts[0].is_positive_product & (parts[0].largest < 1))]
        for part, is_settled in zip(parts, settled, strict=True):
            is_unresolved[part.is_unresolved & is_settled] = True
        return result

    def variable(each: np.ndarray) -> _Part:
        unit = units.unit[each]
        is_shifted = units.origin[each] != 0
        is_positive = (lower[each] >= unit * FLOOR) & (unit >= _RESOLVED[0]) & ~is_shifted
        return _Part(unit, unit, reach[each], is_shifted, is_positive_product=is_positive)

    columns = terms.columns[list(terms.shape.slots)]
    return fold(str(terms.shape.formula), map(variable, columns), map(_constant, terms.constants), apply), is_unresolved


def unresolved(problem: Problem, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows and the columns of the terms with which SCIP cannot be trusted in these units."""
    expansion = problem.expansion
    rows, columns = [], []
    reach = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    moves = np.maximum(np.abs(problem.lower - units.origin), np.abs(problem.upper - units.origin))
    with np.errstate(all="ignore"):
        for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear):
            if terms.shape is None:  # multiplied out, so the origin does not count
                factor = units.unit[terms.columns].prod(axis=0)
                part = _Part(factor, factor, moves[terms.columns].prod(axis=0))
                is_inside = np.zeros(len(terms), bool)
            else:
                part, is_inside = _nonlinear(terms, problem.lower, reach, units)
            term = _product(_constant(terms.coefficients / units.row[terms.rows]), part)
            marks = is_inside | term.is_unresolved
            rows.append(terms.rows[marks])
            columns.append(terms.columns[:, marks].ravel())
    return np.unique(np.concatenate(rows)), np.unique(np.concatenate(columns))


def _decimal_units(sizes: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Returns the powers of ten that bring the sizes within the limits."""
    return 10.0 ** np.log10(sizes / np.clip(sizes, *limits)).round()


def _sized_by_points(problem: Problem, units: Units, known: np.ndarray) -> Units:
    """Returns the units with each small positive variable measured by its known values, if SCIP resolves that.

    At x = 1e-4 the tangents of 1/x have a slope of 1e8, which SCIP refuses as cuts, so its bound would never close.
    """
    columns = np.setdiff1d(problem.positive_nonlinear_columns, problem.integers)
    sizes = np.maximum(known[:, columns].max(axis=0), problem.upper[columns] / _WELL_SCALED_COLUMN[1])
    is_small = (sizes < _WELL_SCALED_COLUMN[0] * units.unit[columns]) & (units.origin[columns] == 0)
    if not is_small.any():
        return units
    smaller = units._replace(unit=units.unit.copy())
    smaller.unit[columns[is_small]] = _decimal_units(sizes[is_small], (1.0, 1.0))
    return units if len(unresolved(problem, smaller)[0]) else smaller


def resolving_units(
    problem: Problem, scales: Scales, span: np.ndarray, looser: float = 1.0, known: np.ndarray | None = None
) -> Units | None:
    """Returns units in which SCIP resolves every term, or None if none are found.

    They come from the guessed sizes, the objectives' ranges and the `known` points. The rows' units are multiplied by
    `looser`.
    """
    width = problem.upper - problem.lower
    is_continuous = ~np.isin(np.arange(problem.columns), problem.integers) | are_vast(width, scales.variable)
    is_far = np.minimum(np.abs(problem.lower), np.abs(problem.upper)) > _FAR_ORIGIN * width
    sizes = np.where(is_continuous, np.where(is_far & (width > 0), width, scales.variable), 1.0)
    row = looser * np.append(_decimal_units(span, _WELL_SCALED_RANGE), _decimal_units(scales.row, _WELL_SCALED_ROW))
    units = Units(np.where(is_far | (width == 0), problem.lower, 0.0), _decimal_units(sizes, _WELL_SCALED_COLUMN), row)
    rows, columns = unresolved(problem, units)
    if len(rows):
        units.unit[columns] = _decimal_units(sizes[columns], (1.0, 1.0))  # the one size that no power changes
        rows, columns = unresolved(problem, units)
    if len(rows):  # the guesses may be to blame, so these go back towards the model's own units
        units.unit[columns] = np.minimum(units.unit[columns], 1.0)
        rows = rows[(rows >= len(span)) & (row[rows] < looser)]
        row[rows] = np.minimum(_ROW_SIZE_ERROR * row[rows], looser)
        rows, _ = unresolved(problem, units)
    if len(rows):
        return None
    return units if known is None or not len(known) else _sized_by_points(problem, units, known)
