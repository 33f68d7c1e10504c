"""A front behind `model.solutions` and `results.solution`, with no entry built until it is asked for.

Pyomo keeps a dictionary per variable per solution: 370 MB for 100 points of 10,000 variables, all copied by
`clone()`. These classes read the front's arrays instead. To do so they rely on private names of Pyomo's containers
(`_list`, `_entry`, `_metadata`, `_instance`), and no other file does.
"""

from collections.abc import Collection, Iterator, MutableSequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.opt import Solution, SolutionStatus, SolverResults

from pyomo_mal.plugin.points import LinkedFront, duals, import_suffixes, reduced_costs
from pyomo_mal.plugin.writing import point_values

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

Entries = dict[str, list[dict[str, float]]]


def _entries(front: "Front", index: int, suffixes: Collection[str]) -> Entries:
    """Returns one point in the form of Pyomo's solutions, in the order of the front's columns."""
    variables = [{"Value": number} for number in point_values(front, index)]
    if "rc" in suffixes:
        for entry, number in zip(variables, reduced_costs(front, index), strict=True):
            entry["Rc"] = number
    return {
        "objective": [{"Value": number} for number in front.objectives[index].tolist()],
        "variable": variables,
        "constraint": [{"Dual": number} for number in duals(front, index)] if "dual" in suffixes else [],
    }


def _status(front: "Front", stopped: bool) -> SolutionStatus:
    if front.proven_global:
        return SolutionStatus.optimal
    if stopped:
        return SolutionStatus.stoppedByLimit
    return SolutionStatus.feasible if front.discrete.any() else SolutionStatus.locallyOptimal


def named_solution(front: "Front", index: int, suffixes: Collection[str], stopped: bool) -> Solution:
    """Returns one point as a Pyomo `Solution`, keyed by component names."""
    entries = _entries(front, index, suffixes)
    solution = Solution()
    solution._cuid = False
    solution.status = _status(front, stopped)
    solution.message = f"point {index} of the front"
    solution.objective = dict(zip(front.objective_names, entries["objective"], strict=True))
    solution.variable = dict(zip(front.variable_names, entries["variable"], strict=True))
    solution.constraint = dict(zip(front.constraint_names, entries["constraint"], strict=False))
    return solution


class _SolutionList(MutableSequence):
    """The list inside `results.solution`. An integer in it stands for that point of the front."""

    stopped = False  # the default for pickles of earlier releases, which lack it

    def __init__(self, front: "Front", order: list[Any], suffixes: Collection[str], stopped: bool) -> None:
        self.front = front
        self._items = order
        self._suffixes = tuple(suffixes)
        self.stopped = stopped
        # The solution that was built last. Without it, a loop over `solution(0).variable[name]` would be quadratic.
        self._latest: dict[int, Solution] = {}

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [self._build(item) for item in self._items[position]]
        item = self._items[position]
        if not isinstance(item, int):
            return item
        if item not in self._latest:
            self._latest = {item: self._build(item)}
        return self._latest[item]

    def __iter__(self) -> Iterator[Solution]:
        # Always new ones, because Pyomo's JSON writer deletes the zeros from what it iterates over.
        return map(self._build, self._items)

    def __setitem__(self, position: Any, solution: Any) -> None:
        self._items[position] = solution

    def __delitem__(self, position: Any) -> None:
        del self._items[position]

    def insert(self, position: int, solution: Any) -> None:
        self._items.insert(position, solution)

    def is_complete_front(self) -> bool:
        return len(self._items) == len(self.front) and all(isinstance(item, int) for item in self._items)

    def last_point(self) -> int:
        return self._items[-1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}}

    def _build(self, item: Any) -> Solution:
        return named_solution(self.front, item, self._suffixes, self.stopped) if isinstance(item, int) else item


def offer_points(
    results: SolverResults, front: "Front", selected: int, suffixes: Collection[str], stopped: bool
) -> None:
    """Fills `results.solution`. The selected point goes last, which is the one that Pyomo loads into any model."""
    order = [*range(selected), *range(selected + 1, len(front)), int(selected)]
    results.solution._list = _SolutionList(front, order, suffixes, stopped)
    results.solution._active = True
    results._smap = None
    results._smap_id = None


class _PointSolution(ModelSolution):
    """An element of `model.solutions`, whose entries are built when they are read."""

    def __init__(self, points: LinkedFront, index: int, status: SolutionStatus) -> None:
        self.__dict__.update(_points=points, _index=index, _metadata={"status": status, "message": None, "gap": None})

    @property
    def _entry(self) -> dict[str, dict[int, tuple[Any, dict[str, float]]]]:
        points = self._points
        components = {"objective": points.objectives, "variable": points.variables, "constraint": points.constraints}
        return {"problem": {}} | {
            kind: {id(pair[0]): pair for pair in zip(components[kind], entries, strict=True) if pair[0] is not None}
            for kind, entries in _entries(points.front, self._index, ("dual", "rc")).items()
        }

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)


class FrontSolutions(ModelSolutions):
    """`model.solutions` in which solution i is point i of the front. Other solvers' results pass through."""

    solutions: list[Any]
    index: int | None

    def hold(self, points: LinkedFront, index: int | None) -> None:
        """Replaces the solutions by the front's points, and loads point `index` unless it is None."""
        status = _status(points.front, points.stopped)
        solutions = [_PointSolution(points, i, status) for i in range(len(points.front))]
        if index is not None:
            points.write(_checked(index, len(solutions)), import_suffixes(self._instance()))
        self.solutions = solutions
        self.index = index

    def select(self, index: int | None = 0, *args: Any, **keywords: Any) -> None:
        position = self.index if index is None else index
        solution = None if position is None else self.solutions[_checked(position, len(self.solutions))]
        # Pyomo handles the calls that may move fixed variables. Its fifth parameter is `ignore_fixed_vars`.
        keeps_fixed = len(args) < 4 and keywords.get("ignore_fixed_vars", True)
        if isinstance(solution, _PointSolution) and keeps_fixed:
            solution._points.write(solution._index, import_suffixes(self._instance()))
            self.index = position
        else:
            super().select(index, *args, **keywords)

    def load_from(self, results: SolverResults, *args: Any, **keywords: Any) -> None:
        """Loads results. Without `select`, this solver's results load their selected point rather than point 0."""
        offered = getattr(results.solution, "_list", None)
        is_complete_front = isinstance(offered, _SolutionList) and offered.is_complete_front()
        loads_everything = keywords.get("id") is None and keywords.get("clear", True)
        keeps_fixed = not args and keywords.get("ignore_fixed_vars", True)
        if offered and is_complete_front and loads_everything and keeps_fixed:
            points = LinkedFront.by_name(offered.front, self._instance(), keywords.get("ignore_invalid_labels", False))
            self.hold(replace(points, stopped=offered.stopped), keywords.get("select", offered.last_point()))
        else:
            super().load_from(results, *args, **keywords)

    def store_to(self, results: SolverResults, cuid: bool = False, skip_stale_vars: bool = False) -> None:
        """Stores each point's own values. Pyomo would store the model's present ones once for every point."""
        if not self.solutions or not all(isinstance(solution, _PointSolution) for solution in self.solutions):
            super().store_to(results, cuid, skip_stale_vars)
        elif cuid:
            self._store_loaded_point(results, skip_stale_vars)
        else:
            loaded = self.solutions[self.index or 0]
            points = loaded._points
            suffixes = list(import_suffixes(self._instance()))
            offer_points(results, points.front, loaded._index, suffixes, points.stopped)

    def _store_loaded_point(self, results: SolverResults, skip_stale_vars: bool) -> None:
        single = ModelSolutions(self._instance())
        single.solutions = [self.solutions[self.index or 0]]
        single.store_to(results, True, skip_stale_vars)


def _checked(index: int, count: int) -> int:
    if not -count <= index < count:
        raise IndexError(f"There is no solution {index}: the model holds {count}, counted from 0.")
    return index


def solutions_of(model: Any) -> FrontSolutions | None:
    """Returns `model.solutions`, made able to hold a front. Returns None if the model uses that name otherwise."""
    if not hasattr(model, "solutions"):
        model.solutions = FrontSolutions(model)  # a block gets one, as it does from Pyomo's writers
    elif type(model.solutions) is ModelSolutions:
        model.solutions.__class__ = FrontSolutions
    return model.solutions if isinstance(model.solutions, FrontSolutions) else None
