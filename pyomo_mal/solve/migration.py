"""Reads checkpoints of earlier releases, whose model may be translated differently today.

Their fingerprint is of a problem that is no longer built, so their points must show that the model is the same: each is
feasible today, has the objective values that were saved, and is complementary to its saved multipliers. The points then
become a warm start.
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
from pyomo_mal.running.session import Session
from pyomo_mal.solve.assembly import Assembly, with_limits

_LAST_OLD_VERSION = 2  # the newest checkpoint format whose translation differs from today's
_FEASIBILITY_TOLERANCE = 1e-4  # finishing moves a saved point by 1e-5 if it lies on a strict inequality
_VALUE_TOLERANCE = 1e-6  # relative to an objective's largest value
_COMPLEMENTARITY_TOLERANCE = 1e-3  # on slack × multiplier, relative to the weighted objectives


def migrated_front(model: Any, goals: Sequence[Goal], session: Session) -> Front | None:
    """Returns the points of a checkpoint with an outdated fingerprint, or None if they are of another model."""
    options = session.options
    try:
        header, saved = read_container(options.checkpoint or "", KIND, _LAST_OLD_VERSION)
    except ValueError:  # a later version, whose fingerprint decides
        return None
    if header["method"] != options.method:
        return None
    for version in range(_LAST_OLD_VERSION, 0, -1):
        translation = translate(
            model, goals, options.relax_integers, session.check_time, version, options.feasibility_tol
        )
        front = _verified_front(translation, header["fingerprint"], saved)
        if front is not None:
            return front
    return None


def _verified_front(translation: Translation, saved_fingerprint: str, saved: dict[str, np.ndarray]) -> Front | None:
    """Returns the saved points as a front if they fit this translation, and else None."""
    caps, problem = with_limits(translation)
    presolved = presolve(problem, translation.tolerance)
    if translation.is_plain and fingerprint(presolved.problem) != saved_fingerprint:
        return None  # a plain translation is the same in every release, so the model has changed
    transformed = saved["inner"]
    weights = saved["weights"]
    q = problem.objectives
    decisions = translation.decisions
    user_rows = presolved.kept[presolved.kept < len(translation.constraints)]
    if transformed.shape[1] != q or saved["x"].shape[1] < decisions or saved["y"].shape[1] < len(user_rows):
        return None
    y = saved["y"][:, : len(user_rows)]
    x = np.zeros((len(transformed), problem.columns))
    x[:, :decisions] = saved["x"][:, :decisions]
    x = translation.exact(problem.completed(x))
    values, g = np.hsplit(presolved.original_values.values(x, 0.0), [q])

    # We add the rows that tie a variable to its domain or to its Boolean, and earlier releases lacked one of them.
    is_checked = ~problem.auxiliary_rows
    is_checked[[row for row, owner in enumerate(translation.owners[q:]) if owner.is_variable_type()]] = False
    violations = [problem.excess(g, problem.rounding(x))[:, is_checked], problem.lower - x, x - problem.upper]
    size = np.abs(transformed).max(axis=0).clip(1.0)
    slack = np.minimum(g - problem.row_lower, problem.row_upper - g)[:, user_rows]
    is_feasible = (np.hstack(violations) <= _FEASIBILITY_TOLERANCE).all()
    has_same_values = (np.abs(values - transformed) <= _VALUE_TOLERANCE * size).all()
    is_complementary = not (np.abs(y) * slack > _COMPLEMENTARITY_TOLERANCE * (weights @ size)[:, None]).any()
    if not (is_feasible and has_same_values and is_complementary):
        return None

    blank = Assembly(translation, presolved, caps).blank
    objectives = problem.original_objectives(transformed)
    duals = np.zeros((len(x), len(translation.constraints)))
    duals[:, user_rows] = -y
    return replace(
        blank,
        objectives=objectives * blank.senses,
        ideal=objectives.min(axis=0) * blank.senses,
        nadir=objectives.max(axis=0) * blank.senses,
        variables=x[:, translation.columns],
        weights=weights,
        duals=duals,
    )
