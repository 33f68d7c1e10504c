"""What Pyomo's transformation `core.scale_model` has done to an objective."""

import math
from typing import Any

from pyomo.core.base.objective import ObjectiveData


def scaling_of(objective: Any) -> float | None:
    """The factor by which one member was multiplied, or None if the transformation has not met it."""
    block = objective.parent_block() if isinstance(objective, ObjectiveData) else None
    factors = []
    while block is not None:
        scaled = vars(block).get("component_scaling_factor_map")
        if scaled is not None and objective in scaled:
            factors.append(float(scaled[objective]))
        block = block.parent_block()
    return math.prod(factors) if factors else None
