"""What the page is told of a front: a summary in JSON, and its arrays as tables."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mal.front import choosing, plans, rates, text
from pyomo_mal.front.page import binding, solving
from pyomo_mal.front.page.noise import recorded_without_noise, variables_without_noise, without_noise
from pyomo_mal.front.region import outline

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front
    from pyomo_mal.front.solutions import Alternatives


def objectives(front: "Front") -> list[dict[str, Any]]:
    """Returns each objective's name, unit and sense."""
    columns = zip(front.objective_names, front.units, front.senses.tolist(), strict=True)
    return [{"name": text.printable(name), "unit": text.printable(unit), "sense": sign} for name, unit, sign in columns]


def summary(front: "Front", name: str) -> dict[str, Any]:
    """Returns everything about a front but its large arrays, as data for JSON."""
    exact = [solving.exact_options(front, i) for i in range(len(front))]
    groups = plans.groups(front).items()
    return {
        "name": text.printable(name),
        "count": len(front),
        "recommended": solving.recommended(front),
        "reason": solving.reason(front),
        "byBalance": _by_balance(front),
        # The columns of the table "values":
        "names": list(map(text.printable, [*front.recorded_names, *front.variable_names])),
        "recordedCount": len(front.recorded_names),
        "discrete": (len(front.recorded_names) + np.flatnonzero(front.discrete)).tolist(),
        "constraintNames": list(map(text.printable, front.constraint_names)),
        "plans": front.plans.tolist(),
        "groups": [{"plan": plan, "points": members.tolist()} | plans.look(plan)._asdict() for plan, members in groups],
        "gap": float(front.gap) if math.isfinite(front.gap) else None,
        "isProven": bool(front.proven_global),
        "isComplete": bool(front.complete),
        "isRelaxed": bool(front.relaxed),
        "sizes": text.sizes(front),
        "caveats": text.caveats(front),
        "origin": front.origin,
        "keywords": list(map(solving.as_keywords, exact)),
        "flags": list(map(solving.as_flags, exact)),
        "alternatives": None if front.alternatives is None else _alternatives(front.alternatives),
    }


def _by_balance(front: "Front") -> list[int]:
    """Returns the points in the order in which they would be the compromise."""
    if not front.objective_names:
        return list(range(len(front)))
    worst, total = choosing.regrets(front._scaled(), front.importance)
    return np.lexsort((total, worst)).tolist()


def _alternatives(alternatives: "Alternatives") -> dict[str, Any]:
    unproven = set(alternatives.unproven_ranges)
    return {
        "point": int(alternatives.point),
        "note": text.alternatives_note(alternatives),
        "ranged": list(map(text.printable, alternatives.ranges)),
        "unproven": [name in unproven for name in alternatives.ranges],
    }


def tables(front: "Front") -> Iterator[tuple[str, np.ndarray]]:
    """Yields the front's arrays with their names, one at a time, since they may be large."""
    yield "objectives", without_noise(front.objectives)
    yield (
        "values",
        _side_by_side(recorded_without_noise(front.recorded, front.variables), variables_without_noise(front)),
    )
    yield "accuracy", np.column_stack([front.violation, front.stationarity, front.point_gaps]).astype(float)
    yield "weights", front.weights.astype(float)
    prices = rates.prices(front)
    yield "divisors", prices.divisors.astype(float)
    yield "held", prices.is_held.astype(np.uint8)
    sides = binding.constraint_sides(front, prices.duals)
    yield "constraint-sides", sides
    yield "constraint-multipliers", _where_binding(sides, prices.duals)
    for paying, duals in rates.raised_duals(front, prices, sides != binding.SLACK).items():
        yield f"constraint-raised-{paying}", _where_binding(sides, duals)
    sides = binding.bound_sides(front)
    yield "bound-sides", sides
    yield "bound-multipliers", _where_binding(sides, prices.reduced_costs)
    vertices = outline(front)
    if vertices is not None:
        yield "region", vertices
    if front.alternatives is not None:
        yield from _alternative_tables(front, front.alternatives)


def _alternative_tables(front: "Front", alternatives: "Alternatives") -> Iterator[tuple[str, np.ndarray]]:
    """Yields the alternatives' arrays. They lie too close together to show what is noise, so the front's rows help."""
    count = len(alternatives)
    objectives = without_noise(np.vstack([alternatives.objectives, front.objectives]))
    yield "alternative-objectives", objectives[:count]
    variables = without_noise(np.vstack([alternatives.variables, front.variables]), front.variable_bounds)
    # After a merge, the front may have recorded quantities that its alternatives lack.
    recorded = np.full((count, len(front.recorded_names)), np.nan)
    columns = {name: j for j, name in enumerate(front.recorded_names)}
    for name, values in zip(alternatives.recorded_names, alternatives.recorded.T, strict=True):
        if name in columns:
            recorded[:, columns[name]] = values
    recorded = recorded_without_noise(np.vstack([recorded, front.recorded]), front.variables)
    yield "alternative-values", _side_by_side(recorded[:count], variables[:count])
    ranges = np.array(list(alternatives.ranges.values()), float).reshape(-1, 2).T
    yield "ranges", recorded_without_noise(ranges, front.variables)


def _side_by_side(recorded: np.ndarray, variables: np.ndarray) -> np.ndarray:
    """Returns the recorded quantities and the variables as one table, without a copy if there are only variables."""
    return np.hstack([recorded, variables]) if recorded.shape[1] else variables


def _where_binding(sides: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Returns the multipliers in single precision, with zeros where the limit is slack, to keep the page small."""
    with np.errstate(over="ignore"):
        single_precision = multipliers.astype(np.float32)
    return np.where(sides == binding.SLACK, np.float32(0), single_precision)
