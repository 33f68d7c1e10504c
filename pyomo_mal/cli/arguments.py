"""The command line. Every option of the solver is a flag, and the solver converts and checks its text."""

import argparse
import dataclasses
import difflib
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from pyomo_mal import __version__
from pyomo_mal.cli.exits import InputError
from pyomo_mal.cli.tags import TAGS
from pyomo_mal.options import Options
from pyomo_mal.solve import option_values

OPTIONS = {field.name: field for field in dataclasses.fields(Options) if field.name in option_values.OPTIONS}
SWITCHES = {name for name, field in OPTIONS.items() if isinstance(field.default, bool)}
SWITCH_WORD = re.compile("true|false|yes|no|on|off|1|0", re.IGNORECASE)
TEXT_FORMS = {
    "points": "N|all",
    "callback": "NAME|MODULE:NAME",
    "method": "newton|steepest",
    "weight_solver": "auto|cvxpy|osqp",
    "objectives": "NAME,...",
    "select": "compromise|knee|lexicographic|priced|NAME|NAME=VALUE,...",
    "slack": "X|NAME=X,...",
    "differ_in": "NAME,...",
    "executor": "ADDRESS",
    "checkpoint": "FILE",
    "warmstart": "FILE|true",
}
EXIT_HELP = (
    "Exit codes: 0 solved, 1 no point found or a file not written, 2 bad input, 3 partial front, 4 infeasible, "
    "5 unbounded, 130 interrupted."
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
    """The arguments, with the solver's options that were given gathered in `options`."""
    parser = Parser(prog="pyomo-mal", description="The Pareto front of a Pyomo model with several objectives.")
    parser.add_argument("--version", action="version", version=f"pyomo-mal {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{solve,show}")
    solve = commands.add_parser("solve", help="Compute a model's front.", epilog=EXIT_HELP)
    show = commands.add_parser("show", help="Print or convert a front written by --save.")
    _declare_solve(solve)
    _declare_show(show)

    arguments, rest = parser.parse_known_args(_normalised(words))
    command = solve if arguments.command == "solve" else show
    for word in rest:
        if word.startswith("-") or command is show:
            _refuse(word, command)
        arguments.data.append(word)  # a data file that came after a flag
    arguments.options = {name: value for name, value in vars(arguments).items() if name in OPTIONS}
    return arguments


def _refuse(word: str, command: Parser) -> NoReturn:
    nearest = difflib.get_close_matches(word.partition("=")[0], command.flags, n=1, cutoff=0.7)
    command.error(f"Unknown argument {word}" + (f" (did you mean {nearest[0]}?)" if nearest else ""))


def _declare_solve(parser: Parser) -> None:
    parser.usage = "%(prog)s MODEL.py [DATA.dat ...] [flags]"
    parser.add_argument("model", metavar="MODEL.py", help="Defines a model, or a function pyomo_create_model.")
    parser.add_argument("data", metavar="DATA.dat", nargs="*", default=[], help="The data of an AbstractModel.")
    parser.add_flags(
        "input",
        {
            "model_name": {"metavar": "NAME", "help": "The model to take from a file that defines several."},
            "encoding": {"metavar": "NAME", "help": "The data's code page, such as cp1252."},
        },
    )
    parser.add_flags(
        "output",
        _output_flags()
        | {
            "save": {"metavar": "FILE", "help": "The whole front, for 'show', --warmstart and Front.read."},
            "logfile": {"metavar": "FILE", "help": "The iteration log."},
        },
    )
    parser.add_flags("tags of the objectives", {name: _tag_flag(name) for name in TAGS})
    parser.add_flags("solver options", {name: _option_flag(name) for name in OPTIONS})


def _declare_show(parser: Parser) -> None:
    parser.usage = "%(prog)s FILE [flags]"
    parser.add_argument("file", metavar="FILE", help="Written by --save or Front.save.")
    point = {"metavar": "I", "type": int, "help": "Select this point, and print all its variables."}
    parser.add_flags("output", _output_flags() | {"point": point, "price": _tag_flag("price")})


def _tag_flag(name: str) -> dict[str, Any]:
    return {"metavar": "NAME=VALUE,...", "help": TAGS[name].description}


def _output_flags() -> dict[str, dict[str, Any]]:
    return {
        "csv": {"metavar": "FILE", "help": "Objectives and variables, one row for each point."},
        "alternatives_csv": {"metavar": "FILE", "help": "The same, for each near-optimal alternative."},
        "plot": {"metavar": "FILE", "help": "A picture: .png, .svg, .pdf and others."},
        "report": {"metavar": "FILE", "help": "A web page that works offline."},
        "region": {"action": "store_true", "help": "In both, shade where the true front of two objectives must lie."},
        "json": {"action": "store_true", "help": "Print the result as JSON, and all else to stderr."},
    }


def _option_flag(name: str) -> dict[str, Any]:
    default = OPTIONS[name].default
    meaning = option_values.OPTIONS[name].description.replace("%", "%%")
    if default is not None and default is not False:
        meaning += f" Default: {default:g}." if isinstance(default, float) else f" Default: {default}."
    if name in SWITCHES:
        return {"default": argparse.SUPPRESS, "metavar": "false" if default else "true", "help": meaning, "nargs": "?"}
    metavar = TEXT_FORMS.get(name, "X" if "float" in str(OPTIONS[name].type) else "N")
    return {"default": argparse.SUPPRESS, "metavar": metavar, "help": meaning}


def _normalised(words: Sequence[str]) -> list[str]:
    """The words as argparse must see them to accept --snake_case, `--tee model.py` and `--flag -1e12`."""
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
