"""The model's first derivatives at the points of a solve, as plain arrays. A front works out its rates from them."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The Jacobian and the distances to the limits, at each point of one solve.

    The rows are the objectives, all minimised, and then the constraints. The limits are the columns' bounds and then
    the constraints' limits. The fields' names are keys in a saved front.
    """

    values: np.ndarray  # (points, objectives), minimised: a point is looked up by them
    plans: np.ndarray  # (points,)
    variable_columns: np.ndarray  # (variables,): the column of each of the front's variables
    constraint_rows: np.ndarray  # (constraints,): the row of each of its constraints, or -1
    limit_rows: np.ndarray  # (objectives,): the row that holds each one's `limit`, or -1
    entries: np.ndarray  # (2, entries): the rows and columns of the Jacobian's constant part
    coefficients: np.ndarray  # (entries,)
    curved_entries: np.ndarray  # (2, curved entries): the same for the part that differs from point to point
    slopes: np.ndarray  # (points, curved entries)
    outer_slopes: np.ndarray  # (points, objectives): the slope of each original objective in its transformed one
    multipliers: np.ndarray  # (points, rows), or (points, 0) where no entry is curved
    room: np.ndarray  # (points, limits): the step to the nearer limit, whose sign, also of a zero, tells the side
    is_pinned: np.ndarray  # (limits,): equalities, and columns that are integer or have no width
    sizes: np.ndarray  # (columns,): the largest absolute values

    def without(self, rows: np.ndarray) -> "Linearisation":
        """Returns a copy with no limits on these rows. Entries of -1 are ignored."""
        places = len(self.sizes) - self.values.shape[1] + rows[rows >= 0]
        if not len(places) or not len(self.sizes):
            return self
        room = self.room.copy()
        room[:, places] = np.inf
        is_pinned = self.is_pinned.copy()
        is_pinned[places] = False
        return replace(self, room=room, is_pinned=is_pinned)

    def check(self, objectives: int, variables: int, constraints: int) -> None:
        """Raises ValueError unless the arrays fit each other, and a front of these sizes."""
        points = len(self.values)
        limits = len(self.is_pinned)
        rows = objectives + limits - len(self.sizes)
        curved = self.slopes.shape[-1]
        shapes = {
            "values": (points, objectives),
            "plans": (points,),
            "variable_columns": (variables,),
            "constraint_rows": (constraints,),
            "limit_rows": (objectives,),
            "entries": (2, len(self.coefficients)),
            "curved_entries": (2, curved),
            "slopes": (points, curved),
            "outer_slopes": (points, objectives),
            "multipliers": (points, rows if curved else 0),
            "room": (points, limits),
        }
        if any(getattr(self, name).shape != shape for name, shape in shapes.items()):
            raise ValueError("the derivatives do not fit the rest")


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What is known around a front's points. A part of the front keeps all of it, and so has the same rates."""

    known: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # non-dominated values, minimised
    linearisations: tuple[Linearisation, ...] = ()  # one for each solve that gave points

    def find(self, values: np.ndarray) -> tuple[Linearisation, int] | None:
        """Returns the linearisation that has the point with these minimised values, and the point's place in it."""
        for linearisation in self.linearisations:
            if linearisation.values.shape[1] == len(values):
                for place in np.flatnonzero((linearisation.values == values).all(axis=1)):
                    return linearisation, int(place)
        return None
