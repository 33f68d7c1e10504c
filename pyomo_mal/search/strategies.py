"""Which search a problem gets."""

from pyomo_mal.engine.methods import method_of
from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.runner import Session
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.fallback import LinearOrSmooth
from pyomo_mal.search.found import Strategy
from pyomo_mal.search.smooth.strategy import SmoothSearch
from pyomo_mal.search.starts import Earlier


def is_plain_lp(problem: Problem) -> bool:
    return problem.is_linear and problem.columns > 0 and not any(outer.layers for outer in problem.outers)


def strategy_for(problem: Problem, session: Session, choice: Choice, earlier: Earlier | None) -> Strategy:
    """A strategy raises ValueError, with the reason, for an option that it cannot honour."""
    if len(problem.integers):
        from pyomo_mal.search.boxes.search import BoxSearch  # only these models need SCIP loaded

        return BoxSearch(problem, session, choice, earlier)
    options, has_targets = session.options, method_of(session.options).has_targets
    if is_plain_lp(problem) and has_targets:
        return LinearOrSmooth(problem, session, choice)
    if options.all_points:
        cause = "the model is not linear" if has_targets else f"method={options.method!r} finds no vertices"
        raise ValueError(f"The option points is 'all', but {cause}, so the front has no end of points. Give a number.")
    if options.gap is not None and not (problem.convex and has_targets):
        cause = "the model is not proven convex" if has_targets else f"method={options.method!r} proves nothing"
        raise ValueError(f"The option gap needs a proof, but {cause}. Leave it out, and give points instead.")
    return SmoothSearch(problem, session, choice, earlier)
