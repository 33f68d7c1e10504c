"""A front joined to the components of a model: reading one point's values, and writing them back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyomo.core import Constraint, Objective, Var
from pyomo.core.base.component import ComponentData
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager

from pyomo_mal.errors import listing
from pyomo_mal.solve.outcome import Outcome

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front


def duals(front: "Front", index: int) -> list[float]:
    """Taken in the sense of the first objective, which with one objective is Pyomo's convention."""
    return (front.senses[0] * front.duals[index] + 0.0).tolist()  # adding zero turns -0.0 into 0.0


def reduced_costs(front: "Front", index: int) -> list[float]:
    return (front.senses[0] * front.reduced_costs[index] + 0.0).tolist()


def import_suffixes(model: Any) -> dict[str, Any]:
    """The suffixes that a solve overwrites: as with Pyomo's own solvers, those on the solved block itself."""
    if isinstance(model, IBlock):
        return {suffix.storage_key: suffix for suffix in import_suffix_generator(model, descend_into=False)}
    return dict(active_import_suffix_generator(model))


@dataclass(frozen=True, eq=False)
class Points:
    """The components are in the order of the front's columns. None marks one that the model lacks."""

    front: "Front"
    objectives: list[Any]
    variables: list[Any]
    constraints: list[Any]

    @classmethod
    def of(cls, outcome: Outcome) -> "Points":
        return cls(outcome.front, outcome.objectives, outcome.variables, outcome.constraints)

    @classmethod
    def by_name(cls, front: "Front", model: Any, allow_missing: bool) -> "Points":
        def find(ctype: type, names: list[str]) -> list[Any]:
            # From the top, because a block's expressions may use variables outside it.
            known = {member.name: member for member in model.model().component_data_objects(ctype)}
            return [known.get(name) for name in names]

        variables = find(Var, front.variable_names)
        missing = [name for name, found in zip(front.variable_names, variables, strict=True) if found is None]
        if missing and not allow_missing:
            raise ValueError(
                f"The results have variables that the model lacks: {listing(missing)}. "
                "Load them into the model that was solved, or pass ignore_invalid_labels=True."
            )
        return cls(front, find(Objective, front.objective_names), variables, find(Constraint, front.constraint_names))

    def __getstate__(self) -> dict[str, Any]:
        # Members of a component that has been deleted since the solve cannot be copied.
        columns = {name: getattr(self, name) for name in ("objectives", "variables", "constraints")}
        return {"front": self.front} | {name: list(map(_if_alive, members)) for name, members in columns.items()}

    def values(self, index: int) -> list[tuple[Any, float]]:
        return _pairs(self.variables, self.front.variables[index].tolist())

    def duals(self, index: int) -> list[tuple[Any, float]]:
        return _pairs(list(map(_if_alive, self.constraints)), duals(self.front, index))

    def reduced_costs(self, index: int) -> list[tuple[Any, float]]:
        return _pairs(list(map(_if_alive, self.variables)), reduced_costs(self.front, index))

    def write(self, index: int, suffixes: Mapping[str, Any]) -> None:
        """Write a point into the variables and refill `suffixes`: all of it, or after an exception none of it."""
        imported = {"dual": self.duals, "rc": self.reduced_costs}
        contents = [(suffix, imported[name](index) if name in imported else []) for name, suffix in suffixes.items()]
        write_back(self.values(index), contents)


def _if_alive(member: Any) -> Any:
    return None if isinstance(member, ComponentData) and member.parent_component() is None else member


def _pairs(components: list[Any], numbers: list[float]) -> list[tuple[Any, float]]:
    return [pair for pair in zip(components, numbers, strict=True) if pair[0] is not None]


def write_back(values: list[tuple[Any, float]], contents: list[tuple[Any, list[tuple[Any, float]]]]) -> None:
    """Set variables and suffixes as one transaction. Variables fixed since the solve keep their values."""
    values = [pair for pair in values if not pair[0].fixed]
    earlier_values = [(variable, variable.value, variable.stale) for variable, _ in values]
    earlier_contents = [(suffix, list(suffix.items())) for suffix, _ in contents]
    try:
        _refill(contents)
        StaleFlagManager.mark_all_as_stale()
        for variable, number in values:
            variable.set_value(number, skip_validation=True)
    except BaseException:
        for variable, number, stale in earlier_values:
            if variable.value is not number:
                variable.set_value(number, skip_validation=True)
            variable.stale = stale
        _refill(earlier_contents)
        raise
    StaleFlagManager.mark_all_as_stale(delayed=True)


def _refill(contents: list[tuple[Any, list[tuple[Any, float]]]]) -> None:
    for suffix, pairs in contents:
        suffix.clear()
        suffix.update(pairs)
