"""A model that is convex apart from its integers: MILPs over tangents, or SCIP's one tree where those do badly.

The first ends show which. Where big-M rows leave the root's bound weak, as in floor layouts, each MILP has to branch
through all the disjunctions again, and a round of tangents costs as much as SCIP's whole search.
"""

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
from pyomo_mal.subsolvers.milp.outer_approximation import LEAN_SEARCH, TRAITS, OuterApproximation
from pyomo_mal.subsolvers.spatial import least_effort

_FEW_TREES = 3  # MILPs for an end. With more, a search that adds its tangents inside one tree is mostly the quicker
_LARGE_TREE = 20 * EFFORT  # after which tangents get their turn again: SCIP may not have seen that the model is convex


def convex_routes(driver: Driver, choice: Choice, earlier: Earlier | None) -> Iterator[Route]:
    problem, options, archive = driver.problem, driver.options, driver.archive
    recipe, prover, kit = DiscreteRecipe(driver), Prover(driver), Kit(OuterApproximation, problem, options)
    run = partial(recipe.run, choice, earlier)

    def by_tangents(effort: Effort) -> bool:
        driver.use(kit, TRAITS, effort)
        return run() and recipe.is_settled

    def by_one_tree() -> bool:
        chosen, summary = archive.inner[archive.taken], copy(driver.summary)
        if not prover.attempt(run):
            driver.summary = summary
            recipe.take_again(chosen)
        return True

    trial = Effort()
    if options.mip_solver == "auto" and prover.effort:
        trial.left = LEAN_SEARCH
        if problem.objectives > 1 and least_effort(problem, options) < EFFORT:
            trial.trees = _FEW_TREES
    yield Route("outer approximation", partial(by_tangents, trial))
    if driver.dispatcher.is_spent:
        if trial.left > 0:
            yield Route(SPATIAL_ROUTE, lambda: prover.attempt(run, FIRST_EFFORT) and recipe.is_settled)
        elif prover.gives_bounds():
            yield Route(SPATIAL_ROUTE, lambda: prover.take_over(run, _LARGE_TREE) and recipe.is_settled)
        yield Route("outer approximation", partial(by_tangents, Effort()))
    yield Route(SPATIAL_ROUTE, by_one_tree)
