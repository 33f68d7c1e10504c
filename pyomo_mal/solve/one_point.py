"""The selected point before the front, or in its place."""

import os
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_mal.front.front import Front
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.frame import yardstick
from pyomo_mal.proof.gate import Audit, Gate
from pyomo_mal.proof.lower_bounds import LowerBounds
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.records.points import Points
from pyomo_mal.running.runner import Session
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.selected.sequence import SelectedPoint, needs_no_ends
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.plans import continuous_columns
from pyomo_mal.tolerances import PROVEN


def comes_first(problem: Problem, session: Session, choice: Choice) -> bool:
    """Whether the selected point is solved before anything else. A checkpoint goes on where it stopped instead."""
    options = session.options
    if problem.objectives == 1:
        return not options.front and options.checkpoint is None
    is_resumed = options.front and options.checkpoint is not None and os.path.exists(options.checkpoint)
    return needs_no_ends(problem, choice) and not is_resumed


class FirstPoint:
    """It has a driver of its own, so that the search for a front goes as it would without it."""

    def __init__(self, problem: Problem, session: Session, audit: Audit) -> None:
        self.driver = Driver(problem, session, Gate(problem, session.options, audit, session.trust), is_aside=True)
        self.is_solved = False

    def solve(self, choice: Choice, earlier: Earlier | None) -> None:
        """Raises `Infeasible` and `Unbounded` where the search for a front would find the same."""
        driver, selected = self.driver, SelectedPoint(self.driver, earlier)
        try:
            is_solved = selected.solve(choice)
        except Infeasible as claim:
            if driver.gate.proves_infeasible(claim) or not driver.options.front:
                raise
            return
        finally:
            _select(driver, selected.point)
        if is_solved and (point := driver.summary.exact) is not None:
            has_continuous_variables = continuous_columns(driver.problem).any()
            self.is_solved = not has_continuous_variables or bool(
                driver.gate.is_kkt_point(point[:], driver.archive.units)[0]
            )
            driver.summary.is_finished = self.is_solved

    def stand_in(self, driver: Driver) -> None:
        """Gives the point and its bounds to a search that was stopped."""
        point = self.driver.summary.exact
        if driver is not self.driver and self.is_solved and point is not None:
            _select(driver, point)
            driver.gate.bounds = LowerBounds.join([driver.gate.bounds, self.driver.gate.bounds])
            driver.gate.refute(driver.archive.transformed, driver.archive.frame)

    def with_ranges(self, front: Front, choice: Choice, unbounded: int) -> Front:
        """With the `ideal` and `nadir` of a front that has no end in this objective, and perhaps in others."""
        problem, session, q = self.driver.problem, self.driver.session, self.driver.problem.objectives
        ideal, known = np.full(q, -np.inf), [front.objectives[0] * front.senses]
        for j in np.delete(np.arange(q), unbounded):
            end = SelectedPoint(Driver(problem, session, is_aside=True))
            with suppress(Unbounded):
                end.solve(replace(choice, rule="best", prices=np.eye(q)[j]))
            if len(end.point):
                known.append(problem.original_objectives(end.point.transformed)[0])
                ideal[j] = min(values[j] for values in known)
        # As one objective falls without end, any of the others may rise without end.
        others_fall = (ideal == -np.inf).sum() - (ideal == -np.inf) > 0
        nadir = np.where(others_fall, np.inf, np.max(known, axis=0))
        return replace(front, ideal=ideal * front.senses, nadir=nadir * front.senses)


def _select(driver: Driver, point: Points) -> None:
    if len(point) and driver.offer(point, taken=True)[1].all():
        driver.summary.exact = driver.archive.points[np.array([driver.archive.row_of(point.transformed[0])])]


def on_its_own(front: Front) -> Front:
    """The front of one point, with no word of the rest: its proof is measured against its own values."""
    if not len(front) or not front.objective_names:
        return front
    values, ranges = front.objectives[0], np.abs(front.nadir - front.ideal)
    gaps = front.point_gaps * np.where(ranges > 0, ranges / yardstick(front.objectives), 1.0).max()
    return replace(
        front,
        ideal=values.copy(),
        nadir=values.copy(),
        gap=np.nan,
        complete=False,
        point_gaps=gaps,
        proven_global=bool((gaps <= PROVEN).all()),
    )
