"""Solves for the selected point before the front, or with `front=False` in its place."""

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
from pyomo_mal.running.session import Session
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.selected.sequence import SelectedPoint, needs_no_ends
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.plans import continuous_columns
from pyomo_mal.tolerances import PROVEN


def comes_first(problem: Problem, session: Session, choice: Choice) -> bool:
    """Returns whether the selected point is solved before anything else. A resumed solve goes on where it stopped."""
    options = session.options
    if problem.objectives == 1:
        return not options.front and options.checkpoint is None
    is_resumed = options.front and options.checkpoint is not None and os.path.exists(options.checkpoint)
    return needs_no_ends(problem, choice) and not is_resumed


class FirstPoint:
    """The solve for the selected point. It has its own driver and gate, so as not to affect the search for a front."""

    def __init__(self, problem: Problem, session: Session, audit: Audit) -> None:
        self.driver = Driver(problem, session, Gate(problem, session.options, audit, session.trust), is_aside=True)
        self.is_solved = False

    def solve(self, choice: Choice, earlier: Earlier | None) -> None:
        """Solves for the point and sets `is_solved`.

        Raises `Infeasible` or `Unbounded` only where the search for a front would find the same.
        """
        driver = self.driver
        selected = SelectedPoint(driver, earlier)
        try:
            is_solved = selected.solve(choice)
        except Infeasible as claim:
            if driver.gate.proves_infeasible(claim) or not driver.options.front:
                raise
            return
        finally:
            _select(driver, selected.point)
        point = driver.summary.exact
        if not is_solved or point is None:
            return
        if continuous_columns(driver.problem).any():
            is_solved = bool(driver.gate.is_kkt_point(point[:], driver.archive.units)[0])
        self.is_solved = is_solved
        driver.summary.is_finished = is_solved

    def add_to(self, driver: Driver) -> None:
        """Adds the point and its bounds to the driver of a search for a front that was stopped early."""
        point = self.driver.summary.exact
        if driver is not self.driver and self.is_solved and point is not None:
            _select(driver, point)
            driver.gate.bounds = LowerBounds.join([driver.gate.bounds, self.driver.gate.bounds])
            driver.gate.refute(driver.archive.transformed, driver.archive.frame)

    def with_ranges(self, front: Front, choice: Choice, unbounded: int) -> Front:
        """Returns the one-point front with its `ideal` and `nadir`, given that the objective `unbounded` has no end.

        Each other objective is minimised alone, and may turn out to be unbounded too.
        """
        problem = self.driver.problem
        session = self.driver.session
        q = problem.objectives
        ideal = np.full(q, -np.inf)
        known = [front.objectives[0] * front.senses]
        for j in np.delete(np.arange(q), unbounded):
            end = SelectedPoint(Driver(problem, session, is_aside=True))
            with suppress(Unbounded):
                end.solve(replace(choice, rule="best", prices=np.eye(q)[j]))
            if len(end.point):
                known.append(problem.original_objectives(end.point.transformed)[0])
                ideal[j] = min(values[j] for values in known)
        # As one objective falls without end, any of the others may rise without end.
        falls = ideal == -np.inf
        others_fall = np.array([np.delete(falls, j).any() for j in range(q)])
        nadir = np.where(others_fall, np.inf, np.max(known, axis=0))
        return replace(front, ideal=ideal * front.senses, nadir=nadir * front.senses)


def _select(driver: Driver, point: Points) -> None:
    """Offers the point to the driver and, if it passes the gate, records it as the selected one."""
    if len(point) and driver.offer(point, taken=True)[1].all():
        row = driver.archive.row_of(point.transformed[0])
        driver.summary.exact = driver.archive.points[np.array([row])]


def as_single_point(front: Front) -> Front:
    """Returns a one-point front as `front=False` gives it: without ranges, and with gaps relative to its own values."""
    if not len(front) or not front.objective_names:
        return front
    values = front.objectives[0]
    ranges = np.abs(front.nadir - front.ideal)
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
