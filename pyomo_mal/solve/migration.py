"""Checkpoints of version 1 whose model is translated otherwise today.

They hold points of a problem in which every fixed charge and every doubtful root was a formula. Those points are
feasible, but a charge was always paid, so they become a warm start.
"""

from collections.abc import Sequence
from typing import Any

from pyomo_mal.front.front import Front
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.translate import translate
from pyomo_mal.problem.presolve import presolve
from pyomo_mal.running.checkpoint import ForeignCheckpoint
from pyomo_mal.running.runner import Session
from pyomo_mal.search.found import Found
from pyomo_mal.solve.assembly import Assembly, with_limits


def front_of_version_1(model: Any, goals: Sequence[Goal], session: Session) -> Front | None:
    """The checkpoint's points, or None if it is not of this model in that translation either."""
    options = session.options
    translation = translate(model, goals, options.relax_integers, session.check_time, keep_formulas=True)
    caps, problem = with_limits(translation)
    presolved = presolve(problem, options.feasibility_tol)
    checkpoint = session.checkpoint(presolved.problem)
    try:
        state = None if checkpoint is None else checkpoint.read()
    except ForeignCheckpoint:
        return None
    if state is None:
        return None
    found = Found(state.points, presolved.problem.outer_values(state.points.inner))
    return Assembly(translation, presolved, caps).front(found, options)
