"""The recipe for an LP, by the simplex method: the ends, the edges or faces between them, and the selected point."""

import time

import numpy as np

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.points import Points
from pyomo_mal.running.checkpoint import State
from pyomo_mal.running.jobs import Kit
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.deepest_bounds import points_for_gap
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.result import Summary
from pyomo_mal.search.spacing import even_subset, neighbours
from pyomo_mal.search.stages.edges import EdgeWalk, even_places
from pyomo_mal.search.stages.ends import FirstEnds
from pyomo_mal.search.stages.faces import Faces
from pyomo_mal.search.stages.selection import Selection
from pyomo_mal.search.stages.stage import Scripted
from pyomo_mal.search.stages.vertices import all_vertices, extreme
from pyomo_mal.subsolvers.lp import TRAITS, LpSubsolver

_MANY_ROWS = 2000  # an LP then costs far more than the KKT check of its point, so each point is checked at once
_WALK_COST = 10.0  # times the seconds of the ends: about the most that the pivots along the front take
_POINT_COST = 0.1  # times the seconds of the ends: what each point adds to that
_MOST_ROUNDING = 1e3  # times `feasibility_tol`: a model's data seldom call for terms with larger rounding errors


def is_well_rounded(problem: Problem, x: np.ndarray, options: Options) -> bool:
    """Returns whether the rounding errors of the constraints at x are moderate.

    The vertices of an unstable difference equation are astronomically far out, while an interior point is not.
    """
    rounding = problem.rounding(x) / np.maximum(np.abs(problem.row_lower), 1.0)
    return bool(rounding.max(initial=0.0) <= _MOST_ROUNDING * options.feasibility_tol)


class LinearRecipe:
    """Searches the front of an LP, with each subproblem started from the basis of the one before."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._archive = driver.archive
        self._options = driver.options
        self._summary = driver.summary
        self._lp = LpSubsolver(driver.gate, driver.session)
        self._covered_for = 0  # the number of points for which the cover ran to its end
        driver.use(Kit(lambda: self._lp), TRAITS)
        driver.summary.layout = self._layout
        driver.recipe_state = lambda: {"recipe": "linear", "covered_for": self._covered_for}
        if driver.resumed:
            self._resume(driver.resumed)

    def _resume(self, state: State) -> None:
        if state.recipe != "linear":
            # The engine's point for one objective alone may be weakly dominated.
            self._driver.resume(np.flatnonzero(state.points.weights.all(axis=1)))
        elif self._driver.resume():
            self._covered_for = state.progress["covered_for"]
        self._archive.mark(taken=np.flatnonzero(self._archive.taken_or_all))
        self._drop_rejected()

    def search(self) -> None:
        """Solves the ends and the points between them."""
        driver, archive, options, summary = self._driver, self._archive, self._options, self._summary
        began = time.monotonic()
        driver.session.monitor.stage("The best value of each objective")
        # The walk begins from the basis of the first. The engine may have handed over an end's bound without its point.
        ends = FirstEnds(backwards=True, depth=options.tol)
        if driver.run(ends, unlimited=True) and len(archive):
            archive.mark(taken=archive.ends())
        summary.unsolved_ends = ends.without_point
        if not len(archive) or not archive.ranges.varies.any():
            summary.has_all_vertices = not ends.without_point
            return

        driver.session.monitor.stage("Points between the ends")
        now = time.monotonic()
        expected_seconds = (_WALK_COST + _POINT_COST * options.points) * (now - began)
        is_hurried = driver.session.deadline - now < expected_seconds
        self._cover_and_check(is_hurried, checks_each=driver.problem.constraints > _MANY_ROWS)
        if summary.unsolved:  # when points are checked one by one, a rejected one is mended from its own basis
            self._cover_and_check(is_hurried, checks_each=True)
        self._lp.checks_each = True
        self._covered_for = 0 if options.gap or options.all_points else options.points
        is_solved = not summary.unsolved and not ends.without_point
        summary.has_all_vertices = options.all_points and is_solved and archive.taken.sum() <= options.points

    def _cover_and_check(self, is_hurried: bool, checks_each: bool) -> None:
        """Covers the front, and notes in the summary where an LP or the KKT check has failed."""
        options = self._options
        self._lp.checks_each = checks_each
        self._lp.has_failed = False
        if self._covered_for != options.points or options.gap or options.all_points:
            self._cover(is_hurried)
        unsolved = self._drop_rejected()
        if not unsolved and self._lp.has_failed:
            unsolved = list(self._archive.transformed[-1:])
        self._summary.unsolved = unsolved

    def finish(self, choice: Choice) -> None:
        """Solves the selected point."""
        driver = self._driver
        self._summary.is_finished = True
        if len(self._archive):
            selection = Selection(driver.known, driver.ask)
            self._summary.exact = exact_point(selection, choice, self._archive.values, self._options.points == 1)

    def is_sound(self, x: np.ndarray, summary: Summary) -> bool:
        """Returns whether a search gave points x, left nothing unsolved, and has no huge rounding errors."""
        is_solved = len(x) and not summary.unsolved_ends and not summary.unsolved
        return bool(is_solved) and is_well_rounded(self._driver.problem, x, self._options)

    def _update_bounds(self) -> None:
        """Passes the LPs' unchecked points to the gate, which draws bounds from their multipliers."""
        if self._lp.unchecked:
            points = Points.join(self._lp.unchecked)
            self._lp.unchecked = []
            self._driver.gate.verify(points, self._archive.units)
            _, is_feasible = self._driver.gate.measured(points)
            self._lp.has_failed |= not is_feasible.all()  # an infeasible point never reached the archive

    def _drop_rejected(self) -> list[np.ndarray]:
        """Drops the points that fail the KKT check. Returns the values of the taken ones among them."""
        archive = self._archive
        self._update_bounds()
        if not len(archive):
            return []
        passes = self._driver.gate.is_kkt_point(archive.points[:], archive.units)
        rejected = list(archive.transformed[~passes & archive.taken])
        if not passes.all():
            archive.keep(passes)
        return rejected

    def _add_between(self, points: Points) -> None:
        self._driver.offer(points, taken=True)
        self._driver.report()

    def _cover(self, is_hurried: bool) -> None:
        """Finds all vertices, or evenly spaced points, or as many points as the gap needs."""
        driver, archive, options = self._driver, self._archive, self._options
        q = driver.problem.objectives
        varying = archive.ranges.varies.sum()
        faces = Faces(driver.known, self._update_bounds)
        scripts = []
        if options.all_points and q == 2:
            scripts.append(EdgeWalk(archive, self._add_between).vertices(options.points))
        elif options.all_points:
            scripts.append(all_vertices(archive, options.points))
        else:
            if varying == 2 and self._even_count > 2:
                scripts.append(EdgeWalk(archive, self._add_between).cover(self._even_count, is_hurried))
            if options.gap is not None:
                scripts.append(faces.close(options.gap, options.points))
            elif q > 2 and varying != 2:
                scripts.append(faces.cover(max(options.points, 2 * q)))
        for script in scripts:
            driver.run(Scripted(script), unlimited=True)

    @property
    def _even_count(self) -> int:
        """The number of points in the even layout."""
        options = self._options
        return min(options.points, points_for_gap(options.gap)) if options.gap else options.points

    def _layout(self) -> np.ndarray:
        """Returns the rows of the archive that make the front."""
        archive, options = self._archive, self._options
        self._update_bounds()
        rows = np.flatnonzero(archive.taken_or_all)
        scaled = archive.scaled[np.ix_(rows, archive.ranges.varies)]
        if not scaled.size:
            return rows[:1]
        if options.all_points:
            if self._summary.has_all_vertices:
                rows = rows[extreme(scaled)]
            return rows[: options.points]
        all_fit = len(rows) <= options.points
        is_curve = scaled.shape[1] == 2
        if is_curve and (options.gap or not all_fit):
            places = scaled[:, :1] - scaled[:, 1:]
            _, nearest = neighbours(even_places(self._even_count)[:, None], places, 1)
            even = rows[np.unique(nearest)]
            if not all_fit:
                return even
            gap, _ = self._driver.gate.bounds.gap(archive.transformed[even], archive.frame)
            if options.gap and gap <= options.gap:
                return even
        if all_fit and (options.gap or is_curve):
            return rows
        return rows[even_subset(scaled, options.points, options.apart)]
