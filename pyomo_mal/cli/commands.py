"""`pyomo-mal solve` and `pyomo-mal show`."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pyomo_mal.cli import outputs
from pyomo_mal.cli.arguments import flag_for, parse
from pyomo_mal.cli.console import plain_warnings, say, stdout_to_stderr, tell
from pyomo_mal.cli.exits import Exit, InputError, describe, exit_for
from pyomo_mal.cli.models import callback_in, read_file
from pyomo_mal.cli.tags import apply_tags, implied_selection, read_tags
from pyomo_mal.front.front import Front
from pyomo_mal.front.text import printable, proof, title
from pyomo_mal.plugin.frameworks import options_of
from pyomo_mal.progress import open_monitor
from pyomo_mal.solve.request import read_request

_NO_ALTERNATIVES = "--alternatives-csv has nothing to write unless the solve is given --alternatives N."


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
    brief = verdict.replace(f" {proof(front)}", "") if proof(front) else verdict  # the table and the report state it
    notes = [] if status == "optimal" else [brief]
    written = _write_files(front, arguments, f"{title(front)} of {Path(arguments.model).name}", notes)
    if arguments.json:
        say(outputs.as_json(front, status=status, message=message))
    elif len(front):
        say(outputs.summary(front) + "\n")
    if status != "optimal":
        tell(verdict)
    elif not arguments.json:
        say(printable(brief))
    return exit_for(status, len(front)) if written or not len(front) else Exit.FAILED


def show(arguments: Namespace) -> Exit:
    outputs.check_paths(arguments, [arguments.file])
    front = Front.read(arguments.file)
    if arguments.alternatives_csv is not None and front.alternatives is None:
        raise InputError(_NO_ALTERNATIVES)
    if prices := read_tags(arguments).get("price"):
        if arguments.point is not None:
            raise InputError("--point and --price each select a point. Give one of them.")
        arguments.point = front.priced(prices)
    if arguments.point is not None:
        if not 0 <= arguments.point < len(front):
            raise InputError(f"There is no point {arguments.point}: the front has {len(front)}, numbered from 0.")
        front.selected = arguments.point
    written = _write_files(front, arguments, f"{title(front)} in {Path(arguments.file).name}", [])
    say(outputs.as_json(front) if arguments.json else outputs.summary(front, arguments.point is not None))
    return Exit.SOLVED if written else Exit.FAILED


def _run_solver(arguments: Namespace) -> Any:
    from pyomo.environ import SolverFactory

    # A bad option is refused before a long build of the model.
    tables = read_tags(arguments)
    options = implied_selection(tables) | arguments.options
    own_callback = options.pop("callback") if options.get("callback", "").isidentifier() else None
    read_request(options)
    model, module, named = read_file(arguments.model, arguments.data, arguments.model_name, arguments.encoding)
    outputs.check_paths(arguments, named)
    apply_tags(model, tables)
    if own_callback is not None:
        options["callback"] = callback_in(module, arguments.model, own_callback)
    merged = read_request(options_of(model), options).options
    if arguments.alternatives_csv is not None and not merged.wants_alternatives:
        raise InputError(_NO_ALTERNATIVES)
    with open_monitor(merged.tee, arguments.logfile, bar=True) as monitor:
        return SolverFactory("mal").solve(model, options=options, _monitor=monitor)


def _write_files(front: Front, arguments: Namespace, heading: str, notes: list[str]) -> bool:
    """Write each file asked for, even after another has failed, and return whether all were written."""
    paths = outputs.given_paths(arguments, outputs.RESULT_FILES)
    if paths and not len(front):
        tell(f"The front is empty, so nothing was written to {', '.join(paths.values())}.")
        return False
    writers = outputs.writers(front, heading, notes, arguments.region)
    complete = True
    for flag, path in paths.items():
        try:
            writers[flag](path)
        except OSError as error:
            tell(f"pyomo-mal: {flag_for(flag)} {path} was not written: {error.strerror or error}.")
            complete = False
        else:
            tell(f"Wrote {path}")
    return complete
