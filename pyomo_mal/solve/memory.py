"""What a solver object keeps from one solve of a model for the next."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyomo_mal.modeling.names import Names
from pyomo_mal.modeling.objectives import Goal, choose_objectives
from pyomo_mal.options import Options

if TYPE_CHECKING:
    from pyomo_mal.modeling.templates import Templates
    from pyomo_mal.modeling.translate import Translation


class Memory:
    """The templates, names and starts of the model that was solved last. Another model clears them."""

    def __init__(self) -> None:
        self._model: Callable[[], Any] = lambda: None
        self.kept: dict[str, Any] = {}  # the search keeps starts and the libraries' loaded models here
        self._forget()

    def _forget(self) -> None:
        self.kept.clear()  # in place, since the session of this solve holds it already
        self._templates: Templates | None = None
        self._names = Names()

    def __reduce__(self) -> tuple[Any, ...]:
        """Makes a copy of a solver object start with an empty memory."""
        return Memory, ()

    def goals(self, model: Any, options: Options) -> list[Goal]:
        """Returns the objectives of this solve with their tags. Raises ModelError if the model cannot be taken."""
        from pyomo_mal.modeling.checks import check_structure

        check_structure(model)
        return choose_objectives(model, options.objectives, options.tags)

    def translate(
        self, model: Any, goals: Sequence[Goal], options: Options, check_time: Callable[[], None]
    ) -> "Translation":
        """Translates the model, and reuses what has not changed since its last solve."""
        from pyomo_mal.modeling.templates import Templates
        from pyomo_mal.modeling.translate import translate

        if self._model() is not model:
            self._forget()
            self._model = weakref.ref(model)
        # Templates that an error or an interrupt leaves half made are not put back.
        templates = self._templates or Templates()
        self._templates = None
        translation = translate(
            model,
            goals,
            options.relax_integers,
            check_time,
            feasibility_tol=options.feasibility_tol,
            # A checkpoint's fingerprint depends on every bit, and a template adds up its constants in another order.
            templates=templates if options.checkpoint is None else None,
        )
        self._templates = templates
        return replace(translation, names=self._names)
