"""A plain LP: the ends, the edges or faces between them, and the chosen point."""

import time

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.running.jobs import Kit
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.openings import points_for_gap
from pyomo_mal.search.result import Summary
from pyomo_mal.search.spacing import even_subset, neighbours
from pyomo_mal.search.stages.edges import EdgeWalk, even_places
from pyomo_mal.search.stages.ends import FirstEnds
from pyomo_mal.search.stages.faces import Faces
from pyomo_mal.search.stages.selection import Selection
from pyomo_mal.search.stages.stage import Scripted
from pyomo_mal.search.stages.vertices import all_vertices, extreme
from pyomo_mal.subsolvers.lp import TRAITS, LpSubsolver

_MANY_ROWS = 2000  # an LP then costs far more than judging its point
_WALK_COST = 10.0  # the walk's pivots take up to about this many times as long as the ends
_POINT_COST = 0.1  # and each of its LPs this many
_WILD = 1e3  # tolerances: terms with such rounding errors are seldom what a model's data call for


def is_well_rounded(problem: Problem, x: np.ndarray, options: Options) -> bool:
    """The vertices of an unstable difference equation are astronomically far out, and an interior point is not."""
    rounding = problem.rounding(x) / np.maximum(np.abs(problem.row_lower), 1.0)
    return bool(rounding.max(initial=0.0) <= _WILD * options.feasibility_tol)


class LinearRecipe:
    def __init__(self, driver: Driver) -> None:
        self._driver, self._archive, self._options, self._summary = (
            driver,
            driver.archive,
            driver.options,
            driver.summary,
        )
        self._lp = LpSubsolver(driver.gate, driver.session)
        self._covered_for = 0  # the number of points for which the cover ran to its end
        driver.use(Kit(lambda: self._lp), TRAITS)
        driver.summary.layout = self._layout
        driver.memories.append(lambda: {"covered_for": self._covered_for})
        if state := driver.resumed:
            # The Newton method's point for one objective alone may be weakly dominated.
            is_ours = "sizes" not in state.arrays
            if driver.resume(np.flatnonzero(state.points.weights.all(axis=1) | is_ours)) and is_ours:
                self._covered_for = state.progress["covered_for"]
            self._archive.mark(taken=() if self._archive.taken.any() else range(len(self._archive)))
            self._drop_rejected()

    def search(self) -> None:
        driver, archive, options, began = self._driver, self._archive, self._options, time.monotonic()
        driver.session.monitor.stage("The best value of each objective")
        ends = FirstEnds(backwards=True)  # the walk begins from the basis of the first
        if driver.run(ends, whole_time=True) and len(archive):
            archive.mark(taken=archive.ends())
        self._summary.unsolved_ends = ends.without_point
        if not len(archive) or not archive.ranges.varies.any():
            self._summary.has_all_vertices = not ends.without_point
            return
        driver.session.monitor.stage("Points between the ends")
        now, cost = time.monotonic(), _WALK_COST + _POINT_COST * options.points
        hurried = driver.session.deadline - now < cost * (now - began)
        # One by one, a rejected point is mended from its own basis.
        for self._lp.checks_each in (driver.problem.constraints > _MANY_ROWS, True):
            self._lp.has_failed = False
            if self._covered_for != options.points or options.gap or options.all_points:
                self._cover(hurried)
            self._summary.unsolved = self._drop_rejected() or list(archive.transformed[-1:][: self._lp.has_failed])
            if not self._summary.unsolved:
                break
        self._lp.checks_each = True
        self._covered_for = 0 if options.gap or options.all_points else options.points
        is_sound = not self._summary.unsolved and not ends.without_point
        self._summary.has_all_vertices = options.all_points and is_sound and archive.taken.sum() <= options.points

    def finish(self, choice: Choice) -> None:
        driver, self._summary.is_finished = self._driver, True
        if len(self._archive):
            selection = Selection(driver.known, driver.ask)
            self._summary.exact = exact_point(selection, choice, self._archive.values, self._options.points == 1)

    def has_sound(self, x: np.ndarray, summary: Summary) -> bool:
        is_solved = len(x) and not summary.unsolved_ends and not summary.unsolved
        return bool(is_solved) and is_well_rounded(self._driver.problem, x, self._options)

    def _update_bounds(self) -> None:
        if self._lp.unchecked:
            points, self._lp.unchecked = Points.join(self._lp.unchecked), []
            self._driver.gate.verify(points, self._archive.units)
            self._lp.has_failed |= not self._driver.gate.measured(points)[1].all()  # those never reached the archive

    def _drop_rejected(self) -> list[np.ndarray]:
        """Gives the values of the taken ones among them."""
        archive = self._archive
        self._update_bounds()
        holds = self._driver.gate.is_kkt_point(archive.points[:], archive.units) if len(archive) else archive.taken
        rejected = list(archive.transformed[~holds & archive.taken])
        if not holds.all():
            archive.keep(holds)
        return rejected

    def _add_between(self, points: Points) -> None:
        self._driver.offer(points, taken=True)
        self._driver.report()

    def _cover(self, hurried: bool) -> None:
        driver, archive, options, q = self._driver, self._archive, self._options, self._driver.problem.objectives
        varying, faces = archive.ranges.varies.sum(), Faces(driver.known, self._update_bounds)
        scripts = []
        if options.all_points:
            walk = EdgeWalk(archive, self._add_between) if q == 2 else None
            scripts.append(walk.vertices(options.points) if walk else all_vertices(archive, options.points))
        elif varying == 2 and self._count > 2:
            scripts.append(EdgeWalk(archive, self._add_between).cover(self._count, hurried))
        if options.gap is not None and not options.all_points:
            scripts.append(faces.close(options.gap, options.points))
        elif q > 2 and varying != 2 and not options.all_points:
            scripts.append(faces.cover(max(options.points, 2 * q)))
        for script in scripts:
            driver.run(Scripted(script), whole_time=True)

    @property
    def _count(self) -> int:
        """Of the even layout."""
        options = self._options
        return min(options.points, points_for_gap(options.gap)) if options.gap else options.points

    def _layout(self) -> np.ndarray:
        archive, options = self._archive, self._options
        self._update_bounds()
        rows = np.flatnonzero(archive.taken | ~archive.taken.any())
        scaled, all_fit = archive.scaled[np.ix_(rows, archive.ranges.varies)], len(rows) <= options.points
        if not scaled.size:
            return rows[:1]
        if options.all_points:
            return (rows[extreme(scaled)] if self._summary.has_all_vertices else rows)[: options.points]
        if scaled.shape[1] == 2 and (options.gap or not all_fit):
            even = rows[np.unique(neighbours(even_places(self._count)[:, None], scaled[:, :1] - scaled[:, 1:], 1)[1])]
            if not all_fit or self._driver.gate.bounds.gap(archive.transformed[even], archive.frame)[0] <= (
                options.gap or 0
            ):
                return even
        if all_fit and (options.gap or scaled.shape[1] == 2):
            return rows
        return rows[even_subset(scaled, options.points, options.apart)]
