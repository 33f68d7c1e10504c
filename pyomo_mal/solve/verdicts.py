"""The status of a solve and its message, in the model's names. Each function gives both."""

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
from pyomo_mal.running.runner import Session
from pyomo_mal.search.result import Found
from pyomo_mal.stopping import is_requested

Verdict = tuple[str, str]

_MINOR = 1e-4  # of the largest violation: a smaller one is not worth naming


class CalledOff(KeyboardInterrupt):
    """The user's callback asked for the end."""


def finished(translation: Translation, session: Session, found: Found, front: Front) -> Verdict:
    """`optimal` only if no part of the front was left unsolved."""
    options, count = session.options, len(front)
    if (faults := _faults(translation, found, front, options)) or not count:
        kept = f" The front holds {text.counted(count, 'point')}, feasible and stationary." if count else ""
        opening = f"No run converged for {' or for '.join(faults) or 'any point'}.{kept}"
        return "maxIterations", " ".join(
            [opening, *_notes(translation, found, front), method_of(options).advice or _advice(translation.problem)]
        )
    notes = [_claim(translation, front), _why_few(front, options), text.proof(front)]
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
    """The search's remarks, with one reason for a missing proof, and none beside a proof."""
    remarks = [note for note in found.notes if not isinstance(note, Obstacle)]
    obstacles: list[str] = [note for note in found.notes if isinstance(note, Obstacle)]
    if front.proven_global and (len(front) == 1 or front.gap < 1):
        return remarks
    if found.summary.unprovable is not None:
        obstacles.insert(0, why_no_proof(translation, found.summary.unprovable))
    return remarks + obstacles[:1]


def _faults(translation: Translation, found: Found, front: Front, options: Options) -> list[str]:
    goals = translation.goals
    faults: list[str] = []
    if goals[0].component is None:
        return faults
    if found.summary.unsolved_ends:
        faults.append(f"the best value of {listing([goals[j].name for j in found.summary.unsolved_ends])}")
    if len(found.summary.unsolved):
        places = [f"{goals[0].sense * place[0]:.6g}" for place in found.summary.unsolved]
        faults.append(f"the front near {goals[0].name} = {listing(list(dict.fromkeys(places)))}")
    if not faults and options.gap is not None and not front.gap <= options.gap and 0 < len(front) < options.points:
        faults.append(f"a gap of {options.gap:g}")
    return faults


def _advice(problem: Problem) -> str:
    if problem.is_linear:
        return "Narrow the range of the coefficients and bounds, or raise tol or feasibility_tol."
    more_starts = "" if problem.convex else "starts, "
    return (
        f"Try start values or bounds on the variables, or a larger max_iterations, {more_starts}tol or feasibility_tol."
    )


def _claim(translation: Translation, front: Front) -> str:
    if translation.goals[0].component is None:
        return "A feasible point; the model has no objective."
    if front.proven_global:
        quality = "globally Pareto-optimal"
    elif translation.problem.convex:
        quality = "stationary, but not all proven optimal"
    else:
        quality = "locally Pareto-optimal"
    return f"{text.counted(len(front), 'point')}, feasible and {quality}."


def _why_few(front: Front, options: Options) -> str:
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
    kept = "No point was found."
    if len(front):
        kept = f"The front holds the {text.counted(len(front), 'point')} found so far, and is not complete."
        kept = kept if options.front else "The point is the best found so far, and may not be the selected one."
        kept = " ".join(filter(None, [kept, text.proof(front), penalty_note(front)]))
    if isinstance(cause, KeyboardInterrupt) or is_requested():
        return (
            "userInterrupt",
            f"{'Stopped by the callback' if isinstance(cause, CalledOff) else 'Interrupted'}. {kept}",
        )
    advice = "Raise timelimit, ask for fewer points, or use checkpoint= to go on later."
    advice = advice if options.front else "Raise timelimit, or allow a gap."
    return "maxTimeLimit", f"The time limit of {options.timelimit:g} s has passed. {kept} {advice}"


def unbounded(goal: Goal, failure: Unbounded) -> Verdict:
    moves, reached = "falls" if goal.sense > 0 else "rises", goal.sense * failure.reached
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
    """The cause's rows are those of the translation."""
    if len(cause.rows):
        names = list(dict.fromkeys(translation.owners[row].name for row in cause.rows if row < len(translation.owners)))
        return (
            f"No global bound can be had for a function in {listing(names) or 'a limit'}: an ExternalFunction, a power "
            "whose exponent varies and whose base may not be positive, or a branch that lacks a value somewhere."
        )
    names = [translation.variables[k].name for k in np.flatnonzero(np.isin(translation.columns, cause.columns))]
    return (
        f"A proof needs bounds on {listing(names) or 'the variables in nonlinear terms'}, which can grow without end."
    )


def undefined(translation: Translation, rows: np.ndarray) -> Verdict:
    names = list(dict.fromkeys(translation.owners[row].name for row in rows if row < len(translation.owners)))
    return "infeasible", (
        f"No point was found at which {listing(names) or 'every expression'} has a value and a derivative. Give start "
        "values and bounds that keep the arguments of logarithms, roots, powers and divisions in their domains."
    )


def infeasible(
    translation: Translation, problem: Problem, caps: np.ndarray, failure: Infeasible, is_proven: bool
) -> Verdict:
    """The failure's multipliers, if it has any, are those of this problem's rows."""
    goals, q = translation.goals, problem.objectives
    if failure.x is None:
        if names := [goal.name for goal, cap in zip(goals, caps, strict=True) if cap == -np.inf]:
            return "infeasible", f"No value of {listing(names)} meets its limit. Relax the limit."
        return "infeasible", f"{_opening(is_proven)} Relax them or the bounds of their variables."
    g = problem.functions.values(problem.completed(failure.x[None]), 0.0)[0, q:]
    amounts = np.maximum(np.maximum(problem.row_lower - g, g - problem.row_upper), 0.0) * ~problem.auxiliary_rows
    # A multiplier makes a violation comparable with those in other units.
    blame = problem.excess(g) * (amounts > 0) if failure.y is None else np.sqrt(np.abs(failure.y) * amounts)
    violated = np.flatnonzero(blame > _MINOR * blame.max(initial=0.0))
    capped, own_rows = np.flatnonzero(np.isfinite(caps)).tolist(), len(translation.owners) - q
    names = [owner.name for owner in translation.owners[q:]] + [f"the limit of {goals[j].name}" for j in capped]
    for row, j in enumerate(capped, own_rows):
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
        sentences += [f"They conflict with {listing(list(dict.fromkeys(involved)))}."] if involved else []
    sentences.append("Relax them or the bounds of their variables.")
    if not is_proven and not problem.convex:
        sentences.append("The model is not proven convex, so other start values or more starts may also help.")
    return "infeasible", " ".join(sentences)


def _opening(is_proven: bool) -> str:
    return "The constraints cannot all hold." if is_proven else "No feasible point was found."
