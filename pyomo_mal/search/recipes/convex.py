"""The routes of a convex MINLP: outer approximation (Duran and Grossmann, 1986), or SCIP's single tree.

The first ends show which is better. Where big-M rows leave the root's bound weak, as in floor layouts, each MILP has to
branch through all the disjunctions again, and a round of tangents costs as much as SCIP's whole search.
"""

from collections.abc import Iterator
from copy import copy
from functools import partial

from pyomo_mal.running.jobs import Kit
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.dispatch import TickBudget
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.discrete import DiscreteRecipe
from pyomo_mal.search.recipes.prover import PROOF_TICKS, SPATIAL_ROUTE, SUBPROBLEM_TICKS, Prover
from pyomo_mal.search.recipes.route import Route
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.milp.outer_approximation import LEAN_SEARCH_TICKS, TRAITS, OuterApproximation
from pyomo_mal.subsolvers.spatial import least_ticks

_FEW_TREES = 3  # MILPs for an end. With more, a search that adds its tangents inside one tree is mostly the quicker
# After so many ticks in one tree, outer approximation gets its turn again: SCIP may not see that the model is convex.
_LARGE_TREE_TICKS = 20 * PROOF_TICKS


def convex_routes(driver: Driver, choice: Choice, earlier: Earlier | None) -> Iterator[Route]:
    """Yields outer approximation on trial, SCIP and outer approximation again if that fails, and SCIP last."""
    problem, options, archive = driver.problem, driver.options, driver.archive
    recipe = DiscreteRecipe(driver)
    prover = Prover(driver)
    kit = Kit(OuterApproximation, problem, options)
    run = partial(recipe.run, choice, earlier)

    def by_tangents(ticks: TickBudget) -> bool:
        driver.use(kit, TRAITS, ticks)
        return run() and recipe.is_settled

    def by_one_tree() -> bool:
        chosen = archive.transformed[archive.taken]
        summary = copy(driver.summary)
        if not prover.attempt(run):
            driver.summary = summary
            recipe.take_again(chosen)
        return True

    trial = TickBudget()
    if options.mip_solver == "auto" and prover.ticks:
        trial.left = LEAN_SEARCH_TICKS
        if problem.objectives > 1 and least_ticks(problem, options) < PROOF_TICKS:
            trial.trees_per_end = _FEW_TREES
    yield Route("outer approximation", partial(by_tangents, trial))
    if driver.dispatcher.is_spent:
        if trial.left > 0:  # ticks are left, so a subproblem was given up or took too many trees
            yield Route(SPATIAL_ROUTE, lambda: prover.attempt(run, SUBPROBLEM_TICKS) and recipe.is_settled)
        elif prover.gives_bounds():
            yield Route(SPATIAL_ROUTE, lambda: prover.take_over(run, _LARGE_TREE_TICKS) and recipe.is_settled)
        yield Route("outer approximation", partial(by_tangents, TickBudget()))
    yield Route(SPATIAL_ROUTE, by_one_tree)
