"""An LP that the engine solves sooner than the simplex method would: which those are, and the search on them.

Work is counted in entries that a pivot passes over, not timed, so that the same call always takes the same route.
"""

from functools import partial

import numpy as np

from pyomo_mal.engine.newton.matrix.factors import Pattern
from pyomo_mal.engine.newton.matrix.fill import factor_work
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.openings import points_for_gap
from pyomo_mal.search.recipes.smooth import SmoothRecipe
from pyomo_mal.search.smooth.reduced_runner import paying_reduction
from pyomo_mal.search.starts import Earlier
from pyomo_mal.tolerances import PROVEN

_END_STEPS, _POINT_STEPS = 50, 15
_STEP_WORK = 12.0  # for each variable and constraint. It is set high: where the two are close, the simplex method stays
_FACTOR_WORK = 0.06  # for each multiplication, with the factorisations that must be repeated
_ONE_LP = 0.2  # of the pivots of a whole front
_POINT_PIVOTS = 0.025  # and what each point adds to those
_REACH = 20  # times the longest column: without a cap's full row, that is about all that a pivot touches
_MOST_STEPS = 250  # of one run, and of all runs for each point so far: more, and the engine is no longer the quicker


class _TooSlow(Exception):
    pass


def suits_the_engine(problem: Problem, options: Options, has_caps: bool = False, objectives: int = 0) -> bool:
    """The pivots grow with the constraints and each costs more as the model grows. The engine's steps are few.

    `objectives` is the number that count, if it is not the problem's.
    """
    if options.mip_solver != "auto" or options.all_points:
        return False
    points = min(options.points, points_for_gap(options.gap)) if options.gap else options.points
    budget = partial(_affordable_work, objectives=objectives or problem.objectives, points=points, has_caps=has_caps)
    if budget(problem) <= 0:  # a small LP is spared the reduction
        return False
    if (reduced := paying_reduction(problem)) is not None:  # HiGHS's own would leave about as much
        problem = reduced.problem
    affordable = budget(problem)
    return affordable > 0 and factor_work(Pattern(problem), affordable) <= affordable


def _affordable_work(problem: Problem, objectives: int, points: int, has_caps: bool) -> float:
    """The multiplications of one factorisation at which the engine would take as long as the simplex method."""
    size, pivots = problem.columns + problem.constraints, problem.constraints
    if objectives == 1:
        longest = size if has_caps else np.bincount(problem.expansion.linear.columns[0]).max(initial=0)
        steps, simplex = _END_STEPS, _ONE_LP * pivots * min(size, _REACH * longest)
    else:
        steps = objectives * _END_STEPS + points * _POINT_STEPS
        simplex = (1 + points * _POINT_PIVOTS) * pivots * size
    return (simplex / steps - _STEP_WORK * size) / _FACTOR_WORK


class LargeLpRecipe(SmoothRecipe):
    def __init__(self, driver: Driver, earlier: Earlier | None) -> None:
        super().__init__(driver, earlier)
        self._engine.max_steps = self._options.max_iterations or _MOST_STEPS

    def settles(self, choice: Choice) -> bool:
        """Whether the search gives a whole and proven front. A proof that there is none is raised."""
        session, archive = self._driver.session, self._driver.archive
        show, before = session.on_points, session.steps

        def watch() -> None:
            show()
            if session.steps - before > _MOST_STEPS * (self._driver.problem.objectives + len(archive)):
                raise _TooSlow

        session.on_points = watch
        try:
            self.search()
            self.finish(choice)
        except Infeasible as claim:
            if self._driver.gate.proves_infeasible(claim):
                raise
            return False
        except Unbounded as claim:
            if self._driver.gate.confirms_unbounded(claim):
                raise
            return False
        except _TooSlow:
            return False
        finally:
            session.on_points = show
        if not len(archive) or self._driver.summary.unsolved_ends or self._driver.summary.unsolved:
            return False
        return bool((self._driver.gate.verify(archive.points[self._chosen()], archive.units)[1] <= PROVEN).all())
