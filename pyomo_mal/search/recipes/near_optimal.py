"""The region of solutions that are nearly as good as one point, and searches in it for new objectives in x.

`stages/alternatives.py` chooses those objectives. Each search is a single-objective solve by the usual routes.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_mal.engine.methods import method_of
from pyomo_mal.mip.lp import Lp, Settings
from pyomo_mal.monitor import Monitor
from pyomo_mal.problem.expansion import Expansion
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.frame import yardstick
from pyomo_mal.proof.gate import Audit, Gate
from pyomo_mal.records.diagnosis import Infeasible, Unbounded, Undefined, Unprovable
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import weighted
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.session import OutOfTime, Session
from pyomo_mal.search.choice import LONE, tie_caps
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.choosing import is_plain_lp, search
from pyomo_mal.search.recipes.large_lp import LargeLpRecipe, suits_the_engine
from pyomo_mal.search.result import found_by
from pyomo_mal.search.tolerances import FIRST_RELATIVE_GAP
from pyomo_mal.search.varying import fixed_parts
from pyomo_mal.subsolvers.lp import TRAITS, LpSubsolver
from pyomo_mal.subsolvers.plans import as_points, continuous_columns

_DISTANCE_GAP = 0.25  # of a MILP for an alternative, which need only be far from the others and not the farthest
_RANGE_END_GAP = 1e-6  # of a MILP for the end of a range, which is reported as exact
_NO_COLUMNS = np.empty(0, np.intp)


class NearOptimal:
    """The feasible solutions whose objectives are at most given losses worse than those of a centre."""

    def __init__(self, problem: Problem, x: np.ndarray, losses: np.ndarray, session: Session, audit: Audit) -> None:
        """Builds the region around x. `losses` has for each objective the amount by which it may be worse."""
        self.centre = problem.completed(x[None])[0]
        self._session = session
        point, _ = Gate(problem, session.options).measured(as_points(problem, self.centre[None]))
        transformed = point.transformed[0]
        caps = problem.transformed_caps(problem.original_objectives(transformed) + losses)
        self._sizes = yardstick(point.transformed)

        # The caps are set on the varying parts of the objectives, so that no fixed cost widens their tolerance.
        self._fixed = fixed_parts(problem, transformed)
        varying = _without(problem, self._fixed)
        gate = Gate(varying, session.options)
        point, _ = gate.measured(point)
        varying_caps = tie_caps(gate, point) + np.maximum(caps - transformed, 0.0)
        self._caps = varying_caps + self._fixed
        self._varying_sizes = np.maximum(yardstick(point.transformed), np.nan_to_num(caps - transformed, posinf=0.0))
        capped = replace(varying.with_caps(varying_caps), start=self.centre)
        self.problem = _without(capped, -self._fixed)  # only the rows of the caps are left without the fixed parts

        self._gate = Gate(self.problem, session.options, audit)
        self._audit = audit
        self._loaded: dict[Settings, Lp] = {}
        self._stop: BaseException | None = None  # is passed on once the stopped search's solution has been taken

    def check_time(self) -> None:
        """Raises the `OutOfTime` or interrupt that stopped an earlier search, if one did."""
        if self._stop is not None:
            raise self._stop

    def least(
        self, pieces: Expansion, columns: np.ndarray = _NO_COLUMNS, box: np.ndarray | float = 0.0, exactly: bool = False
    ) -> tuple[np.ndarray | None, bool]:
        """Minimises the largest of the pieces. Returns the checked solution or None, and whether it is proven.

        `box` has other bounds for `columns`. Without `exactly`, a good solution will do. Raises `Unbounded`.
        """
        self.check_time()
        bounds = np.array([self.problem.lower, self.problem.upper])
        bounds[:, columns] = box
        is_same = (bounds == [self.problem.lower, self.problem.upper]).all() and len(pieces) == 1
        problem = replace(self.problem, lower=bounds[0], upper=bounds[1]).with_objective(pieces)
        driver = self._driver(problem, exactly)
        try:
            with suppress(Infeasible, Undefined, Unprovable):
                if is_same and not len(problem.integers) and is_plain_lp(problem):
                    self._solve_lp(driver, exactly)
                if not len(driver.archive):
                    search(driver, LONE)
        except Unbounded as claim:
            if driver.gate.confirms_unbounded(claim):
                raise
        except (OutOfTime, KeyboardInterrupt) as stop:
            self._stop = stop
        finally:
            self._session.steps += driver.session.steps
        x = self._checked(driver.archive.points.x[:1, : self.problem.columns])
        if x is None or not exactly:
            return x, False
        found = found_by(driver.known, driver.summary)
        if not len(found.points):
            return x, False
        gap = np.fmin(found.gap, np.min(found.point_gaps))
        absolute_gap = gap * yardstick(found.points.transformed)[0]  # decides where the value is near zero
        return x, bool(gap <= FIRST_RELATIVE_GAP or absolute_gap <= self._session.options.feasibility_tol)

    def best_with(self, columns: np.ndarray, x: np.ndarray) -> np.ndarray | None:
        """Returns the solution with the least scaled sum of objectives that agrees with x in `columns`."""
        is_free = continuous_columns(self.problem)
        is_free[self.problem.integers] = True
        is_free[columns] = False
        if not is_free.any():
            return None
        total = Expansion.affine(np.zeros((1, 0)), _NO_COLUMNS, -self._fixed @ (self._sizes.max() / self._sizes))
        for j, size in enumerate(self._sizes):
            total = total.with_multiple(0, self.problem.expansion.select(np.array([j])), self._sizes.max() / size)
        with suppress(Unbounded):
            return self.least(total, columns, x[columns], exactly=True)[0]
        return None

    def delivered(self, solutions: np.ndarray) -> np.ndarray:
        """Returns the solutions as the user gets them. Each is delivered alone, as it was for its check."""
        return np.vstack([self._audit(self._measured(x[None])[0]).x for x in solutions])

    def _driver(self, problem: Problem, exactly: bool) -> Driver:
        """Returns a driver for one auxiliary search, with options that suit its purpose."""
        options = self._session.options
        has_integers = bool(len(problem.integers))
        gap = None
        if has_integers and problem.convex:
            gap = _RANGE_END_GAP if exactly else _DISTANCE_GAP
        proof = options.proof if exactly or has_integers else False
        # The centre is no start for a search with a relative gap on the distance, since its own distance is zero.
        warmstart = True if has_integers and gap != _DISTANCE_GAP else None
        options = replace(options, points=1, all_points=False, gap=gap, proof=proof, warmstart=warmstart)
        return Driver(problem, Session(options, Monitor(), self._session.deadline), is_aside=True)

    def _solve_lp(self, driver: Driver, exactly: bool) -> None:
        """Solves an LP by the engine if that is quicker, else from the last basis. It may find no point."""
        if not method_of(driver.options).uses_simplex:
            return
        if not self._loaded and suits_the_engine(driver.problem, driver.options, has_caps=True):
            if LargeLpRecipe(driver, None).settles(LONE):
                return
            driver.hand_over()
            driver.resumed = None
        subsolver = LpSubsolver(driver.gate, driver.session, self._loaded)
        subsolver.checks_each = exactly  # an alternative need only be feasible
        driver.use(Kit(lambda: subsolver), TRAITS)
        driver.ask(weighted(np.ones(1), np.ones(1)))

    def _checked(self, x: np.ndarray) -> np.ndarray | None:
        """Returns the one row of x if it is feasible and in the region, else None.

        The caps are also checked relative to the objectives' sizes: in small units any value meets the plain tolerance.
        """
        if not len(x):
            return None
        x = self.problem.completed(x)
        points, is_feasible = self._measured(x)
        is_near = (points.transformed <= self._caps + self._session.options.feasibility_tol * self._varying_sizes).all()
        return x[0] if is_feasible[0] and is_near and self._gate.delivered(points)[1][0] else None

    def _measured(self, x: np.ndarray) -> tuple[Points, np.ndarray]:
        return self._gate.measured(as_points(self.problem, x.clip(self.problem.lower, self.problem.upper)))


def _without(problem: Problem, parts: np.ndarray) -> Problem:
    """Returns the problem with these amounts taken off its objectives."""
    if not parts.any():
        return problem
    constant = problem.expansion.constant - np.append(parts, np.zeros(problem.constraints))
    return replace(problem, expansion=replace(problem.expansion, constant=constant), caps=problem.caps - parts)
