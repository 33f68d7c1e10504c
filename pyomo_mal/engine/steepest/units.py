"""Diagonal preconditioning: the units in which the paper's method sees the variables and the constraints.

Steepest descent needs about as many steps as T's largest curvature exceeds its smallest, and Algorithm 1 as many
subproblems as the objectives' curvature exceeds the penalty's. Both ratios depend on the units. Each variable and
each constraint gets one number: no system of equations is solved.
"""

import numpy as np

from pyomo_mal.engine.batch import dot
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.engine.steepest.runs import SteepestRuns
from pyomo_mal.engine.steepest.subproblem import Subproblem
from pyomo_mal.problem.linear_map import LinearMap
from pyomo_mal.tolerances import TINY

_STIFFNESS = 0.1  # the curvature that τ = 1 adds across a constraint, as a share of the Lagrangian's
_BOUND_STIFFNESS = 1e4  # a bound's may be far larger, since the unit of its one variable makes up for it
_LEAST_SLOPE = 1e-12  # over its size, for a variable that nothing depends on
# The finest units do not magnify rounding errors too much, and the coarsest still hold a run.
_ROW_UNIT_RANGE = 1e-4, 1e4  # in sizes of the row
_CAP_UNIT_RANGE = 1e-2, 1.0  # in units of the objective
# The squared cosine between a step and the change of the gradient, above which a long step is safe.
_LONG_STEP_ALIGNMENT = 0.8
_ALIGNMENT_DECAY = 0.3  # lowers that with each short step, since the QP's direction may never come so near
_FIRST_LENGTH_RANGE = 1e-6, 1e8  # the safeguard of φ₀, whose quotients may be 0 or infinite
_FIRST_LENGTH_GROWTH = 4.0  # the factor on φ₀ after a step along which T did not curve upwards


class RunUnits:
    """The rules for each run's units of x, h and g, and for its first step length φ₀."""

    def __init__(self, subproblem: Subproblem, scales: Scales) -> None:
        self._subproblem = subproblem
        self._problem = subproblem.problem
        self._row_sizes = scales.row
        problem = subproblem.problem
        functions = subproblem.problem.functions
        width = problem.upper - problem.lower
        n = problem.columns
        self._sizes = np.where(width > 0, np.minimum(scales.variable, width), 1.0)
        self._is_open = np.isinf(width)
        self._rows, self._columns, _ = functions.jacobian(np.zeros((1, len(functions.slope_rows))))
        entries = np.arange(len(self._rows))
        counts = subproblem.is_movable[self._columns] * 1.0
        self._by_row = LinearMap(entries, self._rows, counts, (len(entries), len(problem.expansion)))
        self._by_column = LinearMap(entries, self._columns, counts, (len(entries), n))
        rows = functions.hessian_rows
        own = np.flatnonzero(rows == functions.hessian_columns)
        self._diagonal = LinearMap(own, rows[own], np.ones(len(own)), (len(rows), n))

    def _lagrangian_curvature(self, runs: SteepestRuns, jacobian: np.ndarray) -> np.ndarray:
        """Returns the curvature along each variable, but at least so much that its slopes vanish within its size."""
        reach = np.maximum(self._sizes, np.abs(runs.inside) * self._is_open)
        curvature = np.abs(self._diagonal(self._problem.functions.hessian(runs.curvatures, runs.multipliers)))
        slopes = self._by_column(np.abs(jacobian * runs.multipliers.take(self._rows, axis=1)))
        return np.fmax(curvature, (slopes + _LEAST_SLOPE / reach) / reach)

    def of_constraints(self, runs: SteepestRuns) -> tuple[np.ndarray, np.ndarray]:
        """Returns units of h and g in which the penalty curves a fixed number of times as much as the Lagrangian."""
        problem = self._problem
        q = self._problem.objectives
        jacobian = problem.functions.jacobian(runs.slopes)[2]
        c = runs.values[:, q:]
        curvature = self._lagrangian_curvature(runs, jacobian)
        # How far each row gives way to a force of one. Its distance is added, since far away its slope says little.
        compliance = self._by_row(jacobian**2 / curvature.take(self._columns, axis=1))
        distance = np.minimum(np.abs(c - problem.row_lower), np.abs(c - problem.row_upper))
        lead = runs.offsets.max(axis=1, keepdims=True) - runs.offsets
        # A row without a multiplier shows nothing of the force that it will have to bear.
        coarsest = self._row_sizes * np.where(runs.y == 0, 1.0, _ROW_UNIT_RANGE[1])
        rows = np.clip(np.sqrt(compliance[:, q:] + distance**2), self._row_sizes * _ROW_UNIT_RANGE[0], coarsest)
        caps = np.clip(np.sqrt(compliance[:, :q] / runs.unit**2 + lead**2), *_CAP_UNIT_RANGE)
        rows = rows / _STIFFNESS**0.5
        caps = caps / _STIFFNESS**0.5
        bounds = 1 / np.sqrt(_BOUND_STIFFNESS * np.maximum(curvature, self._sizes**-2.0))
        return rows[:, self._subproblem.equalities], np.concatenate([rows, rows, bounds, bounds, caps], axis=1)

    def set_first_length(self, runs: SteepestRuns, move: np.ndarray, change: np.ndarray) -> None:
        """Sets φ₀ from the last move and its change of the gradient, by the quotients of Barzilai and Borwein (1988).

        The short quotient damps the stiff directions, until the long one can follow a valley.
        """
        subproblem = self._subproblem
        is_free = ~(runs.binds[:, subproblem.lowers] | runs.binds[:, subproblem.uppers])
        move = move * is_free
        change = change * is_free
        along = dot(move, change)
        long = dot(move * runs.curvature, move) / along
        short = along / dot(change / runs.curvature, change)
        is_long = short > _LONG_STEP_ALIGNMENT * _ALIGNMENT_DECAY**runs.short_steps * long
        runs.short_steps = (runs.short_steps + 1) * ~is_long
        length = np.where(is_long, long, short)
        length = np.clip(np.where(along > 0, length, _FIRST_LENGTH_GROWTH * runs.first_length), *_FIRST_LENGTH_RANGE)
        runs.first_length = np.where(move.any(axis=1), length, runs.first_length)

    def set_variables(self, runs: SteepestRuns) -> None:
        """Sets each variable's unit to 1/√(T's curvature along it), or the mean curvature on its way to a bound."""
        problem = self._problem
        subproblem = self._subproblem
        stiffness = runs.penalty[:, None] / runs.g_unit**2
        runs.curvature = self._curvature(runs, stiffness * runs.binds)
        # A long step follows a valley, and would leave it if a bound stopped some of its variables.
        room = np.where(runs.pull > 0, runs.x - problem.lower, problem.upper - runs.x)
        reaches = room * runs.curvature / np.abs(runs.pull)
        runs.first_length = np.fmin(runs.first_length, reaches.min(axis=1, initial=np.inf, where=reaches > 1))
        curvature = runs.curvature / runs.first_length[:, None]
        forces = runs.mu / runs.g_unit
        step = runs.inside - runs.x - runs.pull / curvature
        at_rest = 1 / curvature
        for side, sign, bound in ((subproblem.lowers, -1.0, problem.lower), (subproblem.uppers, 1.0, problem.upper)):
            # Measured towards this bound. Its penalty sets in before it, and the functions' curvature ends at it.
            room = sign * (bound - runs.x)
            stiff = stiffness[:, side]
            onset = room - forces[:, side] / stiff
            within = (curvature * sign * step + stiff * onset) / (curvature + stiff)
            stopped = np.where(within <= room, within, onset - sign * runs.pull / stiff)
            is_stopped = sign * step > onset
            step = np.where(is_stopped, sign * stopped, step)
            at_rest = np.where(is_stopped, 1 / (curvature + stiff), at_rest)
        secant = -step / runs.gradient
        squared = np.where((secant > 0) & (secant < np.inf), secant, at_rest) / runs.first_length[:, None]
        runs.x_unit = np.sqrt(squared) * subproblem.is_movable

    def _curvature(self, runs: SteepestRuns, stiffness: np.ndarray) -> np.ndarray:
        """Returns T's curvature along each variable, without the bounds' part.

        `stiffness` is the penalty's curvature on each entry of g.
        """
        subproblem = self._subproblem
        jacobian = self._problem.functions.jacobian(runs.slopes)[2]
        caps = stiffness[:, None, subproblem.caps]
        level = (caps @ runs.offset_gradients) / (caps.sum(axis=2, keepdims=True) + TINY)  # ∇t
        curvature = self._lagrangian_curvature(runs, jacobian) + (caps @ (runs.offset_gradients - level) ** 2)[:, 0]
        if self._problem.constraints:
            rows = stiffness[:, subproblem.row_lowers] + stiffness[:, subproblem.row_uppers]
            rows[:, subproblem.equalities] = runs.penalty[:, None] / runs.h_unit**2
            rows = np.concatenate([np.zeros_like(runs.shares), rows], axis=1)
            curvature += self._by_column(jacobian**2 * rows.take(self._rows, axis=1))
        return curvature
