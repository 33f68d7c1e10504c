"""Between the solver's points and a `Front`: signs, names and multipliers are converted here and nowhere else."""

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

MAX_FRONT_ENTRIES = 200_000_000  # points × (variables + constraints): about 10 GB while the front is put together
_BINDING = 1e-6  # of its size: a constraint with less room is at its limit
_NEARLY_BINDING = 1e-3
_OVERSHOOT = 1e-8  # relative: the engine's best value, given back as a limit, is one that a MILP cannot quite meet


def most_points(problem: Problem, options: Options) -> int:
    """`options.points`, which is lowered to what fits where it is only a ceiling, and else refused."""
    size, points = problem.columns + problem.constraints, options.points
    if problem.objectives == 1 or points * size <= MAX_FRONT_ENTRIES:
        return points
    if options.all_points or options.gap is not None:
        return MAX_FRONT_ENTRIES // size
    raise ModelError(
        f"{points:,} points of {size:,} variables and constraints exceed the limit of {MAX_FRONT_ENTRIES:,} values "
        f"in a front. Ask for at most points={MAX_FRONT_ENTRIES // size}."
    )


def with_limits(translation: Translation) -> tuple[np.ndarray, Problem]:
    """The objectives' limits as caps, -inf where none can be met; and the problem with a row for each."""
    limits = np.array([math.inf if goal.limit is None else goal.sense * goal.limit for goal in translation.goals])
    problem = translation.problem
    caps = problem.transformed_caps(limits)
    if 0 < len(problem.integers) < problem.columns and not problem.is_linear:
        caps = caps * (1 + _OVERSHOOT * np.sign(caps))
    if (caps == -np.inf).any():
        return caps, replace(problem, caps=caps)
    return caps, problem.with_caps(caps)


def _by_name(old_names: list[str], table: np.ndarray, names: list[str], default: float) -> np.ndarray:
    """The table's columns in the order of `names`, with the default for each name that it lacks."""
    if old_names == names:
        return table
    place = {name: k for k, name in enumerate(old_names)}
    source = np.array([place.get(name, -1) for name in names], int)
    return np.where(source >= 0, np.hstack([table, np.zeros((len(table), 1))])[:, source], default)


class Assembly:
    def __init__(self, translation: Translation, presolved: Presolved, caps: np.ndarray) -> None:
        self._translation, self._presolved = translation, presolved
        self._caps = np.where(caps > -np.inf, caps, np.inf)

    @staticmethod
    def empty_front(goals: Sequence[Goal], variables: Sequence[str] = (), constraints: Sequence[str] = ()) -> Front:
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
        translation = self._translation
        front = self.empty_front(translation.goals, *translation.component_names())
        problem, columns = translation.problem, translation.columns
        bounds = np.column_stack([problem.lower[columns], problem.upper[columns]])
        is_integer = np.zeros(problem.columns, bool)
        is_integer[problem.integers] = True
        front.relaxed, front.discrete, front.variable_bounds = translation.relaxed, is_integer[columns], bounds
        front.constraint_bounds = np.column_stack([problem.row_lower, problem.row_upper])[: len(front.constraint_names)]
        return front

    def front(self, found: Found, options: Options) -> Front:
        points, problem, blank = found.points, self._presolved.problem, self.blank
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
        whole = minimised if options.points > 1 else np.vstack([minimised, found.known])
        plans, linearisations = problem.plans_of(points.x[order]), []
        if problem.objectives > 1:
            own = {name: tables.pop(name) for name in linearising.POINT_TABLES}
            own |= {"values": minimised[order], "plans": plans}
            linearisations.append(linearising.linearisation(self._presolved, self._translation, found.delivered.x, own))
        surroundings = Surroundings(whole, tuple(linearisations))
        whole = np.where(found.varies, whole, minimised.min(axis=0))  # or noise would be a range
        point_gaps = (np.zeros(len(points)) + found.point_gaps)[order]
        return replace(
            blank,
            ideal=whole.min(axis=0) * blank.senses,
            nadir=whole.max(axis=0) * blank.senses,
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
        """The front of a model without an objective, in which no limit has a price."""
        point = found.points[:1]
        point.y = np.zeros_like(point.y)
        tables: dict[str, Any] = self._tables(point, delivered[:1], found.summary.row_sizes)
        tables["objectives"] = tables["weights"] = np.empty((1, 0))
        return replace(self.blank, stationarity=np.zeros(1), selected=0, origin=origin_of(options, []), **tables)

    def _tables(self, points: Points, delivered: Delivered, row_sizes: np.ndarray | None) -> dict[str, np.ndarray]:
        presolved, columns, count = self._presolved, self._translation.columns, len(self._translation.constraints)
        problem, functions, g = presolved.original, presolved.problem.functions, delivered.g
        slopes = functions.derivatives(points.x)[0]
        gradient = functions.gradient(slopes, np.hstack([points.weights, points.y]))
        points.y, reduced = presolved.multipliers(
            points.weights, points.y, np.nan_to_num(gradient, posinf=0.0, neginf=0.0)
        )
        for_rates = linearising.point_tables(presolved, points, delivered, slopes)
        points = points.without_caps(self._caps)
        weights = points.weights / problem.original_slopes(points.transformed)
        total = weights.sum(axis=1, keepdims=True)
        size = np.maximum(1.0, np.abs(g))
        if row_sizes is not None:
            size[:, presolved.kept] = row_sizes
        room = np.minimum(g - problem.row_lower, problem.row_upper - g) / size
        # A barrier stops short of a limit; it is binding if its price exceeds the room that is left.
        price = np.zeros_like(g)
        price[:, :count] = np.abs(points.y[:, :count]) * size[:, :count]
        binding = (room <= np.clip(price, _BINDING, _NEARLY_BINDING)) & (problem.row_lower < problem.row_upper)
        return for_rates | {
            "variables": delivered.x[:, columns],
            "violation": delivered.violation,
            "weights": weights / total,
            "duals": -points.y[:, :count] / total + 0.0,
            "reduced_costs": reduced[:, columns] / total,
            "binding": binding[:, :count],
        }

    def earlier(self, warmstart: Any) -> Earlier | None:
        """An earlier front as starts, matched by name."""
        if not isinstance(warmstart, Front) or not len(warmstart):
            return None
        old, new, presolved = warmstart, self.blank, self._presolved
        if old.objective_names != new.objective_names or not set(old.variable_names) & set(new.variable_names):
            raise ValueError(
                "warmstart: that front has other objectives or variables than this solve. "
                "Give a front of the same model, or load one of its points and pass warmstart=True."
            )
        x, y = (
            np.full((len(old), presolved.problem.columns), np.nan),
            np.zeros((len(old), presolved.original.constraints)),
        )
        x[:, self._translation.columns] = _by_name(old.variable_names, old.variables, new.variable_names, np.nan)
        y[:, : len(new.constraint_names)] = -_by_name(old.constraint_names, old.duals, new.constraint_names, 0.0)
        starts = Starts(x, y[:, presolved.kept], old.weights, np.zeros(len(old)))
        return Earlier(starts, choosing.scale(old.objectives, old.ideal, old.nadir))
