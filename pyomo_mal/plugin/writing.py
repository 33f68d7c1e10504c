"""The one place where a model is changed."""

from typing import TYPE_CHECKING, Any

from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front


def point_values(front: "Front", index: int) -> list[float]:
    """The variables of one point, with its integers exactly whole."""
    values = front.variables[index].astype(float)
    values[front.discrete] = values[front.discrete].round() + 0.0  # adding zero turns -0.0 into 0.0
    return values.tolist()


def as_value(variable: Any, number: float) -> float | bool | None:
    """What the variable takes for the number. A Boolean that was relaxed to a fraction is neither true nor false."""
    return {0.0: False, 1.0: True}.get(number) if isinstance(variable, BooleanVarData) else number


def write_back(values: list[tuple[Any, float]], contents: list[tuple[Any, list[tuple[Any, float]]]]) -> None:
    """Set variables and suffixes as one transaction. Variables fixed since the solve keep their values."""
    values = [pair for pair in values if not pair[0].fixed]
    # Pyomo's own accessors would take a fifth of a whole step in a loop over a small LP.
    was_fresh = StaleFlagManager.get_flag(0)
    earlier_values = [(variable._value, variable._stale) for variable, _ in values]
    earlier_contents = [(suffix, list(suffix.items())) for suffix, _ in contents]
    try:
        _refill(contents)
        StaleFlagManager.mark_all_as_stale()
        fresh = StaleFlagManager.get_flag(0)
        for variable, number in values:
            if type(variable) is VarData:
                variable._value, variable._stale = number, fresh
            else:
                variable.set_value(as_value(variable, number), skip_validation=True)
    except BaseException:
        for (variable, _), (number, flag) in zip(values, earlier_values, strict=True):
            if variable.value is not number:
                variable.set_value(number, skip_validation=True)
            variable.stale = flag != was_fresh
        _refill(earlier_contents)
        raise
    StaleFlagManager.mark_all_as_stale(delayed=True)


def _refill(contents: list[tuple[Any, list[tuple[Any, float]]]]) -> None:
    for suffix, pairs in contents:
        suffix.clear()
        suffix.update(pairs)
