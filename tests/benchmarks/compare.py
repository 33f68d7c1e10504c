"""Time the solver and its peers on the same cases, and judge each against the points that all of them found."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import geometric_mean, median
from time import perf_counter

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import pyomo_mal  # noqa: F401  (registers the solver)
from models.paper import sch
from models.transport import transport
from tests.benchmarks.cases import Case
from tests.benchmarks.discrete import highs_mip_sweep, knapsack, scip_sweep
from tests.benchmarks.markdown import header, row
from tests.benchmarks.nlp import Nlp
from tests.benchmarks.peers import highs_sweep, ipopt_sweep, nsga2
from tests.benchmarks.quality import feasible_front, measure, non_dominated

PEERS = {"IPOPT": ipopt_sweep, "NSGA-II": nsga2, "HiGHS": highs_sweep}
DISCRETE_PEERS = {"HiGHS MIP": highs_mip_sweep, "SCIP": scip_sweep}
PEERS |= DISCRETE_PEERS


def run(solver: str, model: pyo.ConcreteModel, points: int, whole: bool = False) -> tuple[float, np.ndarray]:
    """Seconds from the built model to the finished front, and that front's feasible non-dominated values."""
    start = perf_counter()
    if solver in PEERS:
        nlp = Nlp(_without_disjunctions(model))
        found = PEERS[solver](nlp, points, whole) if solver in DISCRETE_PEERS else PEERS[solver](nlp, points)
        return perf_counter() - start, feasible_front(nlp, found)
    front = pyo.SolverFactory(solver).solve(model, points=points).front
    seconds = perf_counter() - start
    nlp = Nlp(model)
    found = np.empty((len(front), len(nlp.variables)))
    for i in range(len(front)):
        front.load_into(model, i)
        found[i] = [variable.value for variable in nlp.variables]
    return seconds, feasible_front(nlp, found)


def _without_disjunctions(model: pyo.ConcreteModel) -> pyo.ConcreteModel:
    if next(model.component_data_objects(Disjunction, active=True), None) is not None:
        pyo.TransformationFactory("gdp.bigm").apply_to(model)
    return model


def race(case: Case, rounds: int) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """Each solver's median time and its front. They take turns, so that a busy spell slows all of them."""
    times, fronts = defaultdict(list), {}
    for _ in range(rounds):
        for solver in ("mal", *case.peers):
            seconds, fronts[solver] = run(solver, case.build(), case.points, case.whole)
            times[solver].append(seconds)
    return {solver: median(values) for solver, values in times.items()}, fronts


def report(cases: list[Case], rounds: int) -> Iterator[str]:
    """The lines of two Markdown tables: every case and solver, then the mean speed-ups by group."""
    _load_libraries({"mal"}.union(*(case.peers for case in cases)))
    speed_ups: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    yield header("case", "solver", "seconds", "speed-up of mal", "distinct points", "off front", "ε-indicator")
    for case in cases:
        seconds, fronts = race(case, rounds)
        pooled = non_dominated(np.vstack(list(fronts.values())))
        for solver, front in fronts.items():
            quality, speed_up = measure(front, pooled), seconds[solver] / seconds["mal"]
            # The time to fail says nothing about speed.
            comparable = solver in PEERS and len(front) > 0 and len(fronts["mal"]) > 0
            if comparable:
                speed_ups[case.group, solver][case.name] = speed_up
            yield row(
                "" if solver in PEERS else case.name,
                solver,
                f"{seconds[solver]:.3f}",
                f"{speed_up:.2f}×" if comparable else "",
                f"{quality.distinct} of {case.points}",
                f"{quality.off_front:.0e}",
                f"{quality.epsilon:.4f}",
            )
    yield ""
    yield header("group", "peer", "cases with points from both", "speed-up of mal, geometric mean", "least")
    for (group, peer), by_case in speed_ups.items():
        least = min(by_case, key=by_case.__getitem__)
        mean = geometric_mean(by_case.values())
        yield row(group, peer, len(by_case), f"{mean:.2f}×", f"{by_case[least]:.2f}× ({least})")


def _load_libraries(solvers: set[str]) -> None:
    """Run each solver once on a tiny model, so that no timing includes an import."""
    for solver in solvers:
        if solver in DISCRETE_PEERS:
            run("mal", knapsack(8), 4)
        run(solver, knapsack(8) if solver in DISCRETE_PEERS else transport(2, 3) if solver == "HiGHS" else sch(), 4)
