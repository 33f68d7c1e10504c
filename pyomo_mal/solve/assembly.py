"""Turns the solver's points into a `Front`, and back. Signs, names and multipliers are converted only here."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_mal.errors import ModelError
from pyomo_mal.front import choosing
from pyomo_mal.front.front import Front
from pyomo_mal.front.linearisation import Surroundings
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.translate import Translation
from pyomo_mal.options import Options
from pyomo_mal.problem.presolve import Presolved
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Delivered, Points
from pyomo_mal.running.runner import size_of
from pyomo_mal.search.result import Found
from pyomo_mal.search.starts import Earlier, Starts
from pyomo_mal.solve import linearising
from pyomo_mal.solve.delivery import CHUNK_ENTRIES
from pyomo_mal.solve.origin import origin_of
from pyomo_mal.tolerances import RESOLUTION

MAX_FRONT_ENTRIES = 200_000_000  # points × (variables + constraints): about 10 GB while the front is put together
_ALWAYS_BINDING = 1e-6  # a constraint with less slack, relative to its size, is at its limit
_NEVER_BINDING = 1e-3  # a constraint with more relative slack is not at its limit, whatever its multiplier
# Relative. A user may give the engine's best value back as a limit, which a MILP could not quite meet.
_LIMIT_RELAXATION = 1e-8


def most_points(problem: Problem, options: Options) -> int:
    """Returns how many points to compute, so that the front fits into memory.

    If `options.points` is too many, it is lowered where it is only a ceiling, and raises `ModelError` otherwise.
    """
    size = problem.columns + problem.constraints
    points = options.points
    if problem.objectives == 1 or points * size <= MAX_FRONT_ENTRIES:
        return points
    if options.all_points or options.gap is not None:
        return MAX_FRONT_ENTRIES // size
    raise ModelError(
        f"{points:,} points of {size:,} variables and constraints exceed the limit of {MAX_FRONT_ENTRIES:,} values "
        f"in a front. Ask for at most points={MAX_FRONT_ENTRIES // size}."
    )


def with_limits(translation: Translation) -> tuple[np.ndarray, Problem]:
    """Returns the objectives' limits as caps, and the problem with a row for each cap.

    A cap is -inf if no value of its objective meets the limit. The problem then gets no new rows.
    """
    limits = np.array([math.inf if goal.limit is None else goal.sense * goal.limit for goal in translation.goals])
    problem = translation.problem
    caps = problem.transformed_caps(limits)
    # Beside a large constant, a wide range of a transformed objective rounds to the limit, and so meets it.
    outward = problem.transformed_caps(
        limits + np.finfo(float).eps * np.abs(np.where(np.isfinite(limits), limits, 0.0))
    )
    caps = np.where(np.isclose(outward, caps, RESOLUTION, RESOLUTION), caps, outward)
    if 0 < len(problem.integers) < problem.columns and not problem.is_linear:
        caps = caps * (1 + _LIMIT_RELAXATION * np.sign(caps))
    if (caps == -np.inf).any():
        return caps, replace(problem, caps=caps)
    return caps, problem.with_caps(caps)


def _by_name(old_names: list[str], table: np.ndarray, names: list[str], default: float) -> np.ndarray:
    """Returns the table's columns in the order of `names`, with the default for each name that it lacks."""
    if old_names == names:
        return table
    place = {name: k for k, name in enumerate(old_names)}
    source = np.array([place.get(name, -1) for name in names], int)
    return np.where(source >= 0, np.hstack([table, np.zeros((len(table), 1))])[:, source], default)


class Assembly:
    """Builds the fronts of one translated and presolved model."""

    def __init__(self, translation: Translation, presolved: Presolved, caps: np.ndarray) -> None:
        self._translation = translation
        self._presolved = presolved
        self._caps = np.where(caps > -np.inf, caps, np.inf)

    @staticmethod
    def empty_front(goals: Sequence[Goal], variables: Sequence[str] = (), constraints: Sequence[str] = ()) -> Front:
        """Returns a front without points that has these objectives, and variables and constraints of these names."""
        goals = [goal for goal in goals if goal.component is not None]
        q, n, m = len(goals), len(variables), len(constraints)
        return Front(
            objective_names=[goal.name for goal in goals],
            variable_names=list(variables),
            constraint_names=list(constraints),
            senses=np.array([float(goal.sense) for goal in goals]),
            units=[goal.unit for goal in goals],
            importance=np.array([float(goal.weight) for goal in goals]),
            priorities=np.array([float(goal.priority) for goal in goals]),
            ideal=np.full(q, np.nan),
            nadir=np.full(q, np.nan),
            objectives=np.empty((0, q)),
            variables=np.empty((0, n)),
            violation=np.empty(0),
            stationarity=np.empty(0),
            weights=np.empty((0, q)),
            duals=np.empty((0, m)),
            reduced_costs=np.empty((0, n)),
            binding=np.empty((0, m), bool),
        )

    @cached_property
    def blank(self) -> Front:
        """The model's front without any points: its names, bounds and tags."""
        translation = self._translation
        problem = translation.problem
        columns = translation.columns
        is_integer = np.zeros(problem.columns, bool)
        is_integer[problem.integers] = True
        front = self.empty_front(translation.goals, *translation.component_names())
        front.relaxed = translation.relaxed
        front.discrete = is_integer[columns]
        front.variable_bounds = np.column_stack([problem.lower[columns], problem.upper[columns]])
        front.constraint_bounds = np.column_stack([problem.row_lower, problem.row_upper])[: len(front.constraint_names)]
        return front

    def front(self, found: Found, options: Options) -> Front:
        """Returns the front of the points found, sorted by the first objective."""
        points = found.points
        problem = self._presolved.problem
        blank = self.blank
        if not len(points):
            return blank
        assert found.delivered is not None
        minimised = problem.original_objectives(found.delivered.transformed)
        if not blank.objective_names:
            return self._feasible_point(found, found.delivered, options)
        order = np.lexsort((minimised * blank.senses).T[::-1])
        step = max(1, CHUNK_ENTRIES // size_of(problem))
        parts = [
            self._tables(points[rows], found.delivered[rows], found.summary.row_sizes)
            for rows in np.split(order, range(step, len(order), step))
        ]
        tables: dict[str, Any] = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        plans = problem.plans_of(points.x[order])
        linearisations = []
        if problem.objectives > 1:
            for_rates = {name: tables.pop(name) for name in linearising.POINT_TABLES}
            for_rates |= {"values": minimised[order], "plans": plans}
            x = found.delivered.x
            linearisations.append(linearising.linearisation(self._presolved, self._translation, x, for_rates))
        # With `points=1`, the ranges come from the other points that the search met, such as the ends.
        known = minimised if options.points > 1 else np.vstack([minimised, found.known])
        surroundings = Surroundings(known, tuple(linearisations))
        known = np.where(found.varies, known, minimised.min(axis=0))  # or noise would count as a range
        point_gaps = (np.zeros(len(points)) + found.point_gaps)[order]
        return replace(
            blank,
            ideal=known.min(axis=0) * blank.senses,
            nadir=known.max(axis=0) * blank.senses,
            objectives=minimised[order] * blank.senses + 0.0,
            stationarity=points.stationarity[order],
            selected=None if found.summary.exact is None else int(order.argmin()),
            point_gaps=point_gaps,
            gap=float(found.gap),
            complete=bool(found.complete),
            proven_global=found.is_proven,
            plans=plans,
            origin=origin_of(options, self._translation.goals),
            _surroundings=surroundings,
            **tables,
        )

    def _feasible_point(self, found: Found, delivered: Delivered, options: Options) -> Front:
        """Returns the front of a model without an objective: one point, whose multipliers are zero."""
        point = found.points[:1]
        point.y = np.zeros_like(point.y)
        tables: dict[str, Any] = self._tables(point, delivered[:1], found.summary.row_sizes)
        tables["objectives"] = tables["weights"] = np.empty((1, 0))
        return replace(self.blank, stationarity=np.zeros(1), selected=0, origin=origin_of(options, []), **tables)

    def _tables(self, points: Points, delivered: Delivered, row_sizes: np.ndarray | None) -> dict[str, np.ndarray]:
        """Returns the front's arrays that have a row for each point, by name. It overwrites `points.y`."""
        presolved = self._presolved
        functions = presolved.problem.functions
        columns = self._translation.columns
        user_rows = len(self._translation.constraints)
        slopes = functions.derivatives(points.x)[0]
        gradient = functions.gradient(slopes, np.hstack([points.weights, points.y]))
        gradient = np.nan_to_num(gradient, posinf=0.0, neginf=0.0)
        points.y, reduced_costs = presolved.multipliers(points.weights, points.y, gradient)
        for_rates = linearising.point_tables(presolved, points, delivered, slopes)
        points = points.without_caps(self._caps)
        weights = points.weights / presolved.original.original_slopes(points.transformed)
        total = weights.sum(axis=1, keepdims=True)
        return for_rates | {
            "variables": delivered.x[:, columns],
            "violation": delivered.violation,
            "weights": weights / total,
            "duals": -points.y[:, :user_rows] / total + 0.0,  # adding zero turns -0.0 into 0.0
            "reduced_costs": reduced_costs[:, columns] / total,
            "binding": self._binding(delivered.g, points.y, row_sizes),
        }

    def _binding(self, g: np.ndarray, y: np.ndarray, row_sizes: np.ndarray | None) -> np.ndarray:
        """Returns which of the user's inequalities are at a limit, given the rows' values g and multipliers y."""
        problem = self._presolved.original
        user_rows = len(self._translation.constraints)
        size = np.maximum(1.0, np.abs(g))
        if row_sizes is not None:
            size[:, self._presolved.kept] = row_sizes
        slack = np.minimum(g - problem.row_lower, problem.row_upper - g) / size
        # A barrier method stops short of a limit, so a row also binds if its scaled multiplier exceeds its slack.
        multipliers = np.abs(y[:, :user_rows]) * size[:, :user_rows]
        is_at_limit = slack[:, :user_rows] <= np.clip(multipliers, _ALWAYS_BINDING, _NEVER_BINDING)
        return is_at_limit & (problem.row_lower < problem.row_upper)[:user_rows]

    def earlier(self, warmstart: Any) -> Earlier | None:
        """Returns the points of an earlier front as starts, matched by name. None if `warmstart` has no points."""
        if not isinstance(warmstart, Front) or not len(warmstart):
            return None
        old, new = warmstart, self.blank
        presolved = self._presolved
        if old.objective_names != new.objective_names or not set(old.variable_names) & set(new.variable_names):
            raise ValueError(
                "warmstart: that front has other objectives or variables than this solve. "
                "Give a front of the same model, or load one of its points and pass warmstart=True."
            )
        x = np.full((len(old), presolved.problem.columns), np.nan)
        y = np.zeros((len(old), presolved.original.constraints))
        x[:, self._translation.columns] = _by_name(old.variable_names, old.variables, new.variable_names, np.nan)
        y[:, : len(new.constraint_names)] = -_by_name(old.constraint_names, old.duals, new.constraint_names, 0.0)
        starts = Starts(x, y[:, presolved.kept], old.weights, np.zeros(len(old)))
        return Earlier(starts, choosing.scale(old.objectives, old.ideal, old.nadir))
