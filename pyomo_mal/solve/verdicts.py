"""The status of a solve and its message, in the model's names. Each function gives both."""

import numpy as np

from pyomo_mal.errors import listing
from pyomo_mal.front.front import Front
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.translate import Translation
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.runner import Session
from pyomo_mal.search.found import Found

Verdict = tuple[str, str]


class CalledOff(KeyboardInterrupt):
    """The user's callback asked for the end."""


def _points(count: int) -> str:
    return f"{count} point{'' if count == 1 else 's'}"


def finished(translation: Translation, session: Session, found: Found, front: Front) -> Verdict:
    """`optimal` only if no part of the front was left unsolved."""
    goals, options, count, faults = translation.goals, session.options, len(front), []
    if (worst := front.violation.max(initial=0.0)) > options.feasibility_tol:
        return "maxIterations", (
            f"An equality holds only to {worst:.2g}, which is the rounding error of its terms. "
            "Write it in larger units, or raise feasibility_tol."
        )
    if found.unsolved_ends:
        faults.append(f"the best value of {listing([goals[j].name for j in found.unsolved_ends])}")
    if len(found.unsolved):
        places = [f"{goals[0].sense * place[0]:.6g}" for place in found.unsolved]
        faults.append(f"the front near {goals[0].name} = {listing(places)}")
    if faults or not count:
        other = "method='newton', " if options.method == "steepest" else ""
        kept = f" The front holds {_points(count)}, feasible and stationary." if count else ""
        return "maxIterations", (
            f"No run converged for {' or for '.join(faults) or 'any point'}.{kept} Try {other}start values, bounds or "
            "scaling_factor on the variables, or a larger max_iterations, starts, tol or feasibility_tol."
        )
    if options.method == "steepest":
        quality = "Pareto-stationary and the best found by the paper's method"
    elif front.proven_global:
        quality = "globally Pareto-optimal, as the model is convex"
    else:
        quality = "locally Pareto-optimal and the best found; the model is not proven convex"
    notes = [f"{_points(count)}, feasible and {quality}."]
    if count < options.points and len(goals) > 1:
        notes.append(
            "No conflict between the objectives was found." if count == 1 else "No more distinct points were found."
        )
    if translation.relaxed:
        notes.append("Integer variables were relaxed to continuous ones.")
    if session.workers is not None and session.workers.lost:
        notes.append("The workers were lost, and the solve went on in this process.")
    return "optimal", " ".join(notes + found.notes)


def stopped(cause: BaseException, count: int, options: Options) -> Verdict:
    kept = (
        f"The front holds the {_points(count)} found so far, and is not complete." if count else "No point was found."
    )
    if isinstance(cause, KeyboardInterrupt):
        return (
            "userInterrupt",
            f"{'Stopped by the callback' if isinstance(cause, CalledOff) else 'Interrupted'}. {kept}",
        )
    return "maxTimeLimit", (
        f"The time limit of {options.timelimit:g} s has passed. {kept} "
        "Raise timelimit, ask for fewer points, or use checkpoint= to go on later."
    )


def unbounded(goal: Goal) -> Verdict:
    return "unbounded", (
        f"The objective {goal.name} {'falls' if goal.sense > 0 else 'rises'} without end. "
        "Bound the variables in it, add the constraint that is missing, or give the other objectives a limit."
    )


def undefined(translation: Translation, rows: np.ndarray) -> Verdict:
    names = list(dict.fromkeys(translation.owners[row].name for row in rows if row < len(translation.owners)))
    return "infeasible", (
        f"No point was found at which {listing(names) or 'every expression'} has a value and a derivative. Give start "
        "values and bounds that keep the arguments of logarithms, roots, powers and divisions in their domains."
    )


def infeasible(
    translation: Translation, problem: Problem, caps: np.ndarray, x: np.ndarray | None, proven: bool, options: Options
) -> Verdict:
    """`x` is where the violation is least, or None if a limit lies beyond every value of its objective."""
    goals, q = translation.goals, problem.objectives
    if x is None:
        names = [goal.name for goal, cap in zip(goals, caps, strict=True) if cap == -np.inf]
        return "infeasible", f"No value of {listing(names)} meets its limit. Relax the limit."
    g = problem.functions.values(problem.completed(x[None]), 0.0)[0, q:]
    excess = np.where(problem.auxiliary_rows, 0.0, problem.excess(g))
    amounts, capped = np.maximum(problem.row_lower - g, g - problem.row_upper), np.flatnonzero(np.isfinite(caps))
    violated = np.flatnonzero(excess > max(min(options.feasibility_tol, excess.max() / 2), 1e-4 * excess.max()))
    entries = []
    for row in violated[np.argsort(-excess[violated], kind="stable")]:
        if q + row < len(translation.owners):
            entries.append(f"{translation.owners[q + row].name} by {amounts[row]:.4g}")
        else:
            j = capped[q + row - len(translation.owners)]
            miss = np.diff(problem.outers[j].value(np.array([caps[j], g[row]])))[0]
            entries.append(f"the limit of {goals[j].name} by {miss:.4g}")
    opening = "The constraints cannot all hold." if proven else "No feasible point was found."
    advice = "" if proven else " The model is not proven convex, so other start values or more starts may also help."
    return "infeasible", (
        f"{opening} Where their violation is least, these are violated: {listing(entries)}. "
        f"Relax them or the bounds of their variables.{advice}"
    )
