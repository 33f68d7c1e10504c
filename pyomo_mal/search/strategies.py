"""Which search a problem gets."""

from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.runner import Session
from pyomo_mal.search.choice import Choice
from pyomo_mal.search.found import Strategy
from pyomo_mal.search.smooth import SmoothSearch
from pyomo_mal.search.state import Earlier


def strategy_for(problem: Problem, session: Session, choice: Choice, earlier: Earlier | None) -> Strategy:
    """A strategy raises ValueError, with the reason, for an option that it cannot honour."""
    if len(problem.integers):
        from pyomo_mal.search.boxes.search import BoxSearch  # only these models need SCIP loaded

        return BoxSearch(problem, session, choice, earlier)
    return SmoothSearch(problem, session, choice, earlier)
