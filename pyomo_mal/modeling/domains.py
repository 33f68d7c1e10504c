"""The values that the model's variables may take: their bounds, and which of them are discrete."""

import math
import operator
from itertools import repeat
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Any as Anything
from pyomo.core import value
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from pyomo_mal.errors import ModelError, listing

_INTEGER_SLACK = 1e-9  # a bound such as 0.3 / 0.1 lies a hair below 3, and must still admit it


class Domains(NamedTuple):
    """The domains of a list of variables, with one entry for each."""

    lower: np.ndarray  # ±inf where there is no bound
    upper: np.ndarray
    is_integer: np.ndarray
    has_gaps: np.ndarray  # discrete, and not simply the integers between its bounds
    relaxed: bool  # a discrete domain was taken as an interval


class _Domain(NamedTuple):
    lower: float
    upper: float
    is_integer: bool = False
    has_gaps: bool = False


def rounded_inwards(lower: Any, upper: Any) -> tuple[Any, Any]:
    """Returns the least and the greatest integer of an interval."""
    return np.ceil(lower - _INTEGER_SLACK) + 0.0, np.floor(upper + _INTEGER_SLACK) + 0.0


def read_domains(variables: list[VarData], relax_integers: bool) -> Domains:
    """Returns the variables' bounds and kinds. Raises `ModelError` for bounds that are crossed or have no value."""
    # `variable.bounds` would work out the domain's bounds again for each variable, at thirty times the cost.
    try:
        lowers, uppers = [variable._lb for variable in variables], [variable._ub for variable in variables]
        sets = [variable._domain for variable in variables]
    except AttributeError:  # a Boolean has no bounds, and a kernel's variable no domain
        lowers = [getattr(variable, "_lb", None) for variable in variables]
        uppers = [getattr(variable, "_ub", None) for variable in variables]
        sets = [variable._domain if isinstance(variable, VarData) else variable for variable in variables]
    own_lower, own_upper = _as_numbers(variables, lowers, -math.inf), _as_numbers(variables, uppers, math.inf)
    firsts, which = _distinct(sets)
    domains = np.array([_read_domain(variables[first]) for first in firsts.tolist()], float).reshape(-1, 4)
    domain_lower, domain_upper, integer_flags, gap_flags = domains.T.take(which, axis=1)
    lower, upper = np.maximum(own_lower, domain_lower), np.minimum(own_upper, domain_upper)
    is_integer = integer_flags != 0
    has_gaps = gap_flags != 0
    if relax_integers:
        _check_intervals(variables, lower, upper)
        relaxed = bool((is_integer | has_gaps).any())
        return Domains(lower, upper, np.zeros_like(is_integer), np.zeros_like(has_gaps), relaxed)
    least, greatest = np.where(is_integer, rounded_inwards(lower, upper), (lower, upper))
    is_empty = least > greatest
    _check_intervals(variables, lower, upper, is_empty)
    return Domains(least, greatest, is_integer, has_gaps, False)


def _distinct(objects: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the first position of each distinct object, and for each entry which distinct object it is."""
    if objects and all(map(operator.is_, objects, repeat(objects[0]))):
        return np.zeros(1, np.intp), np.zeros(len(objects), np.intp)
    return np.unique(np.fromiter(map(id, objects), np.uintp), return_index=True, return_inverse=True)[1:]


def _as_numbers(variables: list[VarData], bounds: list[Any], missing: float) -> np.ndarray:
    """Returns the variables' own bounds on one side as floats, with `missing` in place of None."""
    types = set(map(type, bounds))
    if types <= {float, int}:
        return np.fromiter(bounds, float, len(bounds))
    if types == {type(None)}:
        return np.full(len(bounds), missing)
    numbers: list[Any] = [missing if bound is None else bound for bound in bounds]
    if not types <= {float, int, type(None)}:
        numbers = [bound._value if type(bound) is ParamData else bound for bound in numbers]
        if not {float, int}.issuperset(map(type, numbers)):
            for k in [k for k, number in enumerate(numbers) if type(number) not in (float, int)]:
                numbers[k] = _evaluate_bound(variables[k], bounds[k])
    return np.fromiter(numbers, float, len(numbers))


def _read_domain(variable: Any) -> _Domain:
    if variable.is_logical_type():
        return _Domain(0, 1, is_integer=True)
    if not isinstance(variable, VarData):
        return _Domain(-math.inf, math.inf, not variable.is_continuous())
    domain = variable.domain
    if domain is Anything:
        return _Domain(-math.inf, math.inf)
    lower, upper, step = domain.get_interval()
    if step is None:  # irregular: a relaxation takes the smallest interval that holds it
        lower, upper = domain.bounds()
        if domain.isfinite() and not (len(domain) and all(isinstance(member, Real) for member in domain)):
            raise ModelError(f"The domain of {variable.name} is empty or not numeric. Use Reals, with bounds.")
    lower = -math.inf if lower is None else lower
    upper = math.inf if upper is None else upper
    if step == 0:
        return _Domain(lower, upper)
    is_integer = step == 1 and all(math.isinf(end) or end == round(end) for end in (lower, upper))
    return _Domain(lower, upper, is_integer, not is_integer)


def _evaluate_bound(variable: VarData, bound: Any) -> float:
    try:
        number = value(bound, exception=False)
        if number is not None:
            return float(np.asarray(number).item())
    except (ArithmeticError, TypeError, ValueError):
        pass
    raise ModelError(
        f"The bound {bound} of the variable {variable.name} has no value. "
        "Give each parameter in it a value at which it is defined."
    )


def _check_intervals(variables: list[VarData], lower: np.ndarray, upper: np.ndarray, is_empty: Any = False) -> None:
    """Raises `ModelError` if a variable has a bound that is NaN, or no value between its bounds."""
    faults = (
        (np.isnan(lower) | np.isnan(upper), "have a bound that is NaN", "Check the data; None means no bound."),
        (
            (lower > upper) | is_empty | (lower == math.inf) | (upper == -math.inf),
            "have crossed bounds, which no value of their domain lies between",
            "Correct the bounds or the domain.",
        ),
    )
    for is_faulty, fault, remedy in faults:
        if is_faulty.any():
            names = [f"{variables[i].name} in [{lower[i]:.15g}, {upper[i]:.15g}]" for i in np.flatnonzero(is_faulty)]
            raise ModelError(f"These variables {fault}: {listing(names)}. {remedy}")
