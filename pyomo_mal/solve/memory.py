"""What a solver object keeps from one solve of a model for the next."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo_mal.modeling.objectives import Goal, choose_objectives
from pyomo_mal.options import Options

if TYPE_CHECKING:
    from pyomo_mal.modeling.translate import Translation


class Memory:
    def __init__(self) -> None:
        self.kept: dict[str, Any] = {}  # by the search, for the same model: starts and loaded library models

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a solver object begins afresh."""
        return Memory, ()

    def goals(self, model: Any, options: Options) -> list[Goal]:
        """The objectives of this solve with their tags. Raises ModelError for a model that cannot be honoured."""
        from pyomo_mal.modeling.checks import check_structure

        check_structure(model)
        return choose_objectives(model, options.objectives, options.tags)

    def translate(
        self, model: Any, goals: Sequence[Goal], options: Options, check_time: Callable[[], None]
    ) -> "Translation":
        from pyomo_mal.modeling.translate import translate

        return translate(model, goals, options.relax_integers, check_time, feasibility_tol=options.feasibility_tol)
