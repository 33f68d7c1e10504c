"""The option `differ_in`: from the user's variables and sums to linear functions of the problem's columns."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import Expression, value
from pyomo.core.kernel.expression import IExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_mal.errors import listing
from pyomo_mal.modeling.objectives import find_component
from pyomo_mal.modeling.translate import Translation
from pyomo_mal.search.stages.alternatives import Quantities

_NAME_ENDS = re.compile(r"[.\[]|$")

Interval = tuple[float, float]


@dataclass
class _Sum:
    slopes: dict[int, float]  # by the problem's columns
    rest: Interval  # what its constant, and the variables that the solve lacks, add to it


@dataclass
class Differences:
    """What the alternatives are to differ in."""

    sums: dict[str, _Sum] = field(default_factory=dict)  # by name; a variable is a sum of one term
    idle: dict[str, Interval] = field(default_factory=dict)  # the ranges of those in which the solve has no say

    @property
    def rests(self) -> np.ndarray:
        """(2, sums): the least and the greatest."""
        return np.reshape([each.rest for each in self.sums.values()], (-1, 2)).T

    def quantities(self) -> Quantities:
        slopes = [each.slopes for each in self.sums.values()]
        place: dict[int, int] = {}
        places = [place.setdefault(column, len(place)) for each in slopes for column in each]
        entries = [slope for each in slopes for slope in each.values()], places, np.cumsum([0, *map(len, slopes)])
        return Quantities(np.array(list(place), np.intp), sparse.csr_array(entries, (len(slopes), len(place)), float))


def of_variables(translation: Translation, names: list[str], places: list[int]) -> Differences:
    """`places` are among the translation's variables, which have these names."""
    return Differences({names[k]: _Sum({int(translation.columns[k]): 1.0}, (0.0, 0.0)) for k in places})


def read_differences(model: Any, entries: tuple[Any, ...], translation: Translation, names: list[str]) -> Differences:
    """Raises ValueError for an entry that holds neither variables nor linear sums of them."""
    holders: dict[str, list[int]] = {}  # under its own name, its component's and those of the blocks around it
    for k, name in enumerate(names):
        for end in _NAME_ENDS.finditer(name):
            holders.setdefault(name[: end.start()], []).append(k)
    places: set[int] = set()
    idle: dict[str, Interval] = {}
    sums: dict[str, _Sum] = {}
    for entry in entries:
        component = find_component(model, entry) if isinstance(entry, str) else entry
        members = [] if component is None else _members(component)
        labels = [entry] if component is None else [member.name for member in members]
        own = [k for label in labels for k in holders.get(label, ())]
        lacking = [each for each in members if _is_variable(each) and each.name not in holders]
        expressions = [each for each in members if issubclass(each.ctype, Expression | IExpression)]
        if not own and not lacking and not expressions:
            raise ValueError(
                f"differ_in: {getattr(entry, 'name', entry)!r} is no variable of this solve, holds none, and is no "
                f"Expression. Its variables are {listing(list(dict.fromkeys(n.partition('[')[0] for n in names)))}."
            )
        places.update(own)
        idle |= {each.name: _bounds(each) for each in lacking}
        sums |= {each.name: _linear_sum(model, each, translation) for each in expressions}
    differences = of_variables(translation, names, sorted(places))
    differences.sums |= {name: each for name, each in sums.items() if each.slopes}
    differences.idle = idle | {name: each.rest for name, each in sums.items() if not each.slopes}
    return differences


def _members(entry: Any) -> list[Any]:
    """A disjunction stands for its disjuncts, and a Boolean for the binary that goes with it, if it has one."""
    if not hasattr(type(entry), "ctype"):  # a name with a wildcard gives a slice, and an immutable Param a number
        return [member for each in entry for member in _members(each)] if hasattr(entry, "__iter__") else []
    members = [each for each in (entry.values() if hasattr(entry, "values") else [entry]) if hasattr(each, "ctype")]
    members += [disjunct for each in members for disjunct in getattr(each, "disjuncts", ())]
    binaries = [each.get_associated_binary() for each in members if hasattr(each, "get_associated_binary")]
    return members + [binary for binary in binaries if binary is not None]


def _is_variable(member: Any) -> bool:
    return hasattr(member, "lb") and hasattr(member, "fixed")


def _bounds(variable: Any) -> Interval:
    """Of one that is fixed, or that nothing uses."""
    lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
    return float(-math.inf if lower is None else lower), float(math.inf if upper is None else upper)


def _linear_sum(model: Any, expression: Any, translation: Translation) -> _Sum:
    name = expression.name
    if hasattr(expression, "model") and expression.model() is not model.model():
        raise ValueError(
            f"differ_in: {name} is not part of the model being solved. For a clone or an instance of an "
            "AbstractModel, give its name as text."
        )
    try:
        terms = generate_standard_repn(expression.expr, quadratic=False)
        numbers = [float(value(number)) for number in (terms.constant, *terms.linear_coefs)]
    except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"differ_in: the Expression {name} has no value ({error}). Check its data.") from None
    if not terms.is_linear():
        raise ValueError(
            f"differ_in: the Expression {name} is not linear. Give a variable that a constraint sets equal to it, or "
            "keep its value at each alternative with record=."
        )
    if not np.isfinite(numbers).all():
        raise ValueError(f"differ_in: the Expression {name} has a coefficient that is not finite. Check its data.")
    slopes, rest = {}, np.full(2, numbers[0])
    for variable, slope in zip(terms.linear_vars, numbers[1:], strict=True):
        if slope and id(variable) in translation.column_of:
            slopes[translation.column_of[id(variable)]] = slope
        elif slope:
            rest += np.sort(slope * np.array(_bounds(variable)))
    return _Sum(slopes, (float(rest[0]), float(rest[1])))
