"""Chooses the routes for a problem, and takes them in turn until one settles it.

The routes come from generators, so whether a later route is offered can depend on what the earlier ones have found.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from pyomo_mal.engine.methods import method_of
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.session import OutOfTime
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.large_lp import LargeLpRecipe, suits_the_engine
from pyomo_mal.search.recipes.linear import LinearRecipe
from pyomo_mal.search.recipes.route import Route
from pyomo_mal.search.recipes.smooth import SmoothRecipe
from pyomo_mal.search.result import found_by
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.plans import continuous_columns
from pyomo_mal.subsolvers.protocol import Traits

_ENUMERATION_BATCH = 128  # subproblems in one task: each is only a look-up among the enumerated plans


def is_plain_lp(problem: Problem) -> bool:
    """Returns whether the problem is linear, has variables, and has no transformed objective."""
    is_transformed = any(back_transform.layers for back_transform in problem.back_transforms)
    return problem.is_linear and problem.columns > 0 and not is_transformed


def search(driver: Driver, choice: Choice, earlier: Earlier | None = None) -> None:
    """Searches for the front, and leaves the result in the driver.

    Raises ValueError for an option that cannot be honoured, `OutOfTime`, or an exception of `records/diagnosis.py`.
    """
    try:
        for route in _routes(driver, choice, earlier):
            driver.session.monitor.route(route.name)
            if route.settles():
                break
    except (OutOfTime, KeyboardInterrupt):
        driver.counterexamples()  # the bounds so far are reported too, so they must be tested
        raise
    finally:
        driver.save(force=True)


def _routes(driver: Driver, choice: Choice, earlier: Earlier | None) -> Iterator[Route]:
    if len(driver.problem.integers):
        return _discrete_routes(driver, choice, earlier)
    if is_plain_lp(driver.problem) and method_of(driver.options).uses_simplex:
        return _linear_routes(driver, choice, earlier)
    return _smooth_routes(driver, choice, earlier)


def _smooth_routes(driver: Driver, choice: Choice, earlier: Earlier | None) -> Iterator[Route]:
    """Yields the one route of a continuous model that is not left to the simplex method."""
    options = driver.options
    if options.all_points:
        cause = "the model is not linear"
        if driver.problem.is_linear:
            cause = f"method={options.method!r} finds no vertices"
        raise ValueError(f"The option points is 'all', but {cause}, so the front has no end of points. Give a number.")
    wants_bounds = options.needs_proof or (options.proof and options.starts != 0)
    if not driver.problem.convex and wants_bounds and driver.problem.columns:
        from pyomo_mal.search.recipes.nonconvex import ContinuousRecipe  # only these models need SCIP loaded

        yield Route("local search, then global bounds", partial(ContinuousRecipe(driver, earlier).run, choice))
    else:
        yield Route("local search", partial(SmoothRecipe(driver, earlier).run, choice))


def _linear_routes(driver: Driver, choice: Choice, earlier: Earlier | None) -> Iterator[Route]:
    """Yields the routes of an LP. The simplex method and the engine each take over when the other fails."""
    was_simplex = driver.resumed is not None and driver.resumed.recipe == "linear"
    engine_first = not was_simplex and suits_the_engine(driver.problem, driver.options)
    if engine_first:
        yield Route("interior point", partial(LargeLpRecipe(driver, earlier).settles, choice))
        driver.hand_over()
    recipe = LinearRecipe(driver)

    def by_simplex() -> bool:
        recipe.search()
        recipe.finish(choice)
        return recipe.is_sound(driver.archive.points.x, driver.summary)

    def by_engine() -> bool:
        second = Driver(driver.problem, driver.session, driver.gate, is_aside=True)
        with suppress(Infeasible, Unbounded):  # the simplex method has found otherwise
            SmoothRecipe(second).run(choice)
            found = found_by(second.known, second.summary)
            if recipe.is_sound(found.points.x, found.summary):
                driver.known = second.known
                driver.summary = second.summary
        return True

    yield Route("simplex", by_simplex)
    if not driver.options.all_points and not engine_first:
        yield Route("interior point", by_engine)


def _discrete_routes(driver: Driver, choice: Choice, earlier: Earlier | None) -> Iterator[Route]:
    """Yields the routes of a model with integers."""
    from pyomo_mal.search.recipes.convex import convex_routes
    from pyomo_mal.search.recipes.discrete import DiscreteRecipe
    from pyomo_mal.search.recipes.nonconvex_discrete import NonconvexDiscreteRecipe
    from pyomo_mal.subsolvers.enumeration import EnumerationSubsolver, affordable_plans, all_plans
    from pyomo_mal.subsolvers.milp.linear import LinearSubsolver

    problem, options = driver.problem, driver.options
    plans = None if continuous_columns(problem).any() else all_plans(problem, affordable_plans(problem))
    if plans is not None:
        traits = Traits(proves=True, batch=_ENUMERATION_BATCH, branches=False, is_local=True)
        driver.use(Kit(EnumerationSubsolver, problem, options, plans), traits)
        yield Route("enumeration", partial(DiscreteRecipe(driver).run, choice, earlier))
    elif problem.is_linear:
        driver.use(Kit(LinearSubsolver, problem, options), Traits(proves=True))
        yield Route("branch and bound", partial(DiscreteRecipe(driver).run, choice, earlier))
    elif problem.convex:
        yield from convex_routes(driver, choice, earlier)
    else:
        yield from NonconvexDiscreteRecipe(driver, choice, earlier).routes()
