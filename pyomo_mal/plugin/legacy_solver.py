"""The solver behind `pyomo.environ.SolverFactory("mal")` and `pyomo solve --solver=mal`."""

import logging
import os
import time
from collections.abc import Collection, Mapping
from contextlib import nullcontext
from typing import Any

from pyomo.core import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, SolverResults

from pyomo_mal.front.paths import identity
from pyomo_mal.monitor import Monitor
from pyomo_mal.plugin.frameworks import options_of, remember_front
from pyomo_mal.plugin.legacy_results import legacy_results
from pyomo_mal.plugin.points import LinkedFront, import_suffixes
from pyomo_mal.plugin.solutions import named_solution, offer_points, solutions_of
from pyomo_mal.solve.memory import Memory
from pyomo_mal.solve.option_values import OPTIONS, path_to_write, switch
from pyomo_mal.solve.outcome import Outcome
from pyomo_mal.solve.request import check_names, converted, read_request
from pyomo_mal.solve.run import SOLVER_NAME, run, version

logger = logging.getLogger("pyomo_mal")

# These steer the files through which other solvers are called. Scripts pass them to every solver.
_IGNORED = ("keepfiles", "symbolic_solver_labels", "file_determinism", "io_options", "solver_io", "solnfile")
_IGNORED_AT_CREATION = ("executable", "validate", "solver_io", "type")
_PYOMO_KEYWORDS = ("logfile", "report_timing", "suffixes", *_IGNORED)
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2")
_SUFFIXES = ("dual", "rc")


class LegacyMalSolver(OptSolver):
    """The solver that `pyomo.environ.SolverFactory("mal")` returns.

    Use one solver object for repeated solves of a model: it reuses what has not changed.

    Attributes:
        options: Options for every solve by this object, as in `solver.options["points"] = 50`.
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type=SOLVER_NAME, **{key: keywords.pop(key) for key in ("name", "doc") if key in keywords})
        # Checked by solve(), because the factory would turn an error here into "solver not available".
        self.set_options(keywords.pop("options", None) or {})
        self.set_options({key: given for key, given in keywords.items() if key not in _IGNORED_AT_CREATION})
        self._capabilities.update(dict.fromkeys(_CAPABILITIES, True))
        self._memory = Memory()

    def _get_version(self) -> tuple[int, ...]:
        return (*version(), 0, 0, 0)[:4]

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | str | None = None,
        options_string: str | None = None,
        _monitor: Monitor | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Computes the Pareto front of a model, and writes one of its points into the model's variables.

        Every active objective counts. A keyword overrides `options_string`, which overrides `options`, then the
        solver's own `options`, and last those that `set_options` keeps on the model.

        Example:
            A front of 50 points, and then only the cheapest solution within a limit::

                solver = pyo.SolverFactory("mal")
                front = solver.solve(model, points=50).front
                solver.solve(model, front=False, select="cost", limit={"co2": 50})

        Args:
            model: A concrete Pyomo model or block.
            options: Options as a dictionary.
            options_string: Options as text, such as `"points=50 timelimit=60"`.
            **keywords: Options as keywords. The most common are `points` (the size of the front, 100 by default),
                `select` (the point to write into the model, the compromise by default), `front=False` (solve for that
                point alone), `limit` (the worst acceptable values of objectives), `gap` (stop once the front is proven
                to this accuracy), `timelimit` (in seconds), `tee=True` (print a log) and `load_solutions=False` (leave
                the model as it is).

        Returns:
            Pyomo's `SolverResults`. `results.front` is the `Front`, which is empty if no point was found, and
                `results.alternatives` holds the `Alternatives` if any were asked for.
                `results.solver.termination_condition` says how the solve ended, and `results.solver.message` explains
                it. After a time limit or Ctrl-C, the front holds the points found so far.

        Raises:
            ModelError: If the solver cannot take the model.
            ValueError: If an option is unknown or has a bad value, or asks for a proof that cannot be had.
        """
        started = time.monotonic()
        given = options_of(model) | self._gather(options, options_string, keywords)
        pyomo_keywords = {name: given.pop(name) for name in _PYOMO_KEYWORDS if name in given}
        request = read_request(given)
        logfile = _logfile(pyomo_keywords["logfile"], given) if pyomo_keywords.get("logfile") else None
        report_timing = converted("report_timing", switch, pyomo_keywords.get("report_timing") or False)
        suffixes = _wanted_suffixes(pyomo_keywords.get("suffixes") or ())

        from pyomo_mal.progress import open_monitor

        with open_monitor(request.options.tee, logfile) if _monitor is None else nullcontext(_monitor) as monitor:
            outcome = run(model, request, monitor, started, self._memory)
        solved = time.monotonic()

        remember_front(model, outcome.front)
        results = legacy_results(model, outcome)
        if len(outcome.front) and request.options.load_solutions:
            # To Pyomo, select=None means: keep the solutions in the model, but load none.
            loads_none = "select" in keywords and keywords["select"] is None
            _load(model, outcome, None if loads_none else outcome.front.selected)
        # Pyomo's own solvers leave a kernel block's solution in the results even after loading it.
        if len(outcome.front) and (isinstance(model, IBlock) or not request.options.load_solutions):
            wanted_suffixes = {*suffixes, *import_suffixes(model)}
            _put_into_results(results, model, outcome, wanted_suffixes, request.options.load_solutions)
        if request.options.load_solutions and _monitor is None:
            _warn_of_shortfall(outcome, request.index)

        record = results.solver(0)
        record.time = record.wallclock_time = time.monotonic() - started
        if report_timing:
            print(f"      {solved - started:6.2f} seconds required for solver")
            print(f"      {time.monotonic() - solved:6.2f} seconds required for postsolve")
        return results

    def _gather(self, options: Any, options_string: str | None, keywords: dict[str, Any]) -> dict[str, Any]:
        """Merges the options from all sources but the model, and checks their names."""
        given: dict[str, Any] = {}
        for source in (self.options, options, options_string):
            if isinstance(source, str):
                source = self._options_string_to_dict(source)
            if source is not None and not isinstance(source, Mapping):
                raise ValueError(f"options must be a dictionary such as {{'points': 50}}, not {source!r}.")
            given.update(source.items() if source else ())
        check_names([*given, *keywords], [*OPTIONS, *_PYOMO_KEYWORDS])
        # The pyomo command passes timelimit=None beside whatever the user has set.
        return given | {name: setting for name, setting in keywords.items() if setting is not None}


def _logfile(setting: Any, options: dict[str, Any]) -> str:
    """Returns the path of the log. Raises ValueError if the log would overwrite a checkpoint or a warm start."""
    path = converted("logfile", path_to_write, setting)
    for name in ("checkpoint", "warmstart"):
        other = options.get(name)
        if isinstance(other, str | os.PathLike) and identity(other) == identity(path):
            raise ValueError(f"The option logfile names the same file as {name}, and would overwrite it.")
    return path


def _wanted_suffixes(names: Any) -> list[str]:
    names = names.split(",") if isinstance(names, str) else list(names)
    if unknown := [name for name in names if name not in (*_SUFFIXES, ".*")]:
        logger.warning("The solver %s gives the suffixes dual and rc only, not %s.", SOLVER_NAME, unknown)
    return [name for name in _SUFFIXES if name in names or ".*" in names]


def _load(model: Any, outcome: Outcome, index: int | None) -> None:
    """Keeps the front in `model.solutions` where that is possible, and loads the point `index` unless it is None."""
    points = LinkedFront.of(outcome)
    solutions = None if isinstance(model, IBlock) else solutions_of(model)
    if solutions is not None:
        solutions.hold(points, index)
    elif index is not None:
        points.write(index, import_suffixes(model))


class _LocalSymbols(SymbolMap):
    """A symbol map whose copies are empty, so that loaded results are pickled without their kernel block."""

    def __reduce__(self) -> tuple[Any, ...]:
        return SymbolMap, ()


def _put_into_results(
    results: SolverResults, model: Any, outcome: Outcome, suffixes: Collection[str], is_loaded: bool
) -> None:
    """Leaves the points in `results.solution`, for `load_from` or a kernel block's `load_solution`."""
    front = outcome.front
    assert front.selected is not None
    if not isinstance(model, IBlock):
        offer_points(results, front, front.selected, suffixes, outcome.status != "optimal")
        solutions_of(model)  # so that a later `load_from` loads the selected point
        return
    solution = named_solution(front, front.selected, suffixes, outcome.status != "optimal")
    symbols = _LocalSymbols() if is_loaded else SymbolMap()
    symbols.addSymbols(zip(outcome.objectives, front.objective_names, strict=True))
    symbols.addSymbols(zip(outcome.variables, front.variable_names, strict=True))
    symbols.addSymbols(zip(outcome.constraints, front.constraint_names, strict=True))
    vars(solution)["symbol_map"] = symbols  # as a field it would be written, and break JSON
    results.solution.insert(solution)


def _warn_of_shortfall(outcome: Outcome, index: int | None) -> None:
    """Logs a warning unless the solve is optimal and has the point that was asked for.

    A script that never looks at the status would otherwise go on with old values, or with another point.
    """
    from pyomo_mal.front.text import printable

    count = len(outcome.front)
    if outcome.status != "optimal" or (index is not None and not -count <= index < count):
        logger.warning("The solver %s ended with %s. %s", SOLVER_NAME, outcome.status, printable(outcome.message))
