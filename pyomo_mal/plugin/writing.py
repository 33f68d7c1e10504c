"""The one place where a model is changed."""

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front


def point_values(front: "Front", index: int) -> list[float]:
    """Returns the values of one point's variables, with the discrete ones rounded to exact integers."""
    values = front.variables[index].astype(float)
    values[front.discrete] = values[front.discrete].round() + 0.0  # adding zero turns -0.0 into 0.0
    return values.tolist()


def as_value(variable: Any, number: float) -> float | bool | None:
    """Returns the number as a value of this variable. A Boolean that was relaxed to a fraction gets None."""
    return {0.0: False, 1.0: True}.get(number) if isinstance(variable, BooleanVarData) else number


def write_back(
    variables: Sequence[Any], numbers: Sequence[Any], contents: Sequence[tuple[Any, list[tuple[Any, float]]]] = ()
) -> None:
    """Sets variables and suffixes as one transaction. A variable that is None or has been fixed is skipped.

    `contents` pairs each suffix with the entries that replace its own.
    """
    # Pyomo's own accessors would take a fifth of a whole step in a loop over a small LP.
    is_free = [not each._fixed if type(each) is VarData else each is not None and not each.fixed for each in variables]
    if not all(is_free):
        variables = list(compress(variables, is_free))
        numbers = list(compress(numbers, is_free))
    earlier_fresh_flag = StaleFlagManager.get_flag(0)
    earlier_values = [each._value for each in variables]
    earlier_flags = [each._stale for each in variables]
    earlier_contents = [(suffix, list(suffix.items())) for suffix, _ in contents]
    try:
        _refill(contents)
        StaleFlagManager.mark_all_as_stale()
        fresh_flag = StaleFlagManager.get_flag(0)
        for variable, number in zip(variables, numbers, strict=True):
            if type(variable) is VarData:
                variable._value = number
                variable._stale = fresh_flag
            else:
                variable.set_value(as_value(variable, number), skip_validation=True)
    except BaseException:
        for variable, number, flag in zip(variables, earlier_values, earlier_flags, strict=True):
            if variable.value is not number:
                variable.set_value(number, skip_validation=True)
            variable.stale = flag != earlier_fresh_flag
        _refill(earlier_contents)
        raise
    StaleFlagManager.mark_all_as_stale(delayed=True)


def _refill(contents: Sequence[tuple[Any, list[tuple[Any, float]]]]) -> None:
    for suffix, pairs in contents:
        suffix.clear()
        suffix.update(pairs)
