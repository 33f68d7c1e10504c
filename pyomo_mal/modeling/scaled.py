"""Finds the factor that Pyomo's transformation `core.scale_model` has applied to an objective."""

import math
from typing import Any

from pyomo.core.base.objective import ObjectiveData


def scaling_of(objective: Any) -> float | None:
    """Returns the factor by which one member was multiplied, or None if it was not transformed."""
    block = objective.parent_block() if isinstance(objective, ObjectiveData) else None
    factors = []
    while block is not None:
        scaled = vars(block).get("component_scaling_factor_map")
        if scaled is not None and objective in scaled:
            factors.append(float(scaled[objective]))
        block = block.parent_block()
    return math.prod(factors) if factors else None
