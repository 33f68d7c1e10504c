"""Which routes a problem gets, and which options it refuses."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from pyomo_mal.engine.methods import method_of
from pyomo_mal.problem.problem import Problem
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.running.jobs import Kit
from pyomo_mal.running.runner import OutOfTime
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

_LARGE_BATCH = 128


def is_plain_lp(problem: Problem) -> bool:
    return (
        problem.is_linear
        and problem.columns > 0
        and not any(back_transform.layers for back_transform in problem.back_transforms)
    )


def search(driver: Driver, choice: Choice, earlier: Earlier | None = None) -> None:
    """Raises ValueError for an option that cannot be honoured, `OutOfTime`, and what `records/diagnosis.py` has."""
    try:
        for route in _routes(driver, choice, earlier):
            driver.session.monitor.route(route.name)
            if route.settles():
                break
    except (OutOfTime, KeyboardInterrupt):
        driver.counterexamples()  # the bounds so far are stated too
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
    options = driver.options
    if options.all_points:
        cause = (
            f"method={options.method!r} finds no vertices" if driver.problem.is_linear else "the model is not linear"
        )
        raise ValueError(f"The option points is 'all', but {cause}, so the front has no end of points. Give a number.")
    wants_bounds = options.needs_proof or (options.proof and options.starts != 0)
    if not driver.problem.convex and wants_bounds and driver.problem.columns:
        from pyomo_mal.search.recipes.nonconvex import ContinuousRecipe  # only these models need SCIP loaded

        yield Route("local search, then global bounds", partial(ContinuousRecipe(driver, earlier).run, choice))
    else:
        yield Route("local search", partial(SmoothRecipe(driver, earlier).run, choice))


def _linear_routes(driver: Driver, choice: Choice, earlier: Earlier | None) -> Iterator[Route]:
    """The simplex method and the engine each take over an LP that the other does not settle."""
    was_simplex = driver.resumed is not None and "sizes" not in driver.resumed.arrays
    if engine_first := not was_simplex and suits_the_engine(driver.problem, driver.options):
        yield Route("interior point", partial(LargeLpRecipe(driver, earlier).settles, choice))
        driver.hand_over()
    recipe = LinearRecipe(driver)

    def by_simplex() -> bool:
        recipe.search()
        recipe.finish(choice)
        return recipe.has_sound(driver.archive.points.x, driver.summary)

    def by_engine() -> bool:
        second = Driver(driver.problem, driver.session, driver.gate, is_aside=True)
        with suppress(Infeasible, Unbounded):  # the simplex method has found otherwise
            SmoothRecipe(second).run(choice)
            found = found_by(second.known, second.summary)
            if recipe.has_sound(found.points.x, found.summary):
                driver.known, driver.summary = second.known, second.summary
        return True

    yield Route("simplex", by_simplex)
    if not driver.options.all_points and not engine_first:
        yield Route("interior point", by_engine)


def _discrete_routes(driver: Driver, choice: Choice, earlier: Earlier | None) -> Iterator[Route]:
    from pyomo_mal.search.recipes.convex import convex_routes
    from pyomo_mal.search.recipes.discrete import DiscreteRecipe
    from pyomo_mal.search.recipes.nonconvex_discrete import NonconvexDiscreteRecipe
    from pyomo_mal.subsolvers.enumeration import EnumerationSubsolver, affordable_plans, all_plans
    from pyomo_mal.subsolvers.milp.linear import LinearSubsolver

    problem, options = driver.problem, driver.options
    if not continuous_columns(problem).any() and (plans := all_plans(problem, affordable_plans(problem))) is not None:
        traits = Traits(proves=True, batch=_LARGE_BATCH, branches=False, is_local=True)
        driver.use(Kit(EnumerationSubsolver, problem, options, plans), traits)
        yield Route("enumeration", partial(DiscreteRecipe(driver).run, choice, earlier))
    elif problem.is_linear:
        driver.use(Kit(LinearSubsolver, problem, options), Traits(proves=True))
        yield Route("branch and bound", partial(DiscreteRecipe(driver).run, choice, earlier))
    elif problem.convex:
        yield from convex_routes(driver, choice, earlier)
    else:
        yield from NonconvexDiscreteRecipe(driver, choice, earlier).routes()
