"""A model that is convex apart from its integers: MILPs over tangents, or SCIP's one tree where those do badly."""

import math
from copy import copy
from functools import partial

from pyomo_mal.running.jobs import Kit
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.dispatch import Effort, EffortSpent
from pyomo_mal.search.driver import Driver
from pyomo_mal.search.recipes.discrete import DiscreteRecipe
from pyomo_mal.search.recipes.nonconvex import EFFORT, FIRST_EFFORT, Prover
from pyomo_mal.search.starts import Earlier
from pyomo_mal.subsolvers.milp.outer_approximation import TRAITS, OuterApproximation
from pyomo_mal.subsolvers.spatial import least_effort

_FEW_TREES = 3  # MILPs for an end. With more, a search that adds its tangents inside one tree is mostly the quicker


def search_convex(driver: Driver, choice: Choice, earlier: Earlier | None) -> None:
    problem, options, archive = driver.problem, driver.options, driver.archive
    recipe, prover, kit = DiscreteRecipe(driver), Prover(driver), Kit(OuterApproximation, problem, options)
    run = partial(recipe.run, choice, earlier)
    may_change = problem.objectives > 1 and options.mip_solver == "auto" and least_effort(problem, options) < EFFORT
    try:
        driver.use(kit, TRAITS, Effort(trees=_FEW_TREES if may_change else math.inf))
        run()
    except EffortSpent:
        if prover.attempt(run, FIRST_EFFORT) and recipe.is_settled:
            return
        driver.use(kit, TRAITS)
        run()
    if not recipe.is_settled:
        chosen, summary = archive.inner[archive.taken], copy(driver.summary)
        if not prover.attempt(run):
            driver.summary = summary
            recipe.take_again(chosen)
