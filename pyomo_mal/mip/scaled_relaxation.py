"""Turns a MILP into a relaxation that a library can resolve. Every MILP passes through here.

What the library gets is a relaxation whose numbers it can tell apart, so its bound holds for the program itself. Bounds
and big-Ms are tightened, and the units are changed. A big-M that remains becomes an indicator, a vast integer becomes
continuous, and a term that is still too small is replaced by the most that it can help. The solutions may then miss a
row, so the caller checks them, and branches.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_mal.mip import scaling
from pyomo_mal.mip.program import Indicators, Program, Result, Target, row_extremes
from pyomo_mal.mip.tightening import entries_beside_big_m, implied_bounds, least_amounts, tightened
from pyomo_mal.problem.implied_bounds import one_sided
from pyomo_mal.tolerances import NEGLIGIBLE

# A program within these sizes goes to the library as it is.
_SMALLEST_ORDINARY = 1e-4  # of entries, costs and moves
_LARGEST_ORDINARY = 1e6  # of entries and costs
_ORDINARY_LIMIT = 1e7  # of limits and bounds
_LOOSE_BIG_M = 1e4  # times the other terms of its row: a big-M that is worth cutting down, though it can be resolved

# An integer is *vast*, and taken as continuous, if it reaches both of these.
_VAST_RANGE = 2.0**20
_VAST_VALUE = 2.0**17  # its typical value
_WINDOW_STEPS = 2  # to either side of a fractional value, within which an integer one is then sought

# A larger value has a rounding error above the tolerances, so such a bound or limit is left out.
_LARGEST_LIMIT = 2.0**33
_ASSUMED_REACH = 2.0**23  # as far as a column is taken to go where its entry or cost is negligible, such as sin(π)
_LEAST_SHARE = 2.0**-36  # of the largest entry of its row: no factor brings both within what a library takes
_DROP_TOLERANCE = 1e-10  # a term or a sum of terms that is far within the tolerances
_LEAST_COST = 1e-6  # ten dual tolerances
_PRUNING_ERROR = 1e-6  # of a library's bound, which shows where the costs had to shrink
_SWITCH_LIKE = 1e-3  # of its big-M: the limit of a row that holds in all but one setting of its binaries
_OTHER_UNITS = 8.0  # the factor on the columns' and rows' units for a second opinion

_BIG_M_CAVEAT = (
    "A coefficient of {:.3g} on an integer variable dwarfs the rest of its constraint or objective, and no solver can "
    "resolve both. Use a smaller big-M or penalty, or give the variables beside it bounds."
)
_VAST_INTEGER_CAVEAT = (
    "An integer variable can take values above 100,000, where a solver cannot tell one whole number from the next. "
    "Make it continuous, or count it in larger units."
)
_SPREAD_CAVEAT = (
    "The coefficients or bounds of the model are too far apart for any solver to resolve, in whatever units. "
    "Use smaller penalties and tighter bounds."
)


@dataclass(frozen=True)
class ScaledRelaxation:
    """A scaled relaxation of a program, and the way back.

    The given program's `kept` columns are origin + units·x, and its objective is this one's divided by `factor`.
    """

    program: Program
    origin: np.ndarray
    kept: np.ndarray
    units: np.ndarray
    factor: float = 1.0
    indicators: Indicators | None = None
    caveat: str = ""  # why the relaxation may be weaker than the program

    def target(self, given: Target) -> Target:
        """Converts a target to the relaxation's units."""
        start = None if given.start is None else (given.start - self.origin)[self.kept] / self.units
        return replace(given, cutoff=given.cutoff * self.factor, gap=given.gap * self.factor, start=start)

    def result(self, own: Result) -> Result:
        """Converts a result of the relaxation to the given program's columns and units."""
        solutions = [self.origin.copy() for _ in own.solutions]
        for x, part in zip(solutions, own.solutions, strict=True):
            x[self.kept] += part * self.units
        pruning_error = _PRUNING_ERROR if self.factor < 1 else 0.0
        bound = (own.bound - pruning_error) / self.factor
        return replace(own, solutions=solutions, bound=bound, caveat=own.caveat or self.caveat)

    def sizes_missed(self, given: Program, own: Result) -> np.ndarray | None:
        """Returns sizes to scale by instead, if the columns went as far as the bounds that were left out."""
        if own.unbounded and self.caveat:
            return np.nan_to_num(np.maximum(*np.abs(implied_bounds(given))), posinf=0.0)
        if own.solutions and (np.abs(own.solutions[0]) > _LARGEST_LIMIT).any():
            return np.abs(self.result(own).solutions[0] - self.origin)
        return None

    def window(self, given: Program, x: np.ndarray) -> Program | None:
        """Returns the program narrowed to integer values near x, or None if no vast integer is fractional there."""
        is_vast = np.zeros(given.columns, bool)
        is_vast[self.kept] = given.integer[self.kept] & ~self.program.integer
        if not (is_vast & (x != x.round())).any():
            return None
        steps = np.where(given.integer, _WINDOW_STEPS * is_vast, np.inf)
        lower, upper = (np.clip(x.round() + side * steps, given.lower, given.upper) for side in (-1, 1))
        return replace(given, lower=lower, upper=upper)


def scaled_relaxation(
    given: Program, cutoff: float = math.inf, sizes: np.ndarray | None = None, in_other_units: bool = False
) -> ScaledRelaxation | None:
    """Returns a relaxation that holds every solution below the cutoff, or None if the bounds show that there is none.

    `sizes` are values that the columns are known to reach. `in_other_units` is for a second opinion.
    """
    origin = np.clip(0.0, given.lower, given.upper)
    kept = given.lower != given.upper
    program = given.restricted(kept, origin)
    if sizes is None and not in_other_units and is_ordinary(program):
        return ScaledRelaxation(program, origin, kept, np.ones(program.columns))
    lower, upper = implied_bounds(program.with_rows(program.cost[None], np.array([cutoff - program.offset])))
    if (lower > upper).any():
        if cutoff < math.inf and np.less_equal(*implied_bounds(program)).all():
            return None
        lower, upper = program.lower, program.upper  # whether the rows themselves can hold is a matter of tolerances
    program = tightened(program, lower, upper)
    # A continuous column's bound that only just follows from the rows would make them degenerate, and a vast one can
    # stall HiGHS.
    lower = np.where(program.integer | (lower > -_ORDINARY_LIMIT), lower, program.lower)
    upper = np.where(program.integer | (upper < _ORDINARY_LIMIT), upper, program.upper)
    lower = np.where(program.integer, lower, np.clip(2 * lower, program.lower, 0.0))
    upper = np.where(program.integer, upper, np.clip(2 * upper, 0.0, program.upper))
    shift = np.clip(0.0, lower, upper)
    free = lower != upper
    program = replace(program, lower=lower, upper=upper).restricted(free, shift)
    origin[kept] += shift
    kept[kept] = free
    return _in_units(program, origin, kept, None if sizes is None else sizes[kept], in_other_units)


def is_ordinary(program: Program) -> bool:
    """Returns whether the program's numbers are such that a library can take it as it is."""
    sizes = np.abs(np.append(program.matrix.data, program.cost))
    limits = np.abs(np.concatenate([program.row_lower, program.row_upper, program.lower, program.upper]))
    if ((sizes > 0) & (sizes < _SMALLEST_ORDINARY)).any() or sizes.max(initial=0.0) > _LARGEST_ORDINARY:
        return False
    if ((limits > _ORDINARY_LIMIT) & (limits < np.inf)).any():
        return False
    if program.integer.all():
        smallest, largest = row_extremes(program.matrix, np.abs(program.matrix.data))
        return bool((largest <= _LOOSE_BIG_M * smallest).all())
    amounts = least_amounts(program)
    if not (amounts.moves >= _SMALLEST_ORDINARY).all():
        return False
    return not entries_beside_big_m(program, amounts, _LOOSE_BIG_M).any()


def are_vast(reach: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Marks the columns that go so far that a step of one is below a library's tolerances."""
    return (reach >= _VAST_RANGE) & (typical >= _VAST_VALUE)


def units_of(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Returns the unit of each continuous column, and its typical value in that unit."""
    program = program.restricted(np.ones(program.columns, bool), np.clip(0.0, program.lower, program.upper))
    amounts = least_amounts(program)
    typical = _typical_values(program, entries_beside_big_m(program, amounts, _LOOSE_BIG_M))
    units = scaling.column_units(typical, amounts.moves)
    return units, typical / units


def _typical_values(program: Program, beside_big_m: np.ndarray) -> np.ndarray:
    """Guesses the columns' typical values. Big-Ms are ignored, since they say nothing of what they switch."""
    has_big_m = np.bincount(program.entry_rows, beside_big_m, len(program.row_lower)) > 0
    is_big_m = has_big_m[program.entry_rows] & ~beside_big_m & program.integer[program.matrix.indices]
    return scaling.typical_values(program, program.integer & (program.reach < _VAST_RANGE), is_big_m)


def _in_units(
    program: Program, origin: np.ndarray, kept: np.ndarray, sizes: np.ndarray | None, in_other_units: bool
) -> ScaledRelaxation:
    """Relaxes the vast integers, replaces the remaining big-Ms by indicators, and scales the program."""
    amounts = least_amounts(program)
    if sizes is not None:
        amounts = amounts._replace(moves=np.maximum(amounts.moves, sizes / _VAST_VALUE))
    beside_big_m = entries_beside_big_m(program, amounts)
    typical = _typical_values(program, beside_big_m)
    typical = typical if sizes is None else np.maximum(typical, sizes)
    is_vast = program.integer & are_vast(program.reach, typical)
    caveat = _VAST_INTEGER_CAVEAT if is_vast.any() else ""
    if caveat:
        program = replace(program, integer=program.integer & ~is_vast)
        beside_big_m = entries_beside_big_m(program, amounts)
    literals = None
    height = len(program.row_lower)
    if beside_big_m.any():
        largest = row_extremes(program.matrix, np.abs(program.matrix.data))[1]
        caveat = _BIG_M_CAVEAT.format(largest[program.entry_rows[beside_big_m]].max())
        literals, rows, limits = _switched_rows(program, beside_big_m)
        # The indicators' rows are scaled with the others.
        program = _without(program, beside_big_m).with_rows(rows, limits)
    change = _OTHER_UNITS if in_other_units else 1.0
    units = np.where(program.integer, 1.0, scaling.column_units(typical, amounts.moves) * change)
    program, is_faithful = _rescaled(program, units, typical / units, 1 / change)
    program, factor = _with_scaled_costs(program)
    indicators = None
    if literals is not None and literals.shape[0]:
        indicators = Indicators(literals, program.matrix[height:], program.row_upper[height:])
        program = program.with_only(np.arange(height))
    if not caveat and not is_faithful:
        caveat = _SPREAD_CAVEAT
    return ScaledRelaxation(program, origin, kept, units, factor, indicators, caveat)


def _switched_rows(program: Program, beside_big_m: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
    """Finds the rows that bind in just one setting of their big-Ms' binaries, and so can be indicator constraints.

    Returns that setting as literals, the rows without their big-Ms, and their limits in that setting.
    """
    small, large = (program.with_entries(marks).matrix for marks in (beside_big_m, ~beside_big_m))
    both, limits = one_sided(sparse.hstack([small, large], "csr"), program.row_lower, program.row_upper)
    small, large = both.tocsr()[:, : program.columns], both.tocsr()[:, program.columns :]
    limits = limits - large.maximum(0).sum(axis=1)
    is_switched = (np.diff(small.indptr) > 0) & (abs(large) @ ~program.is_binary == 0)
    is_switched &= np.abs(limits) <= _SWITCH_LIKE * row_extremes(large, np.abs(large.data))[1]
    return large[is_switched].sign(), small[is_switched], limits[is_switched]


def _without(program: Program, dropped: np.ndarray) -> Program:
    """Drops the marked entries, and widens each row's limits by what they could add to it or take from it."""
    rows = program.entry_rows[dropped]
    columns = program.matrix.indices[dropped]
    entries = program.matrix.data[dropped]
    largest = row_extremes(program.matrix, np.abs(program.matrix.data))[1]
    reach = np.where(np.abs(entries) < NEGLIGIBLE * largest[rows].clip(max=1.0), _ASSUMED_REACH, np.inf)
    ends = entries * np.clip([program.lower[columns], program.upper[columns]], -reach, reach)
    least, most = (np.bincount(rows, end, len(program.row_lower)) for end in (ends.min(axis=0), ends.max(axis=0)))
    matters = most - least > _DROP_TOLERANCE * largest.clip(max=1.0)
    lower = program.row_lower - most * matters
    upper = program.row_upper - least * matters
    return replace(program.with_entries(~dropped), row_lower=lower, row_upper=upper)


def _rescaled(program: Program, units: np.ndarray, typical: np.ndarray, loosening: float) -> tuple[Program, bool]:
    """Scales the columns and rows, and leaves out tiny entries and vast limits.

    Returns the program, and whether nothing that matters was left out. `loosening` is a further factor on every row.
    """
    matrix = scaling.scaled(program.matrix, columns=units)
    lower, upper = program.lower / units, program.upper / units
    given = program = replace(program, matrix=matrix, lower=lower, upper=upper, cost=program.cost * units)
    sizes = np.abs(matrix.data)
    reach = program.reach.clip(max=_ASSUMED_REACH)[matrix.indices]
    largest = row_extremes(matrix, sizes)[1][program.entry_rows]
    is_tiny = (sizes < _LEAST_SHARE * largest) | (sizes * reach < _DROP_TOLERANCE * largest.clip(max=1.0))
    if is_tiny.any():
        program = _without(program, is_tiny)
    rows = scaling.row_factors(program.matrix, typical) * loosening
    wanted = (given.row_lower * rows, given.row_upper * rows, lower, upper)
    widened = zip((-1, 1, -1, 1), (program.row_lower * rows, program.row_upper * rows, lower, upper), strict=True)
    ends = [np.where(side * end > _LARGEST_LIMIT, side * np.inf, end) for side, end in widened]
    matrix = scaling.scaled(program.matrix, rows)
    program = replace(program, matrix=matrix, row_lower=ends[0], row_upper=ends[1], lower=ends[2], upper=ends[3])
    return program, all(map(np.array_equal, wanted, ends))


def _with_scaled_costs(program: Program) -> tuple[Program, float]:
    """Scales the costs, and returns the program and their factor.

    A cost that the dual tolerance would hide is replaced by the most that it can gain.
    """
    cost = program.cost * (np.abs(program.cost) * program.reach.clip(max=_ASSUMED_REACH) >= _DROP_TOLERANCE)
    factor = scaling.cost_factor(cost)
    is_hidden = np.abs(cost) * factor < _LEAST_COST
    cheapest = np.where(cost > 0, program.lower, program.upper).clip(-_ASSUMED_REACH, _ASSUMED_REACH)
    gain = (cost * is_hidden) @ cheapest
    return replace(program, cost=cost * factor * ~is_hidden, offset=(program.offset + gain) * factor), factor
