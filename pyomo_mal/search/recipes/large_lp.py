"""The recipe for a large LP, by the engine's interior-point method, and the estimate of when that beats the simplex.

Costs are counted in the entries that a pivot passes over, and not timed, so the same call always takes the same route.
"""

from functools import partial

import numpy as np

from pyomo_mal.engine.newton.matrix.factors import Pattern
from pyomo_mal.engine.newton.matrix.fill import factor_work
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.deepest_bounds import points_for_gap
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.smooth import SmoothRecipe
from pyomo_mal.search.smooth.reduced_runner import paying_reduction
from pyomo_mal.search.starts import Earlier
from pyomo_mal.tolerances import PROVEN

_END_STEPS = 50  # that the engine typically takes for an end, from a cold start
_POINT_STEPS = 15  # and for another point, from a warm start
_STEP_COST = 12.0  # for each variable and constraint. It is set high: where the two are close, the simplex method stays
_MULTIPLICATION_COST = 0.06  # in a factorisation, with an allowance for the factorisations that must be repeated
_ONE_LP_PIVOTS = 0.2  # share of the pivots of a whole front that a single LP takes
_POINT_PIVOTS = 0.025  # share that each point adds to them
_PIVOT_REACH = 20  # times the longest column: without a cap's full row, that is about all that a pivot touches
_MOST_STEPS = 250  # of one run, and of all runs for each point so far: more, and the engine is no longer the quicker


class _StepLimitReached(Exception):
    """Unwinds the engine's search, from whichever stage it is in, to `LargeLpRecipe.settles`."""


def suits_the_engine(problem: Problem, options: Options, has_caps: bool = False, objectives: int = 0) -> bool:
    """Returns whether the engine is likely to solve this LP sooner than the simplex method.

    The pivots grow with the constraints, and each costs more as the model grows. The engine's steps are few, but each
    needs a factorisation. With sparse factors it takes over at about 2,500 constraints for 10 points, and 5,500 for
    100. `objectives` is the number that count, if it is not the problem's.
    """
    if options.mip_solver != "auto" or options.all_points:
        return False
    points = min(options.points, points_for_gap(options.gap)) if options.gap else options.points
    objectives = objectives or problem.objectives
    break_even = partial(_break_even_multiplications, objectives=objectives, points=points, has_caps=has_caps)
    if break_even(problem) <= 0:  # a small LP is spared the reduction
        return False
    reduced = paying_reduction(problem)
    if reduced is not None:  # HiGHS's own presolve would leave about as much
        problem = reduced.problem
    affordable = break_even(problem)
    return affordable > 0 and factor_work(Pattern(problem), affordable) <= affordable


def _break_even_multiplications(problem: Problem, objectives: int, points: int, has_caps: bool) -> float:
    """Returns the multiplications per factorisation at which the engine would take as long as the simplex method."""
    size = problem.columns + problem.constraints
    pivots = problem.constraints
    if objectives == 1:
        longest = size if has_caps else np.bincount(problem.expansion.linear.columns[0]).max(initial=0)
        steps = _END_STEPS
        simplex_cost = _ONE_LP_PIVOTS * pivots * min(size, _PIVOT_REACH * longest)
    else:
        steps = objectives * _END_STEPS + points * _POINT_STEPS
        simplex_cost = (1 + points * _POINT_PIVOTS) * pivots * size
    return (simplex_cost / steps - _STEP_COST * size) / _MULTIPLICATION_COST


class LargeLpRecipe(SmoothRecipe):
    """The recipe for continuous models, with a limit on its steps. The simplex method follows if it fails."""

    def __init__(self, driver: Driver, earlier: Earlier | None) -> None:
        super().__init__(driver, earlier)
        self._engine.max_steps = self._options.max_iterations or _MOST_STEPS

    def settles(self, choice: Choice) -> bool:
        """Searches, and returns whether that gave a proven front with no point left unsolved.

        Raises `Infeasible` or `Unbounded` only if the gate accepts the evidence.
        """
        driver = self._driver
        archive = driver.archive
        steps_before = driver.session.steps

        def check_steps() -> None:
            if driver.session.steps - steps_before > _MOST_STEPS * (driver.problem.objectives + len(archive)):
                raise _StepLimitReached

        driver.after_report = check_steps
        try:
            self.search()
            self.finish(choice)
        except Infeasible as claim:
            if driver.gate.proves_infeasible(claim):
                raise
            return False
        except Unbounded as claim:
            if driver.gate.confirms_unbounded(claim):
                raise
            return False
        except _StepLimitReached:
            return False
        if not len(archive) or driver.summary.unsolved_ends or driver.summary.unsolved:
            return False
        _, duality_gaps = driver.gate.verify(archive.points[self._layout()], archive.units)
        return bool((duality_gaps <= PROVEN).all())
