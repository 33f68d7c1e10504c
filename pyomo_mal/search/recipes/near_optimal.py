"""The solutions that are nearly as good as one point, and searches among them for new objectives in x."""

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
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.search.choice import LONE, tie_caps
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.choosing import is_plain_lp, search
from pyomo_mal.search.recipes.large_lp import LargeLpRecipe, suits_the_engine
from pyomo_mal.search.result import found_by
from pyomo_mal.search.tolerances import FIRST
from pyomo_mal.search.varying import fixed_parts
from pyomo_mal.subsolvers.lp import TRAITS, LpSubsolver
from pyomo_mal.subsolvers.plans import as_points, continuous_columns

_ROUGH, _RANGE_END_GAP = 0.25, 1e-6  # gaps: of a distance in a hard MILP, and of the end of a range
_NONE = np.empty(0, np.intp)


class NearOptimal:
    def __init__(self, problem: Problem, x: np.ndarray, losses: np.ndarray, session: Session, audit: Audit) -> None:
        """`losses` has for each objective the amount by which it may be worse than at x."""
        self.centre, self._session, gate = problem.completed(x[None])[0], session, Gate(problem, session.options)
        point = gate.measured(as_points(problem, self.centre[None]))[0]
        transformed, self._fixed = point.transformed[0], fixed_parts(problem, point.transformed[0])
        caps = problem.transformed_caps(problem.original_objectives(transformed) + losses)
        self._sizes = yardstick(point.transformed)
        varying = _without(problem, self._fixed)
        gate = Gate(varying, session.options)
        point = gate.measured(point)[0]
        varying_caps = tie_caps(gate, point) + np.maximum(caps - transformed, 0.0)
        self._caps = varying_caps + self._fixed
        self._varying_sizes = np.maximum(yardstick(point.transformed), np.nan_to_num(caps - transformed, posinf=0.0))
        capped = replace(varying.with_caps(varying_caps), start=self.centre)
        self.problem = _without(capped, -self._fixed)  # only the rows of the caps are left without the fixed parts
        self._gate, self._audit = Gate(self.problem, session.options, audit), audit
        self._loaded: dict[Settings, Lp] = {}
        self._stop: BaseException | None = None  # is passed on once the stopped search's solution has been taken

    def check_time(self) -> None:
        if self._stop is not None:
            raise self._stop

    def least(
        self, pieces: Expansion, columns: np.ndarray = _NONE, box: np.ndarray | float = 0.0, exactly: bool = False
    ) -> tuple[np.ndarray | None, bool]:
        """The checked solution at which the largest piece is least, if one is found, and whether that is proven.

        The box has other bounds for these columns. Raises `Unbounded`.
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
        if (x := self._checked(driver.archive.points.x[:1, : self.problem.columns])) is None or not exactly:
            return x, False
        found = found_by(driver.known, driver.summary)
        if not len(found.points):
            return x, False
        gap, size = np.fmin(found.gap, np.min(found.point_gaps)), yardstick(found.points.transformed)[0]
        return x, bool(gap <= FIRST or gap * size <= self._session.options.feasibility_tol)  # the latter beside zero

    def best_with(self, columns: np.ndarray, x: np.ndarray) -> np.ndarray | None:
        """The least sum of the objectives, each beside its size, while these columns keep their values in x."""
        is_free = continuous_columns(self.problem)
        is_free[self.problem.integers], is_free[columns] = True, False
        if not is_free.any():
            return None
        total = Expansion.affine(np.zeros((1, 0)), _NONE, -self._fixed @ (self._sizes.max() / self._sizes))
        for j, size in enumerate(self._sizes):
            total = total.with_multiple(0, self.problem.expansion.select(np.array([j])), self._sizes.max() / size)
        with suppress(Unbounded):
            return self.least(total, columns, x[columns], exactly=True)[0]
        return None

    def delivered(self, solutions: np.ndarray) -> np.ndarray:
        """The solutions as the user gets them. Each is delivered alone, as it was for its check."""
        return np.vstack([self._audit(self._measured(x[None])[0]).x for x in solutions])

    def _driver(self, problem: Problem, exactly: bool) -> Driver:
        options, has_integers = self._session.options, bool(len(problem.integers))
        gap = (_RANGE_END_GAP if exactly else _ROUGH) if has_integers and problem.convex else None
        proof = options.proof if exactly or has_integers else False
        warmstart = (has_integers and gap != _ROUGH) or None  # no gap is a share of the centre's distance, which is 0
        options = replace(options, points=1, all_points=False, gap=gap, proof=proof, warmstart=warmstart)
        return Driver(problem, Session(options, Monitor(), self._session.deadline), is_aside=True)

    def _solve_lp(self, driver: Driver, exactly: bool) -> None:
        """By the engine while that is the quicker, else from the last basis. If neither gives a point, none is kept."""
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
        """A cap holds beside its objective's size too: in small units any value is within the usual tolerance."""
        if not len(x):
            return None
        x = self.problem.completed(x)
        points, holds = self._measured(x)
        is_near = (points.transformed <= self._caps + self._session.options.feasibility_tol * self._varying_sizes).all()
        return x[0] if holds[0] and is_near and self._gate.delivered(points)[1][0] else None

    def _measured(self, x: np.ndarray) -> tuple[Points, np.ndarray]:
        return self._gate.measured(as_points(self.problem, x.clip(self.problem.lower, self.problem.upper)))


def _without(problem: Problem, parts: np.ndarray) -> Problem:
    """With these amounts taken off its objectives."""
    if not parts.any():
        return problem
    constant = problem.expansion.constant - np.append(parts, np.zeros(problem.constraints))
    return replace(problem, expansion=replace(problem.expansion, constant=constant), caps=problem.caps - parts)
