"""An outcome as the `SolverResults` of Pyomo's legacy interface."""

import math
from typing import Any

from pyomo.common.enums import ObjectiveSense
from pyomo.core import Binary
from pyomo.opt import SolverResults, TerminationCondition

from pyomo_mal.plugin.bounds import objective_bound
from pyomo_mal.solve.outcome import Outcome
from pyomo_mal.solve.run import SOLVER_NAME


class FrontResults(SolverResults):
    """Results whose free text is quoted when written.

    Pyomo writes text into YAML as it is, apart from garbling colons, so a message that names the user's components
    could break the file or send control characters to a terminal.
    """

    def write_yaml(self, **keywords: Any) -> None:
        self._quote_free_text()
        super().write_yaml(**keywords)

    def __str__(self) -> str:
        self._quote_free_text()
        return super().__str__()

    def _quote_free_text(self) -> None:
        # Done at each writing, because pickling rebuilds the fields.
        for section, field in ((self.solver, "Message"), (self.problem, "Name")):
            for record in section:
                dict.__getitem__(record, field).yaml_fix = _quoted


def _quoted(value: Any) -> Any:
    import yaml

    return yaml.safe_dump(value, default_style='"', width=math.inf).strip() if isinstance(value, str) else value


def _is_binary(variable: Any) -> bool:
    return getattr(variable, "_domain", None) is Binary or variable.is_logical_type() or variable.is_binary()


def legacy_results(model: Any, outcome: Outcome) -> FrontResults:
    """Returns the outcome as results. The caller adds the solutions and the time taken."""
    front = outcome.front
    results = FrontResults()
    results.front = front  # on `results.solver` it would be written, and break JSON
    results.alternatives = front.alternatives

    problem = results.problem.add()
    problem.name = model.name or "unknown"
    problem.number_of_objectives = len(outcome.objectives)
    problem.number_of_constraints = len(outcome.constraints)
    problem.number_of_variables = len(outcome.variables)
    discrete = [outcome.variables[k] for k in front.discrete.nonzero()[0].tolist()]
    binaries = sum(map(_is_binary, discrete))
    problem.number_of_binary_variables = binaries
    problem.number_of_integer_variables = len(discrete) - binaries
    problem.number_of_continuous_variables = len(front.discrete) - len(discrete)
    senses = set(front.senses.tolist())
    if len(senses) == 1:
        problem.sense = ObjectiveSense(int(senses.pop()))
    if len(outcome.objectives) == 1 and len(front):
        bounds = objective_bound(front), float(front.objectives[front.selected, 0])
        problem.lower_bound, problem.upper_bound = sorted(bounds)

    solver = results.solver.add()
    solver.name = SOLVER_NAME
    solver.termination_condition = TerminationCondition(outcome.status)
    solver.status = TerminationCondition.to_solver_status(solver.termination_condition)
    solver.message = outcome.message
    solver.iterations = solver.statistics.black_box.number_of_iterations = int(front.steps)
    solver.number_of_points = len(front)
    solver.relaxed = bool(front.relaxed)
    return results
