"""The command's entry, and `pyomo-mal solve`."""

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
from pyomo_mal.cli.models import callback_in, read_file
from pyomo_mal.cli.showing import show
from pyomo_mal.front.text import printable, proof, title
from pyomo_mal.plugin.frameworks import options_of
from pyomo_mal.progress import open_monitor
from pyomo_mal.solve.option_values import TAG_RULES
from pyomo_mal.solve.request import read_request


def main(words: Sequence[str] | None = None) -> int:
    """Runs the command, and gives its exit code."""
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
    """Solves the model, writes the files that are asked for, and prints the result."""
    outputs.check_paths(arguments, [arguments.model, *arguments.data])
    with stdout_to_stderr() if arguments.json else nullcontext():
        results = _run_solver(arguments)
    front = results.front
    status = results.solver.termination_condition.name
    message = str(results.solver.message)
    verdict = f"{status}: {message}"
    brief = verdict.replace(f" {proof(front)}", "") if proof(front) else verdict  # the table and the report state it
    notes = [] if status == "optimal" else [brief]
    written = outputs.write_front(front, arguments, f"{title(front)} of {Path(arguments.model).name}", notes)
    if arguments.json:
        say(outputs.as_json(front, status=status, message=message))
    elif len(front):
        say(outputs.summary(front) + "\n")
    if status != "optimal":
        tell(verdict)
    elif not arguments.json:
        say(printable(brief))
    if len(front) and not written:
        return Exit.FAILED
    return exit_for(status, len(front))


def _run_solver(arguments: Namespace) -> Any:
    from pyomo.environ import SolverFactory

    # A bad option is refused before a long build of the model.
    options = dict(arguments.options)
    own_callback = options.pop("callback") if options.get("callback", "").isidentifier() else None
    asked = read_request(options).options
    if any(TAG_RULES[name] for name in asked.tags):  # the rule that a flag implies overrides the model's own
        options.setdefault("select", asked.select)
    model, module, named = read_file(arguments.model, arguments.data, arguments.model_name, arguments.encoding)
    outputs.check_paths(arguments, named)
    if own_callback is not None:
        options["callback"] = callback_in(module, arguments.model, own_callback)
    merged = read_request(options_of(model), options).options
    if arguments.alternatives_csv is not None and not merged.wants_alternatives:
        raise InputError(outputs.NO_ALTERNATIVES)
    with open_monitor(merged.tee, arguments.logfile, bar=True) as monitor:
        return SolverFactory("mal").solve(model, options=options, _monitor=monitor)
