"""A box search as the state of a checkpoint. Its points and exclusions hold for any options, so both are taken up."""

from dataclasses import fields, replace

from pyomo_mal.options import Options
from pyomo_mal.running.checkpoint import State
from pyomo_mal.search.boxes.known.exclusions import Exclusions
from pyomo_mal.search.boxes.planner import Planner
from pyomo_mal.subsolvers.plans import checked


def state_of(planner: Planner, options: Options) -> State:
    pool = planner.pool
    arrays = {f"excluded_{name}": array for name, array in vars(planner.exclusions).items()}
    arrays |= {"answered": pool.answered, "taken": pool.taken, "passed": planner.lattice.passed}
    return State(pool.points, {"wanted": options.points, "has_stretch": planner.has_segment}, arrays)


def resume(planner: Planner, state: State, options: Options) -> None:
    pool, arrays = planner.pool, state.arrays
    planner.pool = pool.added(checked(pool.problem, state.points, options.feasibility_tol))
    if len(planner.pool) == len(state.points) and "taken" in arrays:
        planner.exclusions = Exclusions(*(arrays[f"excluded_{field.name}"] for field in fields(Exclusions)))
        planner.pool = replace(planner.pool, answered=arrays["answered"], taken=arrays["taken"])
        planner.has_segment = state.progress["has_stretch"]
        if state.progress["wanted"] == options.points:
            planner.lattice.passed = arrays["passed"]
