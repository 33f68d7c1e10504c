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

_NAME_ENDS = re.compile(r"[.\[]|$")  # in unit[1].size, the places after unit, unit[1] and the full name

Interval = tuple[float, float]


@dataclass
class _Sum:
    """A linear function of the problem's columns."""

    slopes: dict[int, float]  # by the problem's columns
    offset: Interval  # the range of its constant plus the variables that are no part of the solve


@dataclass
class Differences:
    """The quantities in which the alternatives are to differ."""

    sums: dict[str, _Sum] = field(default_factory=dict)  # by name; a variable is a sum of one term
    unaffected: dict[str, Interval] = field(default_factory=dict)  # the ranges of those that no column affects

    @property
    def offsets(self) -> np.ndarray:
        """An array (2, sums) of the least and the greatest offset of each sum."""
        return np.reshape([each.offset for each in self.sums.values()], (-1, 2)).T

    def quantities(self) -> Quantities:
        """Returns the sums as a sparse matrix over the columns that they use."""
        rows = [each.slopes for each in self.sums.values()]
        place_of: dict[int, int] = {}
        places = [place_of.setdefault(column, len(place_of)) for row in rows for column in row]
        slopes = [slope for row in rows for slope in row.values()]
        row_starts = np.cumsum([0, *map(len, rows)])
        matrix = sparse.csr_array((slopes, places, row_starts), (len(rows), len(place_of)), float)
        return Quantities(np.array(list(place_of), np.intp), matrix)


def of_variables(translation: Translation, names: list[str], places: list[int]) -> Differences:
    """Returns the differences in single variables. `places` index the translation's variables and their `names`."""
    return Differences({names[k]: _Sum({int(translation.columns[k]): 1.0}, (0.0, 0.0)) for k in places})


def read_differences(model: Any, entries: tuple[Any, ...], translation: Translation, names: list[str]) -> Differences:
    """Reads the entries of `differ_in`. Raises ValueError for one that holds neither variables nor linear sums."""
    # A variable is listed under its own name, its component's name and the names of the blocks around it.
    places_under: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        for end in _NAME_ENDS.finditer(name):
            places_under.setdefault(name[: end.start()], []).append(k)
    places: set[int] = set()
    unaffected: dict[str, Interval] = {}
    sums: dict[str, _Sum] = {}
    for entry in entries:
        component = find_component(model, entry) if isinstance(entry, str) else entry
        members = [] if component is None else _members(component)
        labels = [entry] if component is None else [member.name for member in members]
        in_solve = [k for label in labels for k in places_under.get(label, ())]
        outside_solve = [each for each in members if _is_variable(each) and each.name not in places_under]
        expressions = [each for each in members if issubclass(each.ctype, Expression | IExpression)]
        if not in_solve and not outside_solve and not expressions:
            components = list(dict.fromkeys(name.partition("[")[0] for name in names))
            raise ValueError(
                f"differ_in: {getattr(entry, 'name', entry)!r} is no variable of this solve, holds none, and is no "
                f"Expression. Its variables are {listing(components)}."
            )
        places.update(in_solve)
        unaffected |= {each.name: _bounds(each) for each in outside_solve}
        sums |= {each.name: _linear_sum(model, each, translation) for each in expressions}
    differences = of_variables(translation, names, sorted(places))
    differences.sums |= {name: each for name, each in sums.items() if each.slopes}
    differences.unaffected = unaffected | {name: each.offset for name, each in sums.items() if not each.slopes}
    return differences


def _members(entry: Any) -> list[Any]:
    """Returns the members of a component, with the disjuncts of each disjunction and the binary of each Boolean."""
    if not hasattr(type(entry), "ctype"):  # a name with a wildcard gives a slice, and an immutable Param a number
        return [member for each in entry for member in _members(each)] if hasattr(entry, "__iter__") else []
    members = [each for each in (entry.values() if hasattr(entry, "values") else [entry]) if hasattr(each, "ctype")]
    members += [disjunct for each in members for disjunct in getattr(each, "disjuncts", ())]
    binaries = [each.get_associated_binary() for each in members if hasattr(each, "get_associated_binary")]
    return members + [binary for binary in binaries if binary is not None]


def _is_variable(member: Any) -> bool:
    return hasattr(member, "lb") and hasattr(member, "fixed")


def _bounds(variable: Any) -> Interval:
    """Returns the range of a variable that is no part of the solve, because it is fixed or unused."""
    lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
    return float(-math.inf if lower is None else lower), float(math.inf if upper is None else upper)


def _linear_sum(model: Any, expression: Any, translation: Translation) -> _Sum:
    """Returns an Expression as a sum over the problem's columns. Raises ValueError if it is not linear."""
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
    slopes = {}
    offset = np.full(2, numbers[0])
    for variable, slope in zip(terms.linear_vars, numbers[1:], strict=True):
        if slope and id(variable) in translation.column_of:
            slopes[translation.column_of[id(variable)]] = slope
        elif slope:
            offset += np.sort(slope * np.array(_bounds(variable)))
    return _Sum(slopes, (float(offset[0]), float(offset[1])))
