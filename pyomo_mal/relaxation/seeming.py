"""Whether a model that the rules of composition cannot prove convex seems so at random points, as x/(c − x) does.

That is no proof, and none is claimed. But outer approximation then finds far better plans than a walk among them.
"""

from dataclasses import replace

import numpy as np

from pyomo_mal.mip.tightening import implied_bounds
from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.functions import Functions
from pyomo_mal.problem.problem import Problem
from pyomo_mal.relaxation.linear_rows import straight_program

_PAIRS = 300
_AT_BOUNDS = 0.1  # the share of the coordinates that lie at a bound, where a function's curvature often turns
_NEARNESS = 3
_ROUNDING = 1e-9  # of the parts of a sum
_LARGEST_FORM = 600


def seems_convex(problem: Problem) -> bool:
    """Each term bends the way that its row's one limit allows. It must have bounds, within which that is tried."""
    q, expansion, (lower, upper) = problem.objectives, problem.expansion, implied_bounds(straight_program(problem)[0])
    signs = np.append(np.ones(q), 1.0 * (problem.row_upper < np.inf) - (problem.row_lower > -np.inf))
    curved = problem.functions.slope_columns
    if not signs[problem.functions.slope_rows].all() or not np.isfinite((upper - lower)[curved]).all():
        return False
    if not all(_is_convex_form(expansion.quadratic, row, signs[row]) for row in set(expansion.quadratic.rows.tolist())):
        return False
    random, (lower, upper) = np.random.default_rng(0), (np.nan_to_num(b, posinf=0, neginf=0) for b in (lower, upper))
    shares = random.uniform(-_AT_BOUNDS / 2, 1 + _AT_BOUNDS / 2, (2, _PAIRS, problem.columns)).clip(0, 1)
    first, second = lower + (upper - lower) * shares
    second = first + (second - first) * random.random((_PAIRS, 1)) ** _NEARNESS  # near and far
    return all(_slopes_rise(group, signs[group.rows], first, second) for group in expansion.nonlinear)


def _is_convex_form(quadratic: Terms, row: int, sign: float) -> bool:
    own = quadratic.rows == row
    columns, places = np.unique(quadratic.columns[:, own], return_inverse=True)
    if len(columns) > _LARGEST_FORM:
        return bool(
            (np.diff(quadratic.columns[:, own], axis=0) == 0).all() and (sign * quadratic.coefficients[own] > 0).all()
        )
    form = np.zeros((len(columns), len(columns)))
    np.add.at(form, tuple(places.reshape(2, -1)), sign * quadratic.coefficients[own])
    values = np.linalg.eigvalsh(form + form.T)
    return bool(values[0] >= -_ROUNDING * values[-1])


def _slopes_rise(group: Terms, signs: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    """Along every segment, for every term. One that has no value somewhere fails."""
    apart = replace(group, rows=np.arange(len(group)), coefficients=signs * group.coefficients)
    none = Terms.monomials([], [], []), Terms.monomials([], [], [], [])
    terms = Functions(Expansion(np.zeros(len(group)), *none, (apart,)), first.shape[1])
    before, after = (terms.derivatives(x)[0] * (second - first)[:, terms.slope_columns] for x in (first, second))
    firsts = np.searchsorted(terms.slope_rows, np.arange(len(group)))
    rise, size = (np.add.reduceat(part, firsts, axis=1) for part in (after - before, np.abs(after) + np.abs(before)))
    is_smooth = not set(str(group.shape and group.shape.formula).split()) & {"if>", "if>="}
    return is_smooth and bool((rise >= -_ROUNDING * size).all())
