"""Tags of the objectives that are given as flags, so that one model file serves many prices."""

from argparse import Namespace
from typing import Any, NamedTuple

from pyomo_mal.cli.exits import InputError
from pyomo_mal.modeling.declarations import tag
from pyomo_mal.modeling.objectives import choose_objectives
from pyomo_mal.solve.option_text import table_in

Tables = dict[str, dict[str, float]]  # {tag: {objective: value}}


class Tag(NamedTuple):
    rule: str  # the value of `select` that reads it
    description: str


TAGS = {
    "price": Tag("priced", "Prices per unit of the objectives. Selects the best point under them."),
    "priority": Tag("lexicographic", "Ranks of the objectives, higher first. Selects by them."),
    "allowance": Tag("lexicographic", "Shares of their best values that objectives may lose for lower priorities."),
}


def read_tags(arguments: Namespace) -> Tables:
    return {name: _table(name, text) for name in TAGS if (text := getattr(arguments, name, None)) is not None}


def _table(flag: str, text: str) -> dict[str, float]:
    try:
        table = {name: float(value) for name, value in (table_in(text.strip()) or {}).items()}
    except (TypeError, ValueError):
        table = {}
    if not table:
        raise InputError(f"--{flag} takes objectives with numbers, as in --{flag} cost=1,co2=0.5, not {text!r}.")
    return table


def implied_selection(tables: Tables) -> dict[str, Any]:
    """The first tag's rule. Without it the flag would change nothing."""
    return {"select": TAGS[next(iter(tables))].rule} if tables else {}


def apply_tags(model: Any, tables: Tables) -> None:
    for flag, table in tables.items():
        for name, value in table.items():
            try:
                for goal in choose_objectives(model, (name,)):
                    tag(goal.component, **{flag: value})
            except ValueError as error:
                raise InputError(f"--{flag}: {str(error).removeprefix('objectives: ')}") from None
