"""Which recipe and which subsolver a problem gets, and which options it refuses."""

from contextlib import suppress

from pyomo_mal.engine.methods import method_of
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.running.jobs import Kit
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.large_lp import LargeLpRecipe, suits_the_engine
from pyomo_mal.search.recipes.linear import LinearRecipe
from pyomo_mal.search.recipes.smooth import SmoothRecipe
from pyomo_mal.search.result import found_by
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.plans import continuous_columns
from pyomo_mal.subsolvers.protocol import Traits

_LARGE_BATCH = 128


def is_plain_lp(problem: Problem) -> bool:
    return problem.is_linear and problem.columns > 0 and not any(outer.layers for outer in problem.outers)


def search(driver: Driver, choice: Choice, earlier: Earlier | None = None) -> None:
    """Raises ValueError for an option that cannot be honoured, `OutOfTime`, and what `records/diagnosis.py` has."""
    try:
        if len(driver.problem.integers):
            _discrete(driver, choice, earlier)
        elif is_plain_lp(driver.problem) and method_of(driver.options).uses_simplex:
            _linear(driver, choice, earlier)
        else:
            _smooth(driver, choice, earlier)
    finally:
        driver.save(force=True)


def _smooth(driver: Driver, choice: Choice, earlier: Earlier | None) -> None:
    options = driver.options
    if options.all_points:
        cause = (
            f"method={options.method!r} finds no vertices" if driver.problem.is_linear else "the model is not linear"
        )
        raise ValueError(f"The option points is 'all', but {cause}, so the front has no end of points. Give a number.")
    wants_bounds = options.needs_proof or (options.proof and options.starts != 0)
    if not driver.problem.convex and wants_bounds and driver.problem.columns:
        from pyomo_mal.search.recipes.nonconvex import ContinuousRecipe  # only these models need SCIP loaded

        return ContinuousRecipe(driver, earlier).search(choice)
    recipe = SmoothRecipe(driver, earlier)
    recipe.search()
    recipe.finish(choice)


def _linear(driver: Driver, choice: Choice, earlier: Earlier | None) -> None:
    """The simplex method and the engine each take over an LP that the other does not settle."""
    was_simplex = driver.resumed is not None and "sizes" not in driver.resumed.arrays
    if engine_first := not was_simplex and suits_the_engine(driver.problem, driver.options):
        if LargeLpRecipe(driver, earlier).settles(choice):
            return
        driver.hand_over()
    recipe = LinearRecipe(driver)
    recipe.search()
    recipe.finish(choice)
    if recipe.has_sound(driver.archive.points.x, driver.summary) or driver.options.all_points or engine_first:
        return
    second = Driver(driver.problem, driver.session, is_aside=True)
    with suppress(Infeasible, Unbounded):  # the simplex method has found otherwise
        _smooth(second, choice, None)
        found = found_by(second.known, second.summary)
        if recipe.has_sound(found.points.x, found.summary):
            driver.known, driver.summary = second.known, second.summary


def _discrete(driver: Driver, choice: Choice, earlier: Earlier | None) -> None:
    from pyomo_mal.search.recipes.convex import search_convex
    from pyomo_mal.search.recipes.discrete import DiscreteRecipe
    from pyomo_mal.search.recipes.nonconvex import search_discrete
    from pyomo_mal.subsolvers.enumeration import EnumerationSubsolver, affordable_plans, all_plans
    from pyomo_mal.subsolvers.milp.linear import LinearSubsolver

    problem, options = driver.problem, driver.options
    if not continuous_columns(problem).any() and (plans := all_plans(problem, affordable_plans(problem))) is not None:
        traits = Traits(proves=True, batch=_LARGE_BATCH, branches=False, is_local=True)
        driver.use(Kit(EnumerationSubsolver, problem, options, plans), traits)
    elif problem.is_linear:
        driver.use(Kit(LinearSubsolver, problem, options), Traits(proves=True))
    else:
        return (search_convex if problem.convex else search_discrete)(driver, choice, earlier)
    DiscreteRecipe(driver).run(choice, earlier)
