"""Larger units for the continuous variables of a linear model that counts in billions, as of watt-hours.

A solver's tolerances are absolute. Beside such values they are below the rounding error, and the coefficient that sums
them to a total in larger units is taken for zero.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.engine.scaling import first_scales
from pyomo_mal.problem.problem import Problem

_VAST = 1e7  # a variable of this size has a rounding error near the tolerance of a plan's LP
_HANDY = 1e3  # its size in the new unit, which is still far above a solver's tolerances


def column_units(problem: Problem) -> np.ndarray:
    """Powers of two, so that no value changes on the way in and out."""
    sizes = first_scales(problem).variable
    is_vast = (sizes >= _VAST) & (problem.lower < problem.upper)
    is_vast[problem.integers] = False
    return np.where(is_vast, 2.0 ** np.log2(sizes / _HANDY).round(), 1.0)


def in_units(problem: Problem, units: np.ndarray) -> Problem:
    """Its points lack the exact values of defined variables, so they are to be checked again on the model itself."""
    linear = problem.expansion.linear
    linear = replace(linear, coefficients=linear.coefficients * units[linear.columns[0]])
    expansion = replace(problem.expansion, linear=linear)
    lower, upper = problem.lower / units, problem.upper / units
    return replace(problem, expansion=expansion, lower=lower, upper=upper, definitions=())


def row_units(matrix: sparse.csr_array, units: np.ndarray) -> np.ndarray:
    """Each row grows with those of its variables, as far as that leaves their entries at one or more."""
    sizes = abs(matrix) @ sparse.diags_array(1.0 * (units > 1))
    return 2.0 ** np.floor(np.log2(sizes.max(axis=1).toarray().ravel().clip(1)))
