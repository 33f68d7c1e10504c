"""What one solve hands to either of Pyomo's solver interfaces."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_mal.front.front import Front


@dataclass(frozen=True)
class Outcome:
    """How a solve ended, its front, and the components that the front's columns stand for."""

    status: str  # the name of a legacy TerminationCondition
    message: str
    front: "Front"
    # The model's components, in the order of the front's columns.
    objectives: list[Any]
    variables: list[Any]
    constraints: list[Any]
