"""A front joined to the components of a model: each point's values by component."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyomo.core import BooleanVar, Constraint, Objective, Var
from pyomo.core.base.block import Block, SubclassOf
from pyomo.core.base.component import ComponentData
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator

from pyomo_mal.errors import listing
from pyomo_mal.plugin.writing import point_values, write_back
from pyomo_mal.solve.outcome import Outcome

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front


def _leading_sense(front: "Front") -> float:
    return front.senses[0] if len(front.senses) else 1.0


def duals(front: "Front", index: int) -> list[float]:
    """Returns a point's duals in the sense of the first objective, which for one objective is Pyomo's convention."""
    return (_leading_sense(front) * front.duals[index] + 0.0).tolist()  # adding zero turns -0.0 into 0.0


def reduced_costs(front: "Front", index: int) -> list[float]:
    """Returns a point's reduced costs, with the same sign convention as `duals`."""
    return (_leading_sense(front) * front.reduced_costs[index] + 0.0).tolist()


def import_suffixes(model: Any) -> dict[str, Any]:
    """Returns the suffixes that a solve overwrites: as with Pyomo's own solvers, those on the solved block itself."""
    if isinstance(model, IBlock):
        return {suffix.storage_key: suffix for suffix in import_suffix_generator(model, descend_into=False)}
    return dict(active_import_suffix_generator(model))


@dataclass(frozen=True, eq=False)
class LinkedFront:
    """A front with the model's component for each of its columns, or None where the model lacks one."""

    front: "Front"
    objectives: list[Any]
    variables: list[Any]
    constraints: list[Any]
    stopped: bool = False  # a limit or an interrupt ended the solve

    @classmethod
    def of(cls, outcome: Outcome) -> "LinkedFront":
        return cls(
            outcome.front, outcome.objectives, outcome.variables, outcome.constraints, outcome.status != "optimal"
        )

    @classmethod
    def by_name(cls, front: "Front", model: Any, allow_missing: bool) -> "LinkedFront":
        """Links a front to a model by the components' names."""

        def find(ctype: Any, names: list[str]) -> list[Any]:
            # From the top, because a block's expressions may use variables outside it.
            members = model.model().component_data_objects(ctype, descend_into=SubclassOf(Block))
            known = {member.name: member for member in members}
            return [known.get(name) for name in names]

        variables = find((Var, BooleanVar), front.variable_names)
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
        return vars(self) | {name: list(map(_if_alive, members)) for name, members in columns.items()}

    def values(self, index: int) -> list[tuple[Any, float]]:
        return _pairs(self.variables, point_values(self.front, index))

    def duals(self, index: int) -> list[tuple[Any, float]]:
        return _pairs(list(map(_if_alive, self.constraints)), duals(self.front, index))

    def reduced_costs(self, index: int) -> list[tuple[Any, float]]:
        return _pairs(list(map(_if_alive, self.variables)), reduced_costs(self.front, index))

    def write(self, index: int, suffixes: Mapping[str, Any]) -> None:
        """Writes a point into the variables and refills `suffixes`. After an exception, nothing has changed."""
        imported = {"dual": self.duals, "rc": self.reduced_costs}
        contents = [(suffix, imported[name](index) if name in imported else []) for name, suffix in suffixes.items()]
        write_back(self.variables, point_values(self.front, index), contents)


def _if_alive(member: Any) -> Any:
    """Returns the member, or None if its component has been deleted."""
    return None if isinstance(member, ComponentData) and member.parent_component() is None else member


def _pairs(components: list[Any], numbers: list[float]) -> list[tuple[Any, float]]:
    pairs = zip(components, numbers, strict=True)
    return [(component, number) for component, number in pairs if component is not None]


def __getattr__(name: str) -> Any:
    if name == "Points":  # as pickles of the first release name the class
        return LinkedFront
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
