"""How exactly subproblems are solved, and what is then asked of a point. All are shares of the ranges."""

from dataclasses import dataclass

from pyomo_mal.options import Options
from pyomo_mal.subsolvers.protocol import Traits
from pyomo_mal.tolerances import PROVEN

FIRST = 1e-4  # of an objective's value, while its range is not known: the usual gap of a MILP
LEAST_AUGMENTATION = 1e-6  # the weight that breaks ties in a box too flat for the usual one
TIE_BREAK = 0.01  # the tolerance of a subproblem that only looks for a point which ties another and clearly beats it
_FINEST = 1e-12  # of the value of a lone objective
_HEADROOM = 0.7  # of what is to be proven: the ranges may yet change, and a sum's bound must reach points beside it
_ROUNDING_ROOM = 0.99  # so that what passes here still passes in the ranges of the final front
_OF_GAP, _OF_SPACING = 0.25, 0.2  # a subproblem's error must stay small beside the gap that is wanted
_EXACT_TIE, _ROUGH_TIE = 1e-3, 0.04
_AUGMENTATION, _MOST_AUGMENTATION = 1e-3, 0.021  # with more, a ray would miss the steep parts of a front
_AUGMENTATION_MARGIN = 1.2


@dataclass(frozen=True)
class Tolerances:
    options: Options
    traits: Traits
    is_hard: bool

    @property
    def _is_exact(self) -> bool:
        return self.traits.is_exact and not self.is_hard

    @property
    def is_rough(self) -> bool:
        """Whether only `gap` is asked for, and each point's own proof would be dear."""
        return self.is_hard and _OF_GAP * (self.options.gap or 0.0) > PROVEN

    @property
    def subproblem(self) -> float:
        """Of one that does not prove easy."""
        gap, options = self.options.gap, self.options
        if gap is not None:
            return _OF_GAP * gap if self.is_hard or self.traits.is_exact else min(_HEADROOM * PROVEN, _OF_GAP * gap)
        return min(_HEADROOM * PROVEN, PROVEN if options.all_points else _OF_SPACING / options.points)

    @property
    def point(self) -> float:
        """The depth up to which a point of the front, or an end, needs no further proof."""
        depth = _ROUNDING_ROOM * self.subproblem / _HEADROOM
        return depth if self.is_hard else min(depth, _ROUNDING_ROOM * PROVEN)

    @property
    def tie(self) -> float:
        """No point may equal one of the front in all objectives but one, and beat it by this much there."""
        return _EXACT_TIE if self._is_exact else _ROUGH_TIE

    @property
    def augmentation(self) -> float:
        """The weight that breaks ties. It makes a win by `tie` count for more than a subproblem's error."""
        if self._is_exact or not self.traits.branches:
            return _AUGMENTATION
        return min(_AUGMENTATION_MARGIN * self.subproblem / _ROUGH_TIE, _MOST_AUGMENTATION)

    @property
    def of_value(self) -> tuple[float, float]:
        """Where no range is known or none exists: a subproblem's tolerance, and the depth that is then enough."""
        gap = self.options.gap
        wanted = FIRST if gap is None else max(gap, _FINEST)
        return _ROUNDING_ROOM * wanted, wanted
