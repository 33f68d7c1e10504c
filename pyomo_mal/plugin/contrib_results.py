"""An outcome as the `Results` of Pyomo's newer interface."""

import pickle
from typing import Any

from pyomo.common.config import DEVELOPER_OPTION, ConfigDict, ConfigValue
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition

from pyomo_mal.plugin.bounds import objective_bound
from pyomo_mal.plugin.contrib_loader import FrontLoader
from pyomo_mal.plugin.points import LinkedFront
from pyomo_mal.solve.outcome import Outcome

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.locallyInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "maxTimeLimit": TerminationCondition.maxTimeLimit,
    "maxIterations": TerminationCondition.iterationLimit,
    "userInterrupt": TerminationCondition.interrupted,
}


class MalResults(Results):
    """Pyomo's results, with `front` and `alternatives`."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.declare("front", ConfigValue(description="The Pareto front.", visibility=DEVELOPER_OPTION))
        self.declare("alternatives", ConfigValue(description="Near-optimal solutions.", visibility=DEVELOPER_OPTION))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the entries by value, since Pyomo's own entries do not pickle until they have been read.

        What cannot be pickled is left out, such as a callback, a stream or a model whose rules are lambdas.
        """
        entries = {name: entry.value() if isinstance(entry, ConfigDict) else entry for name, entry in self.items()}
        entries["timing_info"] = _picklable(entries["timing_info"])
        settings = _picklable(entries.pop("solver_config") or {})
        loader = self.solution_loader
        if isinstance(loader, FrontLoader) and not _pickles(loader):
            entries["solution_loader"] = loader.without_model()
        return _restored, (entries, type(self.solver_config), settings)


def _pickles(item: Any) -> bool:
    try:
        pickle.dumps(item)
    except Exception:  # each object fails in its own way
        return False
    return True


def _picklable(entries: dict[str, Any]) -> dict[str, Any]:
    return {name: entry for name, entry in entries.items() if _pickles(entry)}


def _restored(entries: dict[str, Any], config_type: type, settings: dict[str, Any]) -> MalResults:
    results = MalResults()
    results.set_value(entries)
    if settings:
        results.solver_config = config_type()(value=settings)
    return results


def contrib_results(model: Any, outcome: Outcome) -> MalResults:
    """Returns the outcome as results. The caller adds the solver's description and the time taken."""
    front = outcome.front
    results = MalResults()
    results.front = front
    results.alternatives = front.alternatives
    results.solution_loader = FrontLoader(model, LinkedFront.of(outcome))
    if outcome.status == "infeasible" and front.proven_global:
        results.termination_condition = TerminationCondition.provenInfeasible
    else:
        results.termination_condition = _CONDITIONS[outcome.status]
    if len(front):
        results.solution_status = SolutionStatus.optimal if outcome.status == "optimal" else SolutionStatus.feasible
    if front.objectives.size:
        results.incumbent_objective = front.objectives[front.selected, 0]
        results.objective_bound = objective_bound(front)
    results.extra_info.message = outcome.message
    results.extra_info.iteration_count = int(front.steps)
    results.extra_info.relaxed = bool(front.relaxed)
    return results
