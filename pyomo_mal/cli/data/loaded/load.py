"""What a `load` command asks for: `load FILE [option=value ...] : [SET=][index, ...] [param=]column ...;`."""

from dataclasses import dataclass
from pathlib import Path

from pyomo_mal.cli.data.commands import Command, Word

_FORM = "Write it as in: load prices.csv : I=[name] price most=limit;"
_OPTIONS = ("range", "format", "using", "driver", "query", "table", "user", "password", "database")


@dataclass(frozen=True)
class Load:
    command: Command
    file: str
    options: dict[str, str]
    index_set: Word | None
    index_columns: list[str]
    targets: list[tuple[Word, str]]  # each component, and its column

    @property
    def kind(self) -> str:
        return (self.options.get("using") or Path(self.file).suffix[1:]).lower()


def read_load(command: Command) -> Load:
    file, words = file_named(command.head)
    texts = [word.text for word in words]
    if ":" not in texts[:-1]:
        raise command.fault(None, f"this load command names nothing to load. {_FORM}")
    colon = texts.index(":")
    options = {}
    for name, setting in _pairs(command, words[:colon]):
        if name.text not in _OPTIONS or name is setting:
            raise command.fault(name, f"{name.text} is no option of load. Put a file name that has spaces in quotes.")
        options[name.text] = str(setting.value)
    pairs, index_set, index_columns = _pairs(command, words[colon + 1 :]), None, []
    if pairs[0][1].text[0] == "[":
        name, columns = pairs.pop(0)
        index_set = None if name is columns else name
        index_columns = [str(part.value) for part in columns.parts]
    if not pairs:
        raise command.fault(None, f"this load command names no parameter. A set alone is: load {file} : NAME;")
    return Load(command, file, options, index_set, index_columns, [(name, str(column.value)) for name, column in pairs])


def file_named(words: list[Word]) -> tuple[str, list[Word]]:
    """Gives the file name with which the words begin, and the other words."""
    texts = [word.text for word in words]
    if len(texts) > 2 and len(texts[0]) == 1 and texts[1] == ":" and texts[2][0] in "/\\":  # a drive letter
        return "".join(texts[:3]), words[3:]
    if not words:
        return "", []
    return words[0].value if isinstance(words[0].value, str) else texts[0], words[1:]


def _pairs(command: Command, words: list[Word]) -> list[tuple[Word, Word]]:
    """Pairs names with settings: `a=b` gives (a, b), and `a` alone (a, a)."""
    pairs, words = [], [word for word in words if word.text != ","]
    while words:
        length = 3 if len(words) > 2 and words[1].text == "=" else 1
        if words[0].text in ("=", ":"):
            raise command.fault(words[0], f"this load command has a stray '{words[0].text}'. {_FORM}")
        pairs.append((words[0], words[length - 1]))
        words = words[length:]
    return pairs
