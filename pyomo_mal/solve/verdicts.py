"""Words the status of a solve and its message, in the model's names."""

import math

import numpy as np

from pyomo_mal.engine.methods import method_of
from pyomo_mal.errors import listing
from pyomo_mal.front import text
from pyomo_mal.front.front import Front
from pyomo_mal.front.penalties import penalty_note
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.translate import Translation
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Obstacle, Unbounded, Unprovable
from pyomo_mal.running.session import Session
from pyomo_mal.search.result import Found
from pyomo_mal.stopping import is_requested

Verdict = tuple[str, str]  # the status and the message

_LEAST_NAMED_VIOLATION = 1e-4  # as a share of the largest one; smaller ones would only clutter the message


class StoppedByCallback(KeyboardInterrupt):
    """Raised when the user's callback returns true."""


def finished(translation: Translation, session: Session, found: Found, front: Front) -> Verdict:
    """Returns the verdict of a search that ran to its end: `optimal` only if no part of the front is unsolved."""
    options = session.options
    count = len(front)
    unsolved = _unsolved_parts(translation, found, front, options)
    if unsolved or not count:
        kept = f" The front holds {text.counted(count, 'point')}, feasible and stationary." if count else ""
        opening = f"No run converged for {' or for '.join(unsolved) or 'any point'}.{kept}"
        advice = method_of(options).advice or _advice(translation.problem)
        return "maxIterations", " ".join([opening, *_notes(translation, found, front), advice])
    notes = [_claim(translation, front), _why_few_points(front, options), text.proof(front)]
    notes += [*_notes(translation, found, front), penalty_note(front)]
    if found.summary.unattained:
        notes.append(
            f"The best value of {listing([translation.goals[j].name for j in found.summary.unattained])} is only "
            "approached as variables grow without bound, so the front ends where too little is left to gain. "
            "Give the other objectives a limit."
        )
    if translation.relaxed:
        notes.append("Integer variables were relaxed to continuous ones.")
    if session.workers is not None and session.workers.lost:
        notes.append("The workers were lost, and the solve went on in this process.")
    return "optimal", " ".join(filter(None, notes))


def _notes(translation: Translation, found: Found, front: Front) -> list[str]:
    """Returns the search's remarks, and one reason why there is no proof if there is none."""
    remarks = [note for note in found.notes if not isinstance(note, Obstacle)]
    obstacles: list[str] = [note for note in found.notes if isinstance(note, Obstacle)]
    if front.proven_global and (len(front) == 1 or front.gap < 1):
        return remarks
    if found.summary.unprovable is not None:
        obstacles.insert(0, why_no_proof(translation, found.summary.unprovable))
    return remarks + obstacles[:1]


def _unsolved_parts(translation: Translation, found: Found, front: Front, options: Options) -> list[str]:
    """Returns a phrase for each part of the request that was not solved: ends, stretches of the front, or the gap."""
    goals = translation.goals
    parts: list[str] = []
    if goals[0].component is None:
        return parts
    if found.summary.unsolved_ends:
        parts.append(f"the best value of {listing([goals[j].name for j in found.summary.unsolved_ends])}")
    if len(found.summary.unsolved):
        places = [f"{goals[0].sense * place[0]:.6g}" for place in found.summary.unsolved]
        parts.append(f"the front near {goals[0].name} = {listing(list(dict.fromkeys(places)))}")
    if not parts and options.gap is not None and not front.gap <= options.gap and 0 < len(front) < options.points:
        parts.append(f"a gap of {options.gap:g}")
    return parts


def _advice(problem: Problem) -> str:
    if problem.is_linear:
        return "Narrow the range of the coefficients and bounds, or raise tol or feasibility_tol."
    more_starts = "" if problem.convex else "starts, "
    return (
        f"Try start values or bounds on the variables, or a larger max_iterations, {more_starts}tol or feasibility_tol."
    )


def _claim(translation: Translation, front: Front) -> str:
    """Returns the sentence that says how many points there are, and how good they are known to be."""
    if translation.goals[0].component is None:
        return "A feasible point; the model has no objective."
    if front.proven_global:
        quality = "globally Pareto-optimal"
    elif translation.problem.convex:
        quality = "stationary, but not all proven optimal"
    else:
        quality = "stationary"
    return f"{text.counted(len(front), 'point')}, feasible and {quality}."


def _why_few_points(front: Front, options: Options) -> str:
    """Returns a sentence if the front has fewer points or a wider gap than was asked for, and else ""."""
    if not options.front:
        return ""
    if options.gap is not None:
        return "" if front.gap <= options.gap else f"With points={options.points}, a gap of {options.gap:g} is not met."
    if len(front) >= options.points or len(front.objective_names) < 2:
        return ""
    if len(front) == 1:
        return "No conflict between the objectives was found."
    return "" if front.complete else "No more distinct points were found."


def stopped(cause: BaseException, front: Front, options: Options) -> Verdict:
    """Returns the verdict of a solve that the time limit, Ctrl-C or the callback ended."""
    kept = _what_is_kept(front, options)
    if isinstance(cause, StoppedByCallback):
        return "userInterrupt", f"Stopped by the callback. {kept}"
    if isinstance(cause, KeyboardInterrupt) or is_requested():
        return "userInterrupt", f"Interrupted. {kept}"
    if options.front:
        advice = "Raise timelimit, ask for fewer points, or use checkpoint= to go on later."
    else:
        advice = "Raise timelimit, or allow a gap."
    return "maxTimeLimit", f"The time limit of {options.timelimit:g} s has passed. {kept} {advice}"


def _what_is_kept(front: Front, options: Options) -> str:
    if not len(front):
        return "No point was found."
    if options.front:
        kept = f"The front holds the {text.counted(len(front), 'point')} found so far, and is not complete."
    else:
        kept = "The point is the best found so far, and may not be the selected one."
    return " ".join(filter(None, [kept, text.proof(front), penalty_note(front)]))


def unbounded(goal: Goal, failure: Unbounded) -> Verdict:
    """Returns the verdict for an unbounded objective, with the kind of evidence that was seen."""
    moves = "falls" if goal.sense > 0 else "rises"
    reached = goal.sense * failure.reached
    if failure.ray is not None:
        seen = f"{moves} without end along a direction that every constraint allows"
    elif math.isfinite(reached):
        seen = f"{moves} without slowing as far as it was followed, to {reached:.3g} at a feasible point"
    else:
        seen = f"{moves} without end at feasible points"
    return "unbounded", (
        f"The objective {goal.name} {seen}. "
        "Bound the variables in it, add the constraint that is missing, or give the other objectives a limit."
    )


def why_no_proof(translation: Translation, cause: Unprovable) -> str:
    """Returns a sentence on what prevents a proof. The cause's rows must be those of the translation."""
    if len(cause.rows):
        names = _owner_names(translation, cause.rows)
        return (
            f"No global bound can be had for a function in {listing(names) or 'a limit'}: an ExternalFunction, a power "
            "whose exponent varies and whose base may not be positive, or a branch that lacks a value somewhere."
        )
    names = [translation.variables[k].name for k in np.flatnonzero(np.isin(translation.columns, cause.columns))]
    return (
        f"A proof needs bounds on {listing(names) or 'the variables in nonlinear terms'}, which can grow without end."
    )


def _owner_names(translation: Translation, rows: np.ndarray) -> list[str]:
    """Returns the names of the components that these rows come from, each once. The rows of limits have none."""
    return list(dict.fromkeys(translation.owners[row].name for row in rows if row < len(translation.owners)))


def undefined(translation: Translation, rows: np.ndarray) -> Verdict:
    """Returns the verdict for a model whose functions in these rows had no value at any point tried."""
    names = _owner_names(translation, rows)
    return "infeasible", (
        f"No point was found at which {listing(names) or 'every expression'} has a value and a derivative. Give start "
        "values and bounds that keep the arguments of logarithms, roots, powers and divisions in their domains."
    )


def infeasible(
    translation: Translation, problem: Problem, caps: np.ndarray, failure: Infeasible, is_proven: bool
) -> Verdict:
    """Returns the verdict for an infeasible model, with the constraints that are most to blame.

    The failure's multipliers, if it has any, must be those of this problem's rows.
    """
    goals = translation.goals
    q = problem.objectives
    if failure.x is None:
        if names := [goal.name for goal, cap in zip(goals, caps, strict=True) if cap == -np.inf]:
            return "infeasible", f"No value of {listing(names)} meets its limit. Relax the limit."
        return "infeasible", f"{_opening(is_proven)} Relax them or the bounds of their variables."
    g = problem.functions.values(problem.completed(failure.x[None]), 0.0)[0, q:]
    amounts = np.maximum(np.maximum(problem.row_lower - g, g - problem.row_upper), 0.0) * ~problem.auxiliary_rows
    # A multiplier makes a violation comparable with those in other units.
    blame = problem.excess(g) * (amounts > 0) if failure.y is None else np.sqrt(np.abs(failure.y) * amounts)
    violated = np.flatnonzero(blame > _LEAST_NAMED_VIOLATION * blame.max(initial=0.0))
    capped = np.flatnonzero(np.isfinite(caps)).tolist()
    first_limit_row = len(translation.owners) - q
    names = [owner.name for owner in translation.owners[q:]] + [f"the limit of {goals[j].name}" for j in capped]
    for row, j in enumerate(capped, first_limit_row):  # a limit is missed in the units of the original objective
        amounts[row] = np.diff(problem.back_transforms[j].value(np.array([caps[j], g[row]])))[0]
    worst_first = violated[np.argsort(-blame[violated], kind="stable")]
    entries = {names[row]: f"{names[row]} by {amounts[row]:.4g}" for row in worst_first}
    sentences = [
        _opening(is_proven),
        f"Where their violation is least, these are violated: {listing([*entries.values()])}.",
    ]
    if failure.y is not None and problem.is_linear:
        involved = [
            names[row] for row in np.flatnonzero(failure.y * ~problem.auxiliary_rows) if names[row] not in entries
        ]
        if involved:
            sentences.append(f"They conflict with {listing(list(dict.fromkeys(involved)))}.")
    sentences.append("Relax them or the bounds of their variables.")
    if not is_proven and not problem.convex:
        sentences.append("The model is not proven convex, so other start values or more starts may also help.")
    return "infeasible", " ".join(sentences)


def _opening(is_proven: bool) -> str:
    return "The constraints cannot all hold." if is_proven else "No feasible point was found."
