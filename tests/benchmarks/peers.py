"""What a user would run instead. Each peer takes an `Nlp` and a count, and returns one row of variables per point."""

import itertools
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from tests.benchmarks.nlp import Nlp

# Mavrotas (2009): a small weight on the capped objectives keeps weakly dominated points out of a sweep.
AUGMENTATION = 1e-4

# Minimises weights @ objectives with each objective below its cap. Takes and returns a solution; None is a failure.
Scalarised = Callable[[np.ndarray, np.ndarray, dict[str, Any] | None], dict[str, Any] | None]


def ipopt_sweep(nlp: Nlp, points: int) -> np.ndarray:
    """An ε-constraint sweep with IPOPT in process, exact Hessians and warm starts."""
    return _sweep(_ipopt(nlp), nlp, points)


def highs_sweep(nlp: Nlp, points: int) -> np.ndarray:
    """An ε-constraint sweep of a linear model with HiGHS, each solve starting from the last basis."""
    return _sweep(highs_solver(nlp), nlp, points)


def nsga2(nlp: Nlp, points: int, generations: int = 250, seed: int = 1) -> np.ndarray:
    """pymoo's NSGA-II with a population of `points`, evaluated a generation at a time. It needs finite bounds."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Population(Problem):
        def _evaluate(self, members: np.ndarray, out: dict[str, np.ndarray], *args: Any, **kwargs: Any) -> None:
            objectives, violation = nlp.evaluate(members)
            out["F"], out["G"] = np.nan_to_num(objectives, nan=1e30), violation[:, None] - 1e-8

    problem = Population(n_var=len(nlp.start), n_obj=len(nlp.signs), n_ieq_constr=1, xl=nlp.lower, xu=nlp.upper)
    found = minimize(problem, NSGA2(pop_size=points), ("n_gen", generations), seed=seed).X
    return np.empty((0, len(nlp.start))) if found is None else np.atleast_2d(found)


def _sweep(solve: Scalarised, nlp: Nlp, points: int) -> np.ndarray:
    """Minimise the first objective under a grid of caps on the others, spanning the lexicographic ends."""
    count = len(nlp.signs)
    found = ends_of(solve, count)
    if not found:
        return np.empty((0, len(nlp.start)))
    payoff, _ = nlp.evaluate(variables_of(found))
    span = np.maximum(np.ptp(payoff, axis=0), 1e-6 * np.maximum(1, abs(payoff).max(axis=0)))
    weights = np.r_[1, np.full(count - 1, AUGMENTATION)] / span
    steps = max(2, round(points ** (1 / (count - 1))))
    *outer_grids, inner_grid = (np.linspace(values.max(), values.min(), steps) for values in payoff.T[1:])
    for outer_caps in itertools.product(*outer_grids):
        last = found[0]
        for cap in inner_grid:
            last = solve(weights, np.r_[np.inf, outer_caps, cap], last)
            if last is None:
                break  # tighter caps would be infeasible too
            found.append(last)
    return variables_of(found)


def ends_of(solve: Scalarised, count: int) -> list[dict[str, Any]]:
    """For each objective its best point, then improved in the others while that one is held."""
    ends = []
    for only in np.eye(count):
        if (best := solve(only, np.full(count, np.inf), None)) is not None:
            value = float(best["f"])
            caps = np.where(only, value + 1e-7 * max(1e-3, abs(value)), np.inf)
            ends.append(solve(1 - only, caps, best) or best)
    return ends


def variables_of(solutions: list[dict[str, Any]]) -> np.ndarray:
    return np.array([np.array(solution["x"]).ravel() for solution in solutions])


def _ipopt(nlp: Nlp) -> Scalarised:
    count = len(nlp.signs)
    weight_symbols = ca.SX.sym("weights", count)
    problem = {
        "x": nlp.x,
        "p": weight_symbols,
        "f": ca.dot(weight_symbols, nlp.objectives),
        "g": ca.vertcat(nlp.rows, nlp.objectives),
    }
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    options = {"print_level": 0, "sb": "yes", "bound_relax_factor": 1e-10, "honor_original_bounds": "yes"}
    cold = ca.nlpsol("cold", "ipopt", problem, quiet | {"ipopt": options})
    # Sharing the derivatives spares the peer from building them twice.
    derivatives = {
        "grad_f": cold.get_function("nlp_grad_f"),
        "jac_g": cold.get_function("nlp_jac_g"),
        "hess_lag": cold.get_function("nlp_hess_l"),
    }
    # IPOPT's default pushes would move a warm start far off its active bounds.
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    warm_options = {f"warm_start_{push}": 1e-8 for push in pushes}
    warm_options |= {"warm_start_init_point": "yes", "mu_init": 1e-6, "max_iter": 100}
    warm = ca.nlpsol("warm", "ipopt", problem, quiet | derivatives | {"ipopt": options | warm_options})

    def solve(weights: np.ndarray, caps: np.ndarray, last: dict[str, Any] | None) -> dict[str, Any] | None:
        data = {
            "p": weights,
            "lbx": nlp.lower,
            "ubx": nlp.upper,
            "lbg": np.r_[nlp.row_lower, np.full(count, -np.inf)],
            "ubg": np.r_[nlp.row_upper, caps],
        }
        if last is not None:
            solution = warm(x0=last["x"], lam_x0=last["lam_x"], lam_g0=last["lam_g"], **data)
            if warm.stats()["success"]:
                return solution
        solution = cold(x0=nlp.start, **data)
        return solution if cold.stats()["success"] else None

    return solve


def highs_solver(nlp: Nlp) -> Scalarised:
    import highspy

    size, count, first_cap = len(nlp.start), len(nlp.signs), len(nlp.row_lower)
    stacked = ca.vertcat(nlp.rows, nlp.objectives)
    if not ca.is_linear(stacked, nlp.x):
        raise ValueError("the HiGHS sweep takes only linear models")
    # Apart, because dense objective rows beside dense columns would defeat CasADi's colouring.
    jacobians = ca.vertcat(ca.jacobian(nlp.rows, nlp.x), ca.jacobian(nlp.objectives, nlp.x))
    jacobian, at_zero = ca.Function("linear", [nlp.x], [jacobians, stacked])(np.zeros(size))
    matrix, constant = jacobian.sparse().tocsr(), at_zero.full().ravel()
    costs = matrix[first_cap:].toarray()

    highspy.Highs.resetGlobalScheduler(True)  # an earlier solve may have started it with more threads
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.addVars(size, nlp.lower, nlp.upper)
    if any(whole := [variable.is_integer() for variable in nlp.variables]):
        highs.changeColsIntegrality(size, np.arange(size), np.array(whole, np.uint8))
    lower = np.r_[nlp.row_lower, np.full(count, -np.inf)] - constant
    upper = np.r_[nlp.row_upper, np.full(count, np.inf)] - constant
    highs.addRows(len(constant), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def solve(weights: np.ndarray, caps: np.ndarray, last: dict[str, Any] | None) -> dict[str, Any] | None:
        # HiGHS keeps its own basis, so `last` is not needed. Unscaled, costs could fall below its dual tolerance.
        cost = weights @ costs
        highs.changeColsCost(size, np.arange(size), cost / abs(cost).max())
        for row, cap in enumerate(caps, first_cap):
            highs.changeRowBounds(row, -np.inf, cap - constant[row])
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        x = np.array(highs.getSolution().col_value)
        return {"x": x, "f": cost @ x + weights @ constant[first_cap:]}

    return solve
