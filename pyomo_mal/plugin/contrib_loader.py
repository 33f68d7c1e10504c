"""The front as the solution pool of Pyomo's newer interface: a solution's id is its index in the front."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from pyomo_mal.plugin.points import Points, import_suffixes, write_back


class FrontLoader(SolutionLoader):
    """Gives the selected point, or within `solution(i)` point i."""

    def __init__(self, model: Any, points: Points) -> None:
        self._pyomo_model = model
        self._points = points
        self._solution_id: int | None = None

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
        index = self._points.front.selected if self._solution_id is None else self._solution_id
        if index is None:
            raise error_type()
        return index

    def load_solution(self) -> None:
        self._points.write(self._index(), import_suffixes(self._pyomo_model))

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is None:
            write_back(self._points.values(self._index()), [])
            return
        for variable, number in self.get_vars(vars_to_load).items():
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        found = ComponentMap(self._points.values(self._index()))
        if vars_to_load is None:
            return found
        # A fixed or unused variable is no part of the front, and keeps the value that it has.
        return ComponentMap((variable, found.get(variable, variable.value)) for variable in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        found = dict(self._points.duals(self._index(NoDualsError)))
        return (
            found if cons_to_load is None else {constraint: found.get(constraint, 0.0) for constraint in cons_to_load}
        )

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        found = ComponentMap(self._points.reduced_costs(self._index(NoReducedCostsError)))
        if vars_to_load is None:
            return found
        return ComponentMap((variable, found.get(variable, 0.0)) for variable in vars_to_load)
