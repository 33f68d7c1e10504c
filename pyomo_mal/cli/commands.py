"""`pyomo-mal solve` and `pyomo-mal show`."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pyomo_mal.cli import outputs
from pyomo_mal.cli.arguments import parse
from pyomo_mal.cli.console import plain_warnings, say, stdout_to_stderr, tell
from pyomo_mal.cli.exits import Exit, InputError, describe, exit_for
from pyomo_mal.cli.models import build_model
from pyomo_mal.front.front import Front
from pyomo_mal.front.text import printable
from pyomo_mal.progress import open_monitor
from pyomo_mal.solve.request import read_request


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    try:
        arguments = parse(sys.argv[1:] if words is None else words)
        with plain_warnings():
            return int(solve(arguments) if arguments.command == "solve" else show(arguments))
    except (ValueError, OSError) as error:
        tell(f"pyomo-mal: {describe(error)}")
        return int(Exit.BAD_INPUT)
    except KeyboardInterrupt:
        tell("pyomo-mal: interrupted.")
        return int(Exit.INTERRUPTED)


def solve(arguments: Namespace) -> Exit:
    outputs.check_paths(arguments, [arguments.model, *arguments.data])
    with stdout_to_stderr() if arguments.json else nullcontext():
        results = _run_solver(arguments)
    front, status, message = results.front, results.solver.termination_condition.name, str(results.solver.message)
    verdict = f"{status}: {message}"
    notes = [] if status == "optimal" else [verdict]
    written = _write_files(front, arguments, f"Pareto front of {Path(arguments.model).name}", notes)
    if arguments.json:
        say(outputs.as_json(front, status=status, message=message))
    elif len(front):
        say(outputs.summary(front) + "\n")
    if status != "optimal":
        tell(verdict)
    elif not arguments.json:
        say(printable(verdict))
    return exit_for(status, len(front)) if written or not len(front) else Exit.FAILED


def show(arguments: Namespace) -> Exit:
    outputs.check_paths(arguments, [arguments.file])
    front = Front.read(arguments.file)
    if arguments.point is not None:
        if not 0 <= arguments.point < len(front):
            raise InputError(f"There is no point {arguments.point}: the front has {len(front)}, numbered from 0.")
        front.selected = arguments.point
    written = _write_files(front, arguments, f"Pareto front in {Path(arguments.file).name}", [])
    say(outputs.as_json(front) if arguments.json else outputs.summary(front, arguments.point is not None))
    return Exit.SOLVED if written else Exit.FAILED


def _run_solver(arguments: Namespace) -> Any:
    from pyomo.environ import SolverFactory

    tee = read_request(arguments.options).options.tee  # refuses a bad option before a long build of the model
    model = build_model(arguments.model, arguments.data, arguments.model_name, arguments.encoding)
    with open_monitor(tee, arguments.logfile, bar=True) as monitor:
        return SolverFactory("mal").solve(model, options=arguments.options, _monitor=monitor)


def _write_files(front: Front, arguments: Namespace, title: str, notes: list[str]) -> bool:
    """Write each file asked for, even after another has failed, and return whether all were written."""
    paths = outputs.given_paths(arguments, outputs.RESULT_FILES)
    if paths and not len(front):
        tell(f"The front is empty, so nothing was written to {', '.join(paths.values())}.")
        return False
    writers = outputs.writers(front, title, notes)
    complete = True
    for flag, path in paths.items():
        try:
            writers[flag](path)
        except OSError as error:
            tell(f"pyomo-mal: --{flag} {path} was not written: {error.strerror or error}.")
            complete = False
        else:
            tell(f"Wrote {path}")
    return complete
