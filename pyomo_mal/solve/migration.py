"""Checkpoints of earlier releases, whose model may be translated otherwise today.

Their fingerprint is of a problem that is no longer built, so their points must vouch for them: each is feasible today,
has the objectives that were saved, and lies at the limits that it has prices for. They then become a warm start.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mal.front.front import Front
from pyomo_mal.front.storage import read_container
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.translate import Translation, translate
from pyomo_mal.problem.presolve import presolve
from pyomo_mal.running.checkpoint import KIND, fingerprint
from pyomo_mal.running.runner import Session
from pyomo_mal.solve.assembly import Assembly, with_limits

_LAST_VERSION = 2  # whose translations differ from today's
_FEASIBLE = 1e-4  # a saved point may lie on a strict side, from which finishing moves it by 1e-5
_SAME_VALUE = 1e-6  # of an objective's largest value
_COMPLEMENTARY = 1e-3  # of the weighted objectives: what the room in a constraint may be worth at its price


def migrated_front(model: Any, goals: Sequence[Goal], session: Session) -> Front | None:
    """The points of a checkpoint whose fingerprint is not today's, or None if they are of another model."""
    options = session.options
    try:
        header, saved = read_container(options.checkpoint or "", KIND, _LAST_VERSION)
    except ValueError:  # a later version, whose fingerprint decides
        return None
    if header["method"] != options.method:
        return None
    for version in range(_LAST_VERSION, 0, -1):
        translation = translate(
            model, goals, options.relax_integers, session.check_time, version, options.feasibility_tol
        )
        if (front := _vouched_for(translation, header["fingerprint"], saved)) is not None:
            return front
    return None


def _vouched_for(translation: Translation, saved_print: str, saved: dict[str, np.ndarray]) -> Front | None:
    (caps, problem), transformed, weights = with_limits(translation), saved["inner"], saved["weights"]
    presolved, q, known = presolve(problem, translation.tolerance), problem.objectives, translation.decisions
    if translation.is_plain and fingerprint(presolved.problem) != saved_print:
        return None  # nothing but the model can have changed
    users = presolved.kept[presolved.kept < len(translation.constraints)]
    if transformed.shape[1] != q or saved["x"].shape[1] < known or saved["y"].shape[1] < len(users):
        return None
    x = np.zeros((len(transformed), problem.columns))
    x[:, :known] = saved["x"][:, :known]
    x = translation.exact(problem.completed(x))
    values, g = np.hsplit(presolved.original_values.values(x, 0.0), [q])
    # The rows that tie a variable to its domain or to its Boolean are ours, and one of them used to be missing.
    is_checked = ~problem.auxiliary_rows
    is_checked[[row for row, owner in enumerate(translation.owners[q:]) if owner.is_variable_type()]] = False
    misses = [problem.excess(g, problem.rounding(x))[:, is_checked], problem.lower - x, x - problem.upper]
    size = np.abs(transformed).max(axis=0).clip(1.0)
    room = np.minimum(g - problem.row_lower, problem.row_upper - g)[:, users]
    if not (
        (np.hstack(misses) <= _FEASIBLE).all()
        and (np.abs(values - transformed) <= _SAME_VALUE * size).all()
        and not (np.abs(saved["y"][:, : len(users)]) * room > _COMPLEMENTARY * (weights @ size)[:, None]).any()
    ):
        return None
    blank = Assembly(translation, presolved, caps).blank
    objectives = problem.original_objectives(transformed)
    duals = np.zeros((len(x), len(translation.constraints)))
    duals[:, users] = -saved["y"][:, : len(users)]
    return replace(
        blank,
        objectives=objectives * blank.senses,
        ideal=objectives.min(axis=0) * blank.senses,
        nadir=objectives.max(axis=0) * blank.senses,
        variables=x[:, translation.columns],
        weights=weights,
        duals=duals,
    )
