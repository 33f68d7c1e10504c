"""Which subproblem solver a model gets, and which options it cannot honour."""

from pyomo_mal.options import Options
from pyomo_mal.problem.problem import Problem
from pyomo_mal.search.boxes.linear import LinearSubsolver
from pyomo_mal.search.boxes.query import Method


def method_for(problem: Problem, options: Options) -> Method:
    if options.method == "steepest":
        raise ValueError(
            "method='steepest' cannot solve a model with integers: the paper's method cannot be aimed at a part of the "
            "front, so it cannot compare one plan with another. Use method='newton', or relax_integers=True."
        )
    if not problem.is_linear:
        raise ValueError("Nonlinear models with integers are not solved yet. Use relax_integers=True.")
    return Method(LinearSubsolver, proves=True)
