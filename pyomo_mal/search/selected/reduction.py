"""Reduces a weighted sum within caps to a problem with one objective, and solves that by the usual routes."""

from dataclasses import replace

import numpy as np

from pyomo_mal.problem.expansion import Expansion
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Unbounded, Undefined, Unprovable
from pyomo_mal.records.points import Points
from pyomo_mal.running.kept import Kept
from pyomo_mal.running.session import OutOfTime
from pyomo_mal.search.choice import LONE
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.choosing import search
from pyomo_mal.search.result import Found, found_by
from pyomo_mal.search.selected.subproblem import CappedSum, admit_bound


def weighted_sum(problem: Problem, weights: np.ndarray, caps: np.ndarray) -> Problem:
    """Returns the problem with weights·F as its one objective, and a constraint for each cap.

    If only one objective has a weight, it keeps its back-transform.
    """
    counted = np.flatnonzero(weights)
    total = Expansion.affine(np.zeros((1, 0)), counted[:0])
    for j in counted:
        total = total.with_multiple(0, problem.expansion.select(np.array([j])), weights[j])
    reduced = problem.with_caps(caps).with_objective(total)
    return replace(reduced, back_transforms=(problem.back_transforms[counted[0]],)) if len(counted) == 1 else reduced


class Reduction:
    """The solve of one subproblem. Its bound and its caveats go to the driver of the problem with all objectives."""

    def __init__(self, driver: Driver, asked: CappedSum) -> None:
        self._parent = driver
        self._asked = asked
        problem = weighted_sum(driver.problem, asked.weights, asked.caps)
        session = driver.session
        warmstart = True if session.options.warmstart is True else None
        # On an LP a known point is a vertex, which is the worst of starts for the engine.
        if asked.start is not None and (len(problem.integers) or not problem.is_linear):
            problem = replace(problem, start=asked.start)
            warmstart = True
        options = replace(session.options, points=1, all_points=False, warmstart=warmstart)
        session = replace(session, options=options, steps=0, kept=Kept(), on_points=lambda: None)
        self._driver = Driver(problem, session, is_aside=True)
        self.point = driver.archive.none  # the best that was found, even if the search was stopped
        self.gap = np.nan  # the share of its value by which a feasible point may be better

    def solve(self) -> bool:
        """Solves the subproblem, and returns whether `point` is its answer.

        Raises `Infeasible`, or for a single objective `Unbounded`, if the gate confirms the claim.
        """
        driver = self._driver
        counted = np.flatnonzero(self._asked.weights)
        try:
            search(driver, LONE)
        except Infeasible as claim:
            if driver.gate.confirms_infeasible(claim):
                raise
            return False
        except Unbounded as claim:
            if len(counted) == 1 and driver.gate.confirms_unbounded(claim):
                raise replace(claim, objective=int(counted[0])) from None
            return False
        except (Undefined, Unprovable):  # the search for the ends names the objective that is to blame
            return False
        except (OutOfTime, KeyboardInterrupt):
            self._take(found_by(driver.known, driver.summary))
            raise
        finally:
            self._parent.session.steps += driver.session.steps
        found = found_by(driver.known, driver.summary)
        self._take(found)
        return bool(len(self.point) and not found.summary.unsolved_ends and not found.summary.unsolved)

    def _take(self, found: Found) -> None:
        """Restates the best point in all objectives, and keeps it if the parent's gate finds it feasible."""
        if not len(found.points):
            return
        best = found.points[:1]
        lifted = replace(best, y=best.y / best.weights, weights=self._asked.weights[None], stationarity=np.zeros(1))
        point, is_feasible = self._parent.gate.measured(lifted.without_caps(self._asked.caps))
        if is_feasible[0]:
            self.point = point
            self.gap = float(np.fmin(found.gap, np.min(found.point_gaps)))
            self._pass_on_bound(best)
            self._pass_on_remarks(found)

    def _pass_on_bound(self, best: Points) -> None:
        if np.isfinite(self.gap):
            least = self._driver.archive.frame.lowered(best.transformed, self.gap)[0, 0]
            admit_bound(self._parent.gate, self._asked, self.point, least)

    def _pass_on_remarks(self, found: Found) -> None:
        """Gives the parent the caveats, the rows' sizes, and what prevents a proof, in the parent's rows."""
        parent = self._parent
        problem = parent.problem
        summary = found.summary
        parent.gate.caveats |= dict.fromkeys(found.notes)
        if summary.row_sizes is not None:
            parent.summary.row_sizes = summary.row_sizes[: problem.constraints]
        cause = summary.unprovable
        if cause is not None:
            constraints = problem.objectives + np.arange(problem.constraints)
            origins = np.concatenate(
                [[self._asked.weights.argmax()], constraints, np.flatnonzero(self._asked.caps < np.inf)]
            )
            parent.summary.unprovable = replace(cause, rows=origins[cause.rows])
