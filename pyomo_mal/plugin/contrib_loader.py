"""The front as the solution pool of Pyomo's newer interface: a solution's id is its index in the front."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError

from pyomo_mal.plugin.points import LinkedFront, import_suffixes
from pyomo_mal.plugin.writing import as_value, write_back

# Pyomo 6.10.0 has the second name, and no pool of solutions.
_Loader: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class FrontLoader(_Loader):
    """Pyomo's solution loader for a front. It gives the selected point, or point i within `solution(i)`."""

    def __init__(self, model: Any, points: LinkedFront) -> None:
        self._pyomo_model = model
        self._points = points
        self._solution_id: int | None = None

    def without_model(self) -> "FrontLoader":
        """Returns a loader that can be pickled even if the model cannot. It counts solutions, but loads none."""
        return FrontLoader(None, LinkedFront(self._points.front, [], [], []))

    def solution(self, solution_id: Any) -> Any:
        return getattr(solution_loader, "SolutionLoaderView", _View)(self, solution_id)

    def get_number_of_solutions(self) -> int:
        return len(self._points.front)

    def get_solution_ids(self) -> list[int]:
        return list(range(len(self._points.front)))

    def _set_solution_id(self, solution_id: Any) -> int | None:
        count = len(self._points.front)
        if solution_id is not None and solution_id not in range(count):
            raise ValueError(f"There is no solution {solution_id!r}: the front has {count} points, counted from 0.")
        previous, self._solution_id = self._solution_id, solution_id
        return previous

    def _index(self, error_type: type[Exception] = NoSolutionError) -> int:
        """Returns the index of the current point. Raises `error_type` if the front is empty."""
        index = self._points.front.selected if self._solution_id is None else self._solution_id
        if index is None:
            raise error_type()
        if self._pyomo_model is None:
            raise ValueError(
                "These results were copied without their model, which does not pickle. "
                "Load a point with results.front.load_into(model, i)."
            )
        return index

    def load_solution(self) -> None:
        self._points.write(self._index(), import_suffixes(self._pyomo_model))

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        found = self.get_vars(vars_to_load)
        write_back(list(found), list(found.values()))

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        pairs = self._points.values(self._index())
        found = ComponentMap((variable, as_value(variable, number)) for variable, number in pairs)
        if vars_to_load is None:
            return found
        # A fixed or unused variable is no part of the front, and keeps the value that it has.
        return ComponentMap((variable, found.get(variable, variable.value)) for variable in vars_to_load)

    def get_primals(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        """Does what `get_vars` does, under the name that Pyomo 6.10.0 uses."""
        return self.get_vars(vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        found = dict(self._points.duals(self._index(NoDualsError)))
        if cons_to_load is None:
            return found
        return {constraint: found.get(constraint, 0.0) for constraint in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        found = ComponentMap(self._points.reduced_costs(self._index(NoReducedCostsError)))
        if vars_to_load is None:
            return found
        return ComponentMap((variable, found.get(variable, 0.0)) for variable in vars_to_load)


class _View:
    """A view of one solution of a loader, for versions of Pyomo that lack `SolutionLoaderView`."""

    def __init__(self, loader: FrontLoader, solution_id: Any) -> None:
        self._loader = loader
        self._solution_id = solution_id

    def __enter__(self) -> FrontLoader:
        self._previous = self._loader._set_solution_id(self._solution_id)
        return self._loader

    def __exit__(self, *exception: object) -> None:
        self._loader._set_solution_id(self._previous)

    def __getattr__(self, name: str) -> Any:
        loader = FrontLoader(self._loader._pyomo_model, self._loader._points)
        loader._set_solution_id(self._solution_id)
        return getattr(loader, name)
