"""How exactly subproblems are solved, and how well a point must be proven. Tolerances are shares of the ranges."""

from dataclasses import dataclass

from pyomo_mal.options import Options
from pyomo_mal.subsolvers.protocol import Traits
from pyomo_mal.tolerances import NEGLIGIBLE, PROVEN

FIRST_RELATIVE_GAP = 1e-4  # of an objective's value, while its range is not known: the usual gap of a MILP
LEAST_AUGMENTATION = 1e-6  # the weight that breaks ties in a box too flat for the usual one
TIE_BREAK = 0.01  # the tolerance of a subproblem that only looks for a point which ties another and clearly beats it
_HEADROOM = 0.7  # of what is to be proven: the ranges may yet change, and a sum's bound must reach points beside it
_ROUNDING_ROOM = 0.99  # so that what passes here still passes in the ranges of the final front
_SHARE_OF_GAP = 0.25  # a subproblem's error must stay small beside the gap that is wanted
_SHARE_OF_SPACING = 0.2  # and beside the distance between two points
_EXACT_TIE = 1e-3  # the gain in one objective, at no cost in the others, that exact subproblems rule out
_ROUGH_TIE = 0.04  # the same where they are solved only to a tolerance
_USUAL_AUGMENTATION = 1e-3  # enough to break ties where subproblems are exact
_MOST_AUGMENTATION = 0.021  # with more, a ray would miss the steep parts of a front
_AUGMENTATION_MARGIN = 1.2  # times a subproblem's error: what a gain of `_ROUGH_TIE` must be worth in its score


@dataclass(frozen=True)
class Tolerances:
    """The tolerances for these options and this subsolver. `is_hard` says that exact subproblems cost too much."""

    options: Options
    traits: Traits
    is_hard: bool

    @property
    def _is_exact(self) -> bool:
        return self.traits.is_exact and not self.is_hard

    @property
    def is_rough(self) -> bool:
        """Whether only `gap` is asked for, and a proof of each single point would be costly."""
        return self.is_hard and _SHARE_OF_GAP * (self.options.gap or 0.0) > PROVEN

    @property
    def subproblem(self) -> float:
        """The tolerance of a subproblem that does not turn out easy enough to solve exactly."""
        options = self.options
        for_proof = _HEADROOM * PROVEN
        if options.gap is None:
            return for_proof if options.all_points else min(for_proof, _SHARE_OF_SPACING / options.points)
        for_gap = _SHARE_OF_GAP * options.gap
        return for_gap if self.is_hard or self.traits.is_exact else min(for_proof, for_gap)

    @property
    def point(self) -> float:
        """The depth up to which a point of the front, or an end, needs no further proof."""
        depth = _ROUNDING_ROOM * self.subproblem / _HEADROOM
        return depth if self.is_hard else min(depth, _ROUNDING_ROOM * PROVEN)

    @property
    def tie(self) -> float:
        """The gain in one objective, at no cost in the others, that must be ruled out at each point."""
        return _EXACT_TIE if self._is_exact else _ROUGH_TIE

    @property
    def augmentation(self) -> float:
        """The weight that breaks ties. It makes a win by `tie` count for more than a subproblem's error."""
        if self._is_exact or not self.traits.branches:
            return _USUAL_AUGMENTATION
        return min(_AUGMENTATION_MARGIN * self.subproblem / _ROUGH_TIE, _MOST_AUGMENTATION)

    @property
    def of_value(self) -> tuple[float, float]:
        """A subproblem's tolerance and the depth that is enough, relative to a value that has no range."""
        gap = self.options.gap
        wanted = FIRST_RELATIVE_GAP if gap is None else max(gap, NEGLIGIBLE)
        return _ROUNDING_ROOM * wanted, wanted
