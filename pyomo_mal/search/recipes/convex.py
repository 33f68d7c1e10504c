"""A model that is convex apart from its integers: MILPs over tangents, or SCIP's one tree where those do badly."""

import math
from collections.abc import Iterator
from copy import copy
from functools import partial

from pyomo_mal.running.jobs import Kit
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.dispatch import Effort
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.discrete import DiscreteRecipe
from pyomo_mal.search.recipes.prover import EFFORT, FIRST_EFFORT, SPATIAL_ROUTE, Prover
from pyomo_mal.search.recipes.route import Route
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.milp.outer_approximation import TRAITS, OuterApproximation
from pyomo_mal.subsolvers.spatial import least_effort

_FEW_TREES = 3  # MILPs for an end. With more, a search that adds its tangents inside one tree is mostly the quicker


def convex_routes(driver: Driver, choice: Choice, earlier: Earlier | None) -> Iterator[Route]:
    problem, options, archive = driver.problem, driver.options, driver.archive
    recipe, prover, kit = DiscreteRecipe(driver), Prover(driver), Kit(OuterApproximation, problem, options)
    run = partial(recipe.run, choice, earlier)

    def by_tangents(trees: float) -> bool:
        driver.use(kit, TRAITS, Effort(trees=trees))
        return run() and recipe.is_settled

    def by_one_tree() -> bool:
        chosen, summary = archive.inner[archive.taken], copy(driver.summary)
        if not prover.attempt(run):
            driver.summary = summary
            recipe.take_again(chosen)
        return True

    may_change = problem.objectives > 1 and options.mip_solver == "auto" and least_effort(problem, options) < EFFORT
    yield Route("outer approximation", partial(by_tangents, _FEW_TREES if may_change else math.inf))
    if driver.dispatcher.is_spent:
        yield Route(SPATIAL_ROUTE, lambda: prover.attempt(run, FIRST_EFFORT) and recipe.is_settled)
        yield Route("outer approximation", partial(by_tangents, math.inf))
    yield Route(SPATIAL_ROUTE, by_one_tree)
