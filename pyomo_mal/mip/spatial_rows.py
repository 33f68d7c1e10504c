"""Writes a problem's rows as SCIP's expressions, and tells whether SCIP's bounds on them can be trusted."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import quicksum
from pyscipopt.scip import Expr, ExprCons

from pyomo_mal.mip.formulas import Writer
from pyomo_mal.mip.safe_range import CEILING, FLOOR, Operand, operands_of
from pyomo_mal.mip.spatial_units import Units
from pyomo_mal.problem.expansion import Terms
from pyomo_mal.problem.intervals import Interval, tree_of
from pyomo_mal.problem.problem import Problem


class WrittenRows:
    """The rows of a problem in SCIP's columns. `bodies` are their expressions, the objectives first."""

    def __init__(self, api: pyscipopt.Model, columns: list, problem: Problem, box: Interval, units: Units) -> None:
        self._api = api
        self._problem = problem
        self._box = box
        self._units = units
        expansion = problem.expansion
        x = _variables(columns, problem, units)
        self._writer = Writer(api, x)
        # For each row, the number of terms that can be vastly negative, vastly positive, and either.
        self._vast = np.zeros((3, len(expansion)), int)
        polynomials: list[list] = [[] for _ in range(len(expansion))]
        for terms in (expansion.linear, expansion.quadratic):
            factors = (terms.coefficients / units.row[terms.rows]).tolist()
            for row, factor, own in zip(terms.rows.tolist(), factors, terms.columns.T.tolist(), strict=True):
                polynomials[row].append(factor * (x[own[0]] if len(own) == 1 else x[own[0]] * x[own[1]]))
        self.bodies = list(map(quicksum, polynomials))  # without their constants
        self._add_formulas(x)
        self._add_tiny_limits()

    @property
    def is_safe(self) -> bool:
        """Whether each point that SCIP may lose to the ceiling is infeasible anyway, or has a vast objective."""
        problem = self._problem
        falls, rises, terms = self._vast
        has_lower = np.append(np.zeros(problem.objectives, bool), problem.row_lower > -np.inf)
        has_upper = np.append(np.ones(problem.objectives, bool), problem.row_upper < np.inf)
        is_wanted = ((falls > 0) & ~has_lower) | ((rises > 0) & ~has_upper)
        may_cancel = (falls > 0) & (rises > 0) & (terms > 1)
        return self._writer.is_safe and not (is_wanted | may_cancel).any()

    def _add_formulas(self, x: list) -> None:
        """Adds the terms that are neither linear nor quadratic to their rows."""
        # The engine has a norm t as Σu²/t ≤ t. A divisor that can be zero makes SCIP's bounds weak, so it gets a root.
        norm_entries = set(self._problem.cones[0].tolist())
        squares = defaultdict(list)
        sizes = self._units.row
        for terms in self._problem.expansion.nonlinear:
            factors = (terms.coefficients / sizes[terms.rows]).tolist()
            for k, (row, factor, operand) in enumerate(zip(terms.rows, factors, self._operands(terms), strict=True)):
                entry = norm_entries.intersection(terms.columns[:, k].tolist())
                if entry:
                    squares[row].append(x[entry.pop()] ** 2)
                    continue
                self.bodies[row] = self.bodies[row] + self._writer.term(operand, factor)
                low, high = sorted(factor * end for end in operand.assumed_range)
                self._vast[:, row] += low < -CEILING, high > CEILING, max(-low, high) > CEILING
        for row, parts in squares.items():
            self.bodies[row] = self.bodies[row] + pyscipopt.sqrt(quicksum(parts)) / float(sizes[row])

    def _operands(self, terms: Terms) -> list[Operand]:
        return operands_of(terms, self._box, self._units.unit)

    def _add_tiny_limits(self) -> None:
        """Adds a row in logarithms for a positive term whose limit SCIP would take for zero, as in p·q ≤ 1e-12."""
        problem = self._problem
        expansion = problem.expansion
        q = problem.objectives
        groups = (expansion.linear, expansion.quadratic, *expansion.nonlinear)
        is_alone = np.bincount(np.concatenate([terms.rows for terms in groups]), minlength=len(expansion)) == 1
        places = np.where(is_alone, np.arange(len(expansion)) - q, -1)
        for terms in (group.renumbered(places) for group in groups[1:]):
            limits = np.array([problem.row_lower, problem.row_upper]) - expansion.constant[q:]
            limits = np.sort(limits[:, terms.rows] / terms.coefficients, axis=0)
            is_tiny = ((limits > 0) & (limits < FLOOR)).any(axis=0) & (tree_of(terms, *self._box).low >= 0)
            operands = self._operands(terms) if is_tiny.any() else []
            for k in np.flatnonzero(is_tiny):
                low, high = (math.log(limit) if 0 < limit < math.inf else None for limit in limits[:, k])
                self._api.addCons(ExprCons(self._writer.logarithm(operands[k]), low, high))


def _variables(columns: list, problem: Problem, units: Units) -> list[Any]:
    """Returns each of the problem's variables as an expression in SCIP's column for it."""
    variables = []
    is_fixed = (problem.lower == problem.upper).tolist()
    for column, origin, unit, fixed in zip(columns, units.origin.tolist(), units.unit.tolist(), is_fixed, strict=True):
        if fixed:
            variables.append(Expr() + origin)
        elif origin == 0 and unit == 1:
            variables.append(Expr() + column)
        else:
            variables.append(Expr() + (origin + unit * column))
    return variables
