"""How exactly subproblems are solved, and what is then asked of a point. All are shares of the ranges."""

from dataclasses import dataclass

from pyomo_mal.options import Options
from pyomo_mal.proof.gaps import PROVEN

FIRST = 1e-4  # of an objective's value, while its range is not known: the usual gap of a MILP
FINEST = 1e-12  # of that value, for gap=0
BOUND_ERROR = 1e-8  # is taken off every MILP's bound, so that one found in far too large units proves nothing
LEAST_AUGMENTATION = 1e-6  # the weight that breaks ties in a box too flat for the usual one
TIE_BREAK = 0.01  # the tolerance of a subproblem that only looks for a point which ties another and clearly beats it
_HEADROOM = 0.7  # of what is to be proven: the ranges may yet change, and a sum's bound must reach points beside it
_ROUNDING_ROOM = 0.99  # so that what passes here still passes in the ranges of the final front
_OF_GAP, _OF_SPACING = 0.25, 0.2  # a subproblem's error must stay small beside the gap that is wanted
_EXACT_TIE, _ROUGH_TIE = 1e-3, 0.04
_FLOOR = 1e-3
_AUGMENTATION_MARGIN = 1.2


@dataclass(frozen=True)
class Tolerances:
    subproblem: float  # of a hard one
    is_exact: bool  # subproblems have proved easy enough to be solved exactly
    has_milps: bool

    @staticmethod
    def for_subproblems(options: Options) -> float:
        if options.gap is not None:
            return min(_HEADROOM * PROVEN, _OF_GAP * options.gap)
        return min(_HEADROOM * PROVEN, PROVEN if options.all_points else _OF_SPACING / options.points)

    @property
    def point(self) -> float:
        """The depth up to which a point of the front, or an end, needs no further proof."""
        return _ROUNDING_ROOM * self.subproblem / _HEADROOM

    @property
    def tie(self) -> float:
        """No point may equal one of the front in all objectives but one, and beat it by this much there."""
        return _EXACT_TIE if self.is_exact else _ROUGH_TIE

    @property
    def augmentation(self) -> float:
        """The weight that breaks ties. It makes a win by `tie` count for more than a subproblem's error."""
        return _FLOOR if self.is_exact or not self.has_milps else _AUGMENTATION_MARGIN * self.subproblem / _ROUGH_TIE

    def of_lone_objective(self, gap: float | None) -> tuple[float, float]:
        """Its subproblem's tolerance, and the depth that needs no further proof."""
        wanted = FIRST if gap is None else max(gap, FINEST)
        return _ROUNDING_ROOM * wanted, wanted
