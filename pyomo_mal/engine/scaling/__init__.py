"""Typical sizes of variables, rows and objectives.

Iterates stay in the model's units, since a Newton step does not depend on them. The sizes steer what does: the
start, the regularisation, the penalty's weights and when a run stops. They are guesses, and prove nothing.
"""

from pyomo_mal.engine.scaling.objectives import objective_sizes
from pyomo_mal.engine.scaling.rows import Scales
from pyomo_mal.engine.scaling.variables import as_written, enlarged, first_scales, middle, rescaled, sized_by

__all__ = [
    "Scales",
    "as_written",
    "enlarged",
    "first_scales",
    "middle",
    "objective_sizes",
    "rescaled",
    "sized_by",
]
