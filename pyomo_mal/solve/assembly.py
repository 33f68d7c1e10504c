"""Between the solver's points and a `Front`: signs, names and multipliers are converted here and nowhere else."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.errors import ModelError
from pyomo_mal.front import choosing
from pyomo_mal.front.front import Front
from pyomo_mal.modeling.names import names_of
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.translate import Translation
from pyomo_mal.problem.presolve import Presolved
from pyomo_mal.search.choice import without_caps
from pyomo_mal.search.smooth import Earlier
from pyomo_mal.search.state import Search, Starts
from pyomo_mal.solve.settling import settle

MAX_FRONT_ENTRIES = 200_000_000  # points × (variables + constraints): about 10 GB while the front is put together
_BINDING = 1e-6  # of its size: a constraint with less room is at its limit
_CHUNK_ENTRIES = 500_000


def check_room(translation: Translation, points: int) -> None:
    problem = translation.problem
    size = problem.columns + problem.constraints
    if problem.objectives > 1 and points * size > MAX_FRONT_ENTRIES:
        raise ModelError(
            f"{points:,} points of {size:,} variables and constraints exceed the limit of {MAX_FRONT_ENTRIES:,} values "
            f"in a front. Ask for at most points={MAX_FRONT_ENTRIES // size}."
        )


def _by_name(old_names: list[str], table: np.ndarray, names: list[str], default: np.ndarray) -> np.ndarray:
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
    def _blank(self) -> Front:
        translation = self._translation
        front = self.empty_front(translation.goals, names_of(translation.variables), names_of(translation.constraints))
        return replace(front, relaxed=translation.relaxed)

    def _outer_slopes(self, inner: np.ndarray) -> np.ndarray:
        slopes = [outer.slope(inner[:, j]) for j, outer in enumerate(self._translation.problem.outers)]
        return np.clip(np.nan_to_num(np.column_stack(slopes), nan=np.inf), 1e-150, 1e150)

    def front(self, points: Points, selected: int | None, search: Search | None) -> Front:
        """`selected` is a place among the points, which are sorted here."""
        if search is None or not len(points):
            return self._blank
        senses = self._blank.senses
        minimised = search.problem.outer_values(points.inner)
        order = np.lexsort((minimised * senses).T[::-1])
        step = max(1, _CHUNK_ENTRIES // search.runner.size)
        parts = [self._tables(points[order[k : k + step]], search) for k in range(0, len(order), step)]
        tables: dict[str, Any] = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        whole = minimised if search.options.points > 1 else np.vstack([minimised, search.archive.values])
        return replace(
            self._blank,
            ideal=whole.min(axis=0) * senses,
            nadir=whole.max(axis=0) * senses,
            objectives=minimised[order] * senses + 0.0,
            stationarity=points.stationarity[order],
            selected=None if selected is None else int(np.flatnonzero(order == selected)[0]),
            **tables,
        )

    def _tables(self, points: Points, search: Search) -> dict[str, np.ndarray]:
        presolved, columns, count = self._presolved, self._translation.columns, len(self._translation.constraints)
        problem, functions, q = presolved.original, presolved.problem.functions, presolved.problem.objectives
        gradient = functions.gradient(functions.derivatives(points.x)[0], np.hstack([points.weights, points.y]))
        points.y, reduced = presolved.multipliers(
            points.weights, points.y, np.nan_to_num(gradient, posinf=0.0, neginf=0.0)
        )
        points = without_caps(points, self._caps)
        weights = points.weights / self._outer_slopes(points.inner)
        total = weights.sum(axis=1, keepdims=True)
        g = (functions if problem is presolved.problem else presolved.original_values).values(points.x, 0.0)[:, q:]
        settle(self._translation, points.x, g, search.options.feasibility_tol)
        size = np.maximum(1.0, np.abs(g))
        size[:, presolved.kept] = search.scales.row
        room = np.minimum(g - problem.row_lower, problem.row_upper - g) / size
        # A barrier stops short of a limit; it is binding if its price exceeds the room that is left.
        price = np.zeros_like(g)
        price[:, :count] = np.abs(points.y[:, :count]) * size[:, :count]
        binding = (room <= np.clip(price, _BINDING, 1e-3)) & (problem.row_lower < problem.row_upper)
        return {
            "variables": points.x[:, columns],
            "violation": problem.excess(g)[:, ~problem.auxiliary_rows].max(axis=1, initial=0.0),
            "weights": weights / total,
            "duals": -points.y[:, :count] / total + 0.0,
            "reduced_costs": reduced[:, columns] / total,
            "binding": binding[:, :count],
        }

    def earlier(self, warmstart: Any, search: Search) -> Earlier | None:
        """An earlier front as starts, matched by name. Variables that it lacks start where they would anyway."""
        if not isinstance(warmstart, Front) or not len(warmstart):
            return None
        old, new, problem, columns = warmstart, self._blank, search.problem, self._translation.columns
        if old.objective_names != new.objective_names or not set(old.variable_names) & set(new.variable_names):
            raise ValueError(
                "warmstart: that front has other objectives or variables than this solve. "
                "Give a front of the same model, or load one of its points and pass warmstart=True."
            )
        x = np.tile(search.guess, (len(old), 1))
        x[:, columns] = _by_name(old.variable_names, old.variables, new.variable_names, search.guess[columns])
        x = problem.completed(np.clip(x, problem.lower, problem.upper))
        y = np.zeros((len(old), self._presolved.original.constraints))
        y[:, : len(new.constraint_names)] = -_by_name(
            old.constraint_names, old.duals, new.constraint_names, np.zeros(1)
        )
        weights = old.weights * self._outer_slopes(problem.functions.values(x)[:, : problem.objectives])
        starts = Starts(x, y[:, self._presolved.kept], weights, np.zeros(len(old)))
        return Earlier(starts, choosing.scale(old.objectives, old.ideal, old.nadir))
