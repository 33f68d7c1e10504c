"""The solver behind `pyomo.contrib.solver`'s factory, Pyomo's newer interface."""

import datetime
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core.staleflag import StaleFlagManager

from pyomo_mal.monitor import Monitor
from pyomo_mal.options import Options
from pyomo_mal.plugin.contrib_results import contrib_results
from pyomo_mal.plugin.frameworks import options_of, remember_front
from pyomo_mal.solve.memory import Memory
from pyomo_mal.solve.option_values import OPTIONS, TAG_RULES
from pyomo_mal.solve.request import Request, check_names, read_request
from pyomo_mal.solve.run import run, version

# Options that SolverConfig already declares, under its name for them.
_INHERITED = {"timelimit": "time_limit", "tee": "tee", "load_solutions": "load_solutions"}
_OWN_OPTIONS = [name for name in OPTIONS if name not in _INHERITED]


class MalConfig(SolverConfig):
    """Pyomo's common options, and this solver's."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        for name in _OWN_OPTIONS:
            convert, description = OPTIONS[name]
            self.declare(name, ConfigValue(getattr(Options, name, None), convert, description))


class MalSolver(SolverBase):
    """The solver that the `SolverFactory("mal")` of `pyomo.contrib.solver`, Pyomo's newer interface, returns.

    Attributes:
        config: Options for every solve by this object, as in `solver.config.points = 50`.
    """

    CONFIG = MalConfig()

    def __init__(self, **keywords: Any) -> None:
        keywords = _in_config_names(keywords)
        check_names(keywords, ["name", *self.CONFIG])
        super().__init__(**keywords)
        self._memory = Memory()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return version()

    def solve(self, model: Any, **keywords: Any) -> Results:
        """Computes the Pareto front of a model, and writes one of its points into the model's variables.

        Args:
            model: A concrete Pyomo model or block.
            **keywords: The same options as in the legacy interface, and Pyomo's common ones such as `time_limit`. They
                override `solver_options`, which overrides `config`, and last those that `set_options` keeps on the
                model.

        Returns:
            Pyomo's `Results`. `results.front` is the `Front`, `results.alternatives` holds the `Alternatives` if any
                were asked for, and `results.extra_info.message` explains how the solve ended.

        Raises:
            ModelError: If the solver cannot take the model.
            ValueError: If an option is unknown or has a bad value, or asks for a proof that cannot be had.
            NoOptimalSolutionError: If the solve does not end as optimal, unless
                `raise_exception_on_nonoptimal_result=False`. The error's `results` holds the partial front.
            NoFeasibleSolutionError: If there is no point to load, unless `load_solutions=False`.
        """
        started = time.monotonic()
        timestamp = datetime.datetime.now(datetime.UTC)
        config, request = self._configure(options_of(model), keywords)
        log: list[str] = []
        with _timed(config.timer):
            outcome = run(model, request, _recording_monitor(log, config.tee), started, self._memory)

        remember_front(model, outcome.front)
        results = contrib_results(model, outcome)
        results.solver_name = self.name
        results.solver_version = self.version()
        results.solver_config = config
        results.solver_log = "\n".join(log)
        results.timing_info.start_timestamp = timestamp
        results.timing_info.wall_time = time.monotonic() - started

        if outcome.status != "optimal" and config.raise_exception_on_nonoptimal_result:
            raise _error_with_results(results, NoOptimalSolutionError, "raise_exception_on_nonoptimal_result")
        if config.load_solutions and not len(outcome.front):
            raise _error_with_results(results, NoFeasibleSolutionError, "load_solutions")
        if config.load_solutions:
            results.solution_loader.load_solution()
        elif len(outcome.front):
            StaleFlagManager.mark_all_as_stale()
        return results

    def _configure(self, kept_on_model: dict[str, Any], keywords: dict[str, Any]) -> tuple[MalConfig, Request]:
        """Merges the options from all their sources, and returns them both as Pyomo's config and as our request."""
        sources = (
            self.config.solver_options.value(),
            keywords.pop("solver_options", None),
            keywords.pop("options", None),
        )
        set_in_config = {entry.name().rpartition(".")[2] for entry in self.config.user_values()}
        given = {
            name: setting for name, setting in _in_config_names(kept_on_model).items() if name not in set_in_config
        }
        for source in (*sources, keywords):
            if source is not None and not isinstance(source, Mapping):
                raise ValueError(f"solver_options must be a dictionary such as {{'points': 50}}, not {source!r}.")
            given |= _in_config_names(source or {})
        check_names(given, self.CONFIG)

        # A default is not passed on: beside `gap`, a `points` that nobody set would count as a ceiling.
        request = read_request(
            {name: self.config[name] for name in _OWN_OPTIONS if name in set_in_config},
            {name: given[name] for name in _OWN_OPTIONS if name in given},
            {"timelimit": given.get("time_limit", self.config.time_limit)},
        )
        return self._config_of(request, given), request

    def _config_of(self, request: Request, given: dict[str, Any]) -> MalConfig:
        """Returns a copy of `self.config` with the given options, in the converted form that the request holds."""
        converted = vars(request.options) | dict.fromkeys(TAG_RULES) | request.options.tags
        given = given | {name: converted[name] for name in _OWN_OPTIONS if given.get(name) is not None}
        if "points" in given and request.options.all_points:
            given["points"] = "all"
        if request.index is not None:
            given["select"] = request.index
        if isinstance(given.get("tee"), str):
            given["tee"] = read_request({"tee": given["tee"]}).options.tee
        return self.config(value=given | {"time_limit": request.options.timelimit})


def _in_config_names(options: Mapping[str, Any]) -> dict[str, Any]:
    return {_INHERITED.get(name, name): setting for name, setting in options.items()}


@contextmanager
def _timed(timer: Any) -> Iterator[None]:
    if timer is not None:
        timer.start("solve")
    try:
        yield
    finally:
        if timer is not None:
            timer.stop("solve")


def _recording_monitor(log: list[str], streams: list[Any]) -> Monitor:
    """Returns a monitor that appends the lines of the iteration log to `log`, and writes them to the streams."""
    from pyomo_mal.progress import Broadcast, IterationLog, write_line

    def write(line: str) -> None:
        log.append(line)
        for stream in streams:
            write_line(stream, line)

    iteration_log = IterationLog(write)
    iteration_log.wants_steps = bool(streams)  # their figures cost time, so only for someone who is watching
    return Broadcast([iteration_log])


def _error_with_results(results: Results, error_type: Any, switch: str) -> Exception:
    """Returns an error that holds the results, so that a partial front is not lost. `switch` names its option."""
    from pyomo_mal.front.text import printable

    error = error_type()  # before Pyomo 6.10 it takes no message
    error.args = (
        f"The solve ended with {results.termination_condition.name}. {printable(results.extra_info.message)} "
        f"The results are in this error's `results`; pass {switch}=False to have them returned.",
    )
    error.results = results
    return error
