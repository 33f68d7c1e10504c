"""Which subproblem solver a model gets, and which options it cannot honour."""

from functools import partial

from pyomo_mal.engine.methods import method_of
from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.relaxation.seeming import seems_convex
from pyomo_mal.subsolvers.enumeration import EnumerationSubsolver, affordable_plans, all_plans
from pyomo_mal.subsolvers.heuristics.exploring import ExploringSubsolver, few_plans
from pyomo_mal.subsolvers.milp.linear import LinearSubsolver
from pyomo_mal.subsolvers.milp.outer_approximation import OuterApproximation
from pyomo_mal.subsolvers.plans import continuous_columns
from pyomo_mal.subsolvers.protocol import Method

_CONVEX_BATCH = 8  # subproblems: more would share the engine's steps better, but begin from staler plans
_LARGE_BATCH = 128


def method_for(problem: Problem, options: Options) -> Method:
    if not method_of(options).has_targets:
        raise ValueError(
            f"method={options.method!r} cannot solve a model with integers: its runs cannot be aimed at a part of the "
            "front, so it cannot compare one plan with another. Use method='newton', or relax_integers=True."
        )
    if not continuous_columns(problem).any() and (plans := all_plans(problem, affordable_plans(problem))) is not None:
        listing = partial(EnumerationSubsolver, plans=plans)
        return Method(listing, proves=True, batch=_LARGE_BATCH, has_milps=False, is_local=True)
    if problem.is_linear:
        return Method(LinearSubsolver, proves=True)
    if problem.convex:
        return Method(OuterApproximation, proves=True, batch=_CONVEX_BATCH, is_exact=False)
    if options.gap is not None or options.all_points:
        raise ValueError(
            f"{'gap' if options.gap is not None else 'points=' + repr('all')} needs a proof, and none can be had: the "
            "model is not known to be convex apart from its integers, and its plans cannot all be evaluated. "
            "Give a number of points instead."
        )
    if seems_convex(problem) and few_plans(problem, options) is None:
        return Method(OuterApproximation, proves=False, batch=_CONVEX_BATCH, is_exact=False)
    return Method(ExploringSubsolver, has_milps=False, proves=False, batch=_LARGE_BATCH, is_exact=False)
