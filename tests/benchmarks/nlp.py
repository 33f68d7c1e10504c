"""A Pyomo model as CasADi expressions, for the peers and for judging points.

It shares no code with the solver's own translation, so that a fault there cannot hide itself.
"""

from functools import reduce
from operator import add
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import SumExpression, UnaryFunctionExpression


class Nlp:
    """Minimise `objectives(x)` with `rows(x)` and `x` within their limits. `signs` restores the model's own signs."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self.model = model
        self.variables: list[Any] = []
        self._symbols: dict[int, ca.SX] = {}
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.signs = np.array([1.0 if objective.is_minimizing() else -1.0 for objective in objectives])
        self.objectives = ca.vertcat(*[self._translate(objective.expr) for objective in objectives]) * self.signs
        self.rows = ca.vertcat(ca.SX(0, 1), *[self._translate(constraint.body) for constraint in constraints])
        self.x = ca.vertcat(*self._symbols.values())
        self.row_lower, self.row_upper = _limits(constraints)
        self.lower, self.upper = _limits(self.variables)
        self.start = np.array([_start_value(variable) for variable in self.variables], float)
        self._values = ca.Function("values", [self.x], [self.objectives, self.rows])

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objectives and the worst violation, bounds included, for each row of `points`."""
        if not len(points):
            return np.empty((0, len(self.signs))), np.empty(0)
        objectives, rows = (values.full().T for values in self._values.map(len(points))(points.T))
        violation = _excess(points, self.lower, self.upper)
        if len(self.row_lower):
            violation = np.maximum(violation, _excess(rows, self.row_lower, self.row_upper))
        return objectives, violation

    def _translate(self, node: Any) -> Any:
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return float(pyo.value(node))
        if node.is_variable_type():
            return float(node.value) if node.fixed else self._symbol(node)
        arguments = [self._translate(argument) for argument in node.args]
        if node.is_named_expression_type():
            return arguments[0]
        if isinstance(node, SumExpression):
            return reduce(add, arguments)
        if isinstance(node, UnaryFunctionExpression):
            return getattr(ca, "fabs" if node.getname() == "abs" else node.getname())(arguments[0])
        return node._apply_operation(arguments)

    def _symbol(self, variable: Any) -> ca.SX:
        if id(variable) not in self._symbols:
            self._symbols[id(variable)] = ca.SX.sym("x")
            self.variables.append(variable)
        return self._symbols[id(variable)]


def _limits(components: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    lower = [-np.inf if (limit := component.lb) is None else limit for component in components]
    upper = [np.inf if (limit := component.ub) is None else limit for component in components]
    return np.array(lower, float), np.array(upper, float)


def _start_value(variable: Any) -> float:
    if variable.value is not None:
        return variable.value
    lower, upper = variable.bounds
    if lower is not None and upper is not None:
        return (lower + upper) / 2
    return max(lower, 0) if lower is not None else min(upper or 0, 0)


def _excess(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The worst violation in each row of `values`, relative to a limit that is larger than one."""
    nearest = np.clip(values, lower, upper)
    return (abs(values - nearest) / np.maximum(1, abs(nearest))).max(axis=1)
