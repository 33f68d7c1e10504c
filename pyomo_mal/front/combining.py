"""`Front.where` and `Front.merge`: fronts made from other fronts, which keep only the claims that still hold."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.errors import listing
from pyomo_mal.front import choosing, files
from pyomo_mal.front.linearisation import Linearisation, Surroundings
from pyomo_mal.tolerances import PROVEN

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front

# The arrays of a `Front` that have a row for each point.
POINT_ARRAYS = tuple(name for name, axes in files.ARRAY_AXES.items() if axes[:1] == ("points",))
_NAMES_OF_AXIS = {
    "objectives": "objective_names",
    "variables": "variable_names",
    "constraints": "constraint_names",
    "recorded": "recorded_names",
}
_SAME_POINT = 1e-8  # as a share of the ranges: two solves of one point may differ by this much
_SOLVER_ERROR = 1e-6  # as a share of the ranges: a point that beats a bound by less does not refute it


def subset(front: "Front", rows: np.ndarray) -> "Front":
    """Returns the front of the points in `rows`, which must be in rising order."""
    if len(rows) == len(front):
        return replace(front)
    cut = _with_points(front, rows)
    cut.gap = math.nan
    cut.complete = False
    cut._surroundings = replace(front._surroundings, known=known_values(front))
    cut.ideal, cut.nadir = _ideal_and_nadir(cut, flat=front.ideal == front.nadir)
    _set_point_gaps(cut, cut.point_gaps * _gap_factor(front, cut))
    return cut


def merged(first: "Front", second: "Front") -> "Front":
    """Returns the non-dominated points of two fronts of one model."""
    second = with_objectives_of(first, second, "merge")
    if not len(first) or not len(second):
        return replace(second if len(second) else first, gap=math.nan, complete=False)
    _refuse_other_model(first, second)
    constraints = list(dict.fromkeys([*first.constraint_names, *second.constraint_names]))
    recorded = list(dict.fromkeys([*first.recorded_names, *second.recorded_names]))
    one = _rearranged(first, constraints=constraints, recorded=recorded)
    other = _rearranged(second, variables=first.variable_names, constraints=constraints, recorded=recorded)
    joined: dict[str, Any] = {name: np.concatenate([getattr(one, name), getattr(other, name)]) for name in POINT_ARRAYS}
    both = replace(one, **joined)
    _fill_recorded_variables(both)
    both.plans = _numbered(both.variables[:, both.discrete])
    both.constraint_bounds = _widest_bounds(one.constraint_bounds, other.constraint_bounds)
    both.variable_bounds = _widest_bounds(one.variable_bounds, other.variable_bounds)
    both.ideal, both.nadir = _ideal_and_nadir(both, flat=False)
    rows, loss = _undominated(both, len(first))
    front = _with_points(both, rows)
    front.ideal, front.nadir = _ideal_and_nadir(front, flat=False)

    # A bound of one solve says nothing of the points that only the other solve allowed.
    factors = np.array([_gap_factor(first, front), _gap_factor(second, front)])
    holds = [_gaps_hold_for(first, second), _gaps_hold_for(second, first)]
    point_factors = np.repeat(np.where(holds, factors, np.nan), [len(first), len(second)])
    _set_point_gaps(front, (both.point_gaps * point_factors)[rows])
    front.gap = float((factors * [first.gap, second.gap]).max() + loss * _gap_factor(both, front))
    front.complete = first.complete and second.complete
    front.claimed_global = first.claimed_global and second.claimed_global and all(holds)
    front.steps = first.steps + second.steps
    front.origin = _common_origin(front.origin, second.origin)
    known = np.vstack([known_values(first), known_values(second)])
    linearisations = dict.fromkeys([*_loosened_linearisations(one, second), *_loosened_linearisations(other, first)])
    front._surroundings = Surroundings(np.unique(known, axis=0), tuple(linearisations))
    return front


def known_values(front: "Front") -> np.ndarray:
    """Returns the minimised objective values of the front's points, and of those that were left out of it."""
    own = front.objectives * front.senses
    known = front._surroundings.known
    if not known.size or known.shape[1] != own.shape[1]:
        return own
    return np.unique(np.vstack([own, known]), axis=0)


def with_objectives_of(first: "Front", second: Any, action: str) -> "Front":
    """Returns the second front with its objectives in the order of the first.

    Raises TypeError or ValueError, in the name of the function `action`, unless both have the same objectives.
    """
    if not isinstance(second, type(first)):
        raise TypeError(f"{action}() takes fronts, such as results.front, not {type(second).__name__}.")
    if sorted(first.objective_names) != sorted(second.objective_names):
        raise ValueError(
            f"{action}() needs the same objectives, but one front has {listing(first.objective_names) or 'none'} and "
            f"another has {listing(second.objective_names) or 'none'}. Solve both with the same objectives=[...]."
        )
    if first.objective_names != second.objective_names:
        second = _rearranged(second, objectives=first.objective_names)
    for j, name in enumerate(first.objective_names):
        if first.senses[j] != second.senses[j]:
            raise ValueError(f"{action}() needs the same objectives, but only one of the fronts minimises {name}.")
        if first.units[j] and second.units[j] and first.units[j] != second.units[j]:
            raise ValueError(
                f"{action}() needs the same objectives, but {name} is in {first.units[j]} on one front and in "
                f"{second.units[j]} on another. Solve both in one unit."
            )
    return second


def _refuse_other_model(first: "Front", second: "Front") -> None:
    if unshared := sorted(set(first.variable_names) ^ set(second.variable_names)):
        raise ValueError(
            f"merge() takes two fronts of one model, but only one of these has the variables {listing(unshared)}. "
            "To set different models side by side, use pyomo_mal.compare."
        )
    if first.relaxed != second.relaxed:
        raise ValueError(
            "merge() takes two fronts of one model, but only one of these has its integers relaxed. "
            "To set them side by side, use pyomo_mal.compare."
        )


def _fill_recorded_variables(front: "Front") -> None:
    """Gives a recorded variable its value at every point, also at those of a solve that did not record it."""
    columns = {name: k for k, name in enumerate(front.variable_names)}
    for j, name in enumerate(front.recorded_names):
        if name in columns:
            front.recorded[:, j] = front.variables[:, columns[name]]


def _with_points(front: "Front", rows: np.ndarray) -> "Front":
    """Returns the front with only these points. `selected` and the alternatives are renumbered, or dropped."""
    place = {row: k for k, row in enumerate(rows.tolist())}
    cut = replace(front, **{name: getattr(front, name)[rows] for name in POINT_ARRAYS})
    cut.plans = _numbered(cut.plans[:, None])
    cut.selected = place.get(front.selected)
    if front.alternatives is not None:
        point = place.get(front.alternatives.point)
        cut.alternatives = None if point is None else replace(front.alternatives, point=point)
    if cut.selected is None and "options" in front.origin:
        options = {name: value for name, value in front.origin["options"].items() if name != "select"}
        cut.origin = front.origin | {"options": options}
    cut.claimed_global = front.claimed_global and len(rows) > 0
    return cut


def _numbered(rows: np.ndarray) -> np.ndarray:
    """Returns a number for each row, equal for equal rows, from 0 in order of first appearance."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows.round() + 0.0], int)


def _ideal_and_nadir(front: "Front", flat: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
    """Returns the best and the worst values among the points. They are made equal for objectives marked `flat`."""
    if not len(front):
        return np.full(len(front.senses), np.nan), np.full(len(front.senses), np.nan)
    minimised = front.objectives * front.senses
    best, worst = minimised.min(axis=0), minimised.max(axis=0)
    return best * front.senses, np.where(flat, best, worst) * front.senses


def _gap_factor(source: "Front", front: "Front") -> float:
    """Returns the factor that turns a gap in the ranges of `source` into a gap in the ranges of `front`."""
    ratios = choosing.spans(source.ideal, source.nadir) / choosing.spans(front.ideal, front.nadir)
    return float(ratios.max()) if len(ratios) else 1.0


def _set_point_gaps(front: "Front", point_gaps: np.ndarray) -> None:
    front.point_gaps = point_gaps
    front.proven_global = len(front) > 0 and bool((point_gaps <= PROVEN).all())


def _undominated(both: "Front", first_count: int) -> tuple[np.ndarray, float]:
    """Returns the sorted rows of the points that no point of the other source beats or repeats.

    The first `first_count` rows are those of the first source. The second result is the most by which a point that was
    dropped as a repeat was better than the one kept, as a share of the ranges.
    """
    scaled = (both.objectives - both.ideal) * both.senses / choosing.spans(both.ideal, both.nadir)
    is_kept = np.ones(len(both), bool)
    loss = 0.0
    for k in range(first_count, len(both)):
        leads = scaled[:first_count] - scaled[k]  # of this point over each of the first source
        largest_lead = leads.max(axis=1, initial=0.0)
        is_as_good = (largest_lead == 0) | (np.abs(leads) <= _SAME_POINT).all(axis=1)
        is_as_good &= is_kept[:first_count]
        if is_as_good.any():
            is_kept[k] = False
            loss = max(loss, largest_lead[is_as_good].min())
        else:
            is_kept[:first_count] &= ~(leads >= 0).all(axis=1)
    rows = np.flatnonzero(is_kept)
    return rows[np.lexsort([rows, *both.objectives[rows].T[::-1]])], loss


def _gaps_hold_for(front: "Front", other: "Front") -> bool:
    """Returns whether the front's `point_gaps` also hold, as far as is known, in the other solve's feasible set."""
    if not set(other.constraint_names) >= set(front.constraint_names):
        return False
    other = _rearranged(other, variables=front.variable_names, constraints=front.constraint_names)
    for name in ("variable_bounds", "constraint_bounds"):
        own, others = getattr(front, name), getattr(other, name)
        if (own[:, 0] > others[:, 0]).any() or (own[:, 1] < others[:, 1]).any():
            return False
    unit = front.senses / choosing.spans(front.ideal, front.nadir)
    leads = [((values - other.objectives) * unit).min(axis=1, initial=np.inf).max() for values in front.objectives]
    return not (leads > front.point_gaps + _SOLVER_ERROR).any()


def _loosened_linearisations(front: "Front", other: "Front") -> list[Linearisation]:
    """Returns the front's linearisations, without limits that the other front exceeds or constraints that it lacks."""
    noise = _SOLVER_ERROR * choosing.spans(front.ideal, front.nadir)
    is_passed = (other.nadir - front.nadir) * front.senses > noise
    shared = set(other.constraint_names)
    is_lacking = np.array([name not in shared for name in front.constraint_names], bool)
    return [
        each.without(np.append(each.limit_rows[is_passed], each.constraint_rows[is_lacking]))
        for each in front._surroundings.linearisations
    ]


def _widest_bounds(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.column_stack([np.fmin(first[:, 0], second[:, 0]), np.fmax(first[:, 1], second[:, 1])])


def _common_origin(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Returns the first origin without the limits that the second lacks. Limits that either overrode are lifted."""
    overridden = [name for each in (first, second) for name in each.get("options", {}).get("limit", {})]
    if overridden:
        first = first | {"options": first.get("options", {}) | {"limit": dict.fromkeys(overridden)}}
    tags = first.get("tags", {})
    if "limit" not in tags:
        return first
    others = second.get("tags", {}).get("limit", {})
    limits = {name: limit for name, limit in tags["limit"].items() if others.get(name) == limit}
    return first | {"tags": tags | {"limit": limits}}


def _rearranged(front: "Front", **names: list[str]) -> "Front":
    """Returns the front with the columns of each given axis in the order of the given names.

    A constraint that the front lacks gets a dual of zero, and any other missing entry is NaN.
    """
    changes: dict[str, Any] = {}
    sources = {}
    for axis, wanted in names.items():
        own = getattr(front, _NAMES_OF_AXIS[axis])
        if wanted != own:
            place = {name: k for k, name in enumerate(own)}
            sources[axis] = np.array([place.get(name, -1) for name in wanted], int)
            changes[_NAMES_OF_AXIS[axis]] = list(wanted)
    for name, axes in files.ARRAY_AXES.items():
        for axis in sources.keys() & axes:
            filler = 0 if name in ("duals", "binding") else np.nan
            changes[name] = _picked(getattr(front, name), sources[axis], axes.index(axis), filler)
    linearisations = front._surroundings.linearisations
    for axis, name in (("variables", "variable_columns"), ("constraints", "constraint_rows")):
        if axis in sources:
            linearisations = tuple(
                replace(each, **{name: _picked(getattr(each, name), sources[axis], 0, -1)}) for each in linearisations
            )
    changes["_surroundings"] = replace(front._surroundings, linearisations=linearisations)
    if "objectives" in sources:
        changes |= {"units": [front.units[j] for j in sources["objectives"]], "_surroundings": Surroundings()}
    if sources.keys() & {"objectives", "variables"}:
        changes["alternatives"] = None
    return replace(front, **changes)


def _picked(array: np.ndarray, sources: np.ndarray, axis: int, filler: Any) -> np.ndarray:
    """Returns the entries at the places `sources` along the axis, and the filler for a place of -1."""
    if (sources < 0).any():
        array = np.insert(array, array.shape[axis], filler, axis)
    return array.take(sources, axis)
