"""The command line. Every option of the solver is a flag, and the solver converts and checks its text."""

import argparse
import dataclasses
import difflib
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from pyomo_mal import __version__
from pyomo_mal.cli.exits import InputError
from pyomo_mal.options import Options
from pyomo_mal.solve.option_values import OPTIONS, TAG_RULES
from pyomo_mal.solve.request import converted

FIELDS = {field.name: field for field in dataclasses.fields(Options) if field.name in OPTIONS}
SWITCHES = {name for name, field in FIELDS.items() if isinstance(field.default, bool)}
CUMULATIVE = {*TAG_RULES, "mip_options", "record"}  # a flag that is repeated adds to these, and replaces any other
SWITCH_WORD = re.compile("true|false|yes|no|on|off|1|0", re.IGNORECASE)
TEXT_FORMS = {
    "points": "N|all",
    "proof": "auto|true|false",
    "timelimit": "SECONDS",
    "callback": "NAME|MODULE:NAME",
    "method": "newton|steepest",
    "weight_solver": "auto|cvxpy|osqp",
    "objectives": "NAME,...",
    "select": "compromise|knee|lexicographic|priced|NAME|NAME=VALUE,...",
    "slack": "X|NAME=X,...",
    "differ_in": "NAME,...",
    "record": "NAME,...",
    "mip_solver": "auto|highs|scip|gurobi|cplex|xpress",
    **dict.fromkeys([*TAG_RULES, "mip_options"], "NAME=VALUE,..."),
    "executor": "ADDRESS",
    "checkpoint": "FILE",
    "warmstart": "FILE|true",
}
# The groups of `solve --help`, with what a newcomer needs first. An option that is in none goes under "other options".
MAIN_GROUPS = {
    "the front": ("points", "objectives", "gap", "proof", "timelimit", "relax_integers", "front"),
    "choosing a point (NAME is an objective)": ("select", *TAG_RULES),
    "near-optimal alternatives": ("alternatives", "slack", "differ_in"),
}
FURTHER_GROUPS = {
    "running": ("tee", "checkpoint", "warmstart", "workers", "executor", "callback", "load_solutions"),
    "accuracy and libraries": (
        "tol",
        "feasibility_tol",
        "max_iterations",
        "starts",
        "seed",
        "mip_solver",
        "mip_options",
    ),
    "the paper's method and parameters (rarely needed)": (
        *("method", "weight_solver", "sufficient_decrease", "step_shrink", "search_memory", "feasibility_progress"),
        *("penalty_growth", "initial_penalty", "max_penalty", "equality_multiplier_min", "equality_multiplier_max"),
        *("inequality_multiplier_max", "initial_tolerance"),
    ),
}
SOLVE_HELP = """\
Computes the Pareto front of a Pyomo model: the solutions in which no objective
can improve unless another gets worse. Prints the front and one selected point.
No flag is required.

examples:
  pyomo-mal solve model.py data.dat --points 30 --report front.html
  pyomo-mal solve model.py --timelimit 600 --save front.mal --csv front.csv
  pyomo-mal solve model.py --price cost=1,emissions=0.08 --no-front --json
"""
EXIT_HELP = (
    "Exit codes: 0 solved, 1 no point found or a file not written, 2 bad input,\n"
    "3 partial front, 4 infeasible, 5 unbounded, 130 interrupted."
)


class Parser(argparse.ArgumentParser):
    """Raises one message where argparse would print the long usage and exit."""

    def __init__(self, **settings: Any) -> None:
        self.flags: list[str] = []
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def add_flags(self, title: str, flags: dict[str, dict[str, Any]]) -> None:
        group = self.add_argument_group(title)
        for name, settings in flags.items():
            self.flags.append(flag_for(name))
            group.add_argument(flag_for(name), **settings)


def flag_for(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Gives the arguments, with the solver's options that were given gathered in `options`."""
    parser = Parser(prog="pyomo-mal", description="The Pareto front of a Pyomo model with several objectives.")
    parser.add_argument("--version", action="version", version=f"pyomo-mal {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{solve,show}")
    solve = commands.add_parser("solve", help="Compute a model's front.")
    show = commands.add_parser("show", help="Print, convert or compare fronts written by --save.")
    _declare_solve(solve)
    _declare_show(show)

    arguments, rest = parser.parse_known_args(_normalised(words))
    command = solve if arguments.command == "solve" else show
    files = arguments.data if command is solve else arguments.files
    for word in rest:
        if word.startswith("-"):
            _refuse(word.partition("=")[0], command)  # without its value, which may be the secret of a licence
        files.append(word)  # one that came after a flag
    given = {name: value for name, value in vars(arguments).items() if name in OPTIONS}
    arguments.options = {name: _joined(name, value) if name in CUMULATIVE else value for name, value in given.items()}
    return arguments


def _joined(name: str, texts: list[str]) -> Any:
    """Gives one setting for all the times that a flag was given."""
    if len(texts) == 1 or name == "record":
        return ",".join(texts)
    return {key: value for text in texts for key, value in converted(name, OPTIONS[name].convert, text).items()}


def _refuse(word: str, command: Parser) -> NoReturn:
    nearest = difflib.get_close_matches(word, command.flags, n=1, cutoff=0.7)
    command.error(f"Unknown argument {word}" + (f" (did you mean {nearest[0]}?)" if nearest else ""))


def _declare_solve(parser: Parser) -> None:
    parser.usage = "%(prog)s MODEL.py [DATA.dat ...] [flags]"
    parser.description = SOLVE_HELP
    parser.epilog = EXIT_HELP
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("model", metavar="MODEL.py", help="Defines a model, or a function pyomo_create_model.")
    parser.add_argument("data", metavar="DATA.dat", nargs="*", default=[], help="The data of an AbstractModel.")
    ungrouped = {name: _option_flag(name) for name in OPTIONS}

    def add_groups(groups: dict[str, tuple[str, ...]]) -> None:
        for title, names in groups.items():
            flags = {name: ungrouped.pop(name) for name in names}
            if "front" in flags:
                flags["no_front"] = _no_front_flag()
            parser.add_flags(title, flags)

    add_groups(MAIN_GROUPS)
    logfile = {"metavar": "FILE", "help": "The iteration log."}
    parser.add_flags("output", _output_flags() | {"record": ungrouped.pop("record"), "logfile": logfile})
    parser.add_flags("input", _input_flags())
    add_groups(FURTHER_GROUPS)
    parser.add_flags("other options", ungrouped)


def _no_front_flag() -> dict[str, Any]:
    meaning = "Solve for the selected point alone."
    return {"dest": "front", "action": "store_const", "const": "false", "default": argparse.SUPPRESS, "help": meaning}


def _input_flags() -> dict[str, dict[str, Any]]:
    return {
        "model_name": {"metavar": "NAME", "help": "The model to take from a file that defines several."},
        "encoding": {"metavar": "NAME", "help": "The data's code page, such as cp1252."},
    }


def _declare_show(parser: Parser) -> None:
    parser.usage = "%(prog)s FILE [FILE ...] [flags]"
    parser.add_argument("files", metavar="FILE", nargs="+", help="Written by --save. Several are compared.")
    parser.add_flags(
        "points",
        {
            "merge": {"action": "store_true", "help": "Join fronts of one model into one, and do not compare them."},
            "limit": _option_flag("limit") | {"help": "Keep the points that are at least this good."},
            "price": _option_flag("price"),
            "point": {"metavar": "I", "type": int, "help": "Select this point, and print all its variables."},
        },
    )
    parser.add_flags("output", _output_flags())


def _output_flags() -> dict[str, dict[str, Any]]:
    return {
        "csv": {"metavar": "FILE", "help": "Objectives and variables, one row for each point."},
        "alternatives_csv": {"metavar": "FILE", "help": "The same, for each near-optimal alternative."},
        "excel": {"metavar": "FILE", "help": "A workbook, with a sheet for the objectives and one for each component."},
        "save": {"metavar": "FILE", "help": "The whole front, for 'show', --warmstart and Front.read."},
        "plot": {"metavar": "FILE", "help": "A picture: .png, .svg, .pdf and others."},
        "report": {"metavar": "FILE", "help": "A web page that works offline."},
        "region": {"action": "store_true", "help": "In the plot and the report, shade where the true front lies."},
        "json": {"action": "store_true", "help": "Print the result as JSON, and all else to stderr."},
    }


def _option_flag(name: str) -> dict[str, Any]:
    default = FIELDS[name].default if name in FIELDS else None
    meaning = OPTIONS[name].description.replace("%", "%%")
    if default is not None and default is not False:
        meaning += f" Default: {default:g}." if isinstance(default, float) else f" Default: {default}."
    if name in SWITCHES:
        return {"default": argparse.SUPPRESS, "metavar": "false" if default else "true", "help": meaning, "nargs": "?"}
    metavar = TEXT_FORMS.get(name) or ("X" if "float" in str(FIELDS[name].type) else "N")
    action = "append" if name in CUMULATIVE else "store"
    return {"default": argparse.SUPPRESS, "metavar": metavar, "help": meaning, "action": action}


def _normalised(words: Sequence[str]) -> list[str]:
    """Rewrites the words so that argparse accepts --snake_case, `--tee model.py` and `--flag -1e12`."""
    result: list[str] = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if word.startswith("--"):
            name, equals, _ = word[2:].replace("-", "_").partition("=")
            if name in SWITCHES and not equals and not SWITCH_WORD.fullmatch(following):
                result.append(f"{flag_for(name)}=true")
            else:
                result.append(flag_for(name) + word[2 + len(name) :])
        elif re.match(r"-(\.?\d|inf)", word) and result and re.fullmatch(r"--[\w-]+", result[-1]):
            result[-1] += f"={word}"
        else:
            result.append(word)
    return result
