"""AMPL-style data files, however an editor saved them.

Pyomo's parser takes a file in the locale's encoding and stops at a byte-order mark, so it is given a clean copy.
"""

import codecs
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

from pyomo_mal.cli.exits import InputError, describe
from pyomo_mal.errors import listing

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
OTHER_FORMATS = {".csv", ".json", ".py", ".tab", ".xls", ".xlsx", ".xml", ".yaml", ".yml"}
QUOTED = r""""[^"]*"|'[^']*'"""
COMMENT_OR_QUOTED = re.compile(rf"(?P<comment>#[^\n]*|/\*.*?\*/)|{QUOTED}", re.DOTALL)
TYPOGRAPHY_OR_QUOTED = re.compile(rf"{QUOTED}|(?P<minus>\u2212)|(?P<space>[^\S\n]|[\ufeff\u200b\x1a])")
QUOTED_OR_BRACKETED = re.compile(rf"{QUOTED}|\[[^\]]*\]|\([^)]*\)")
PARAMETER_VALUES = re.compile(r"\b(?:param|table)\b[^;]*")
NUMBER_WITH_COMMA = re.compile(r"(?<![\w.,])\d[\d.]*(?:,\d[\d.]*)+")
UNDECODED = re.compile("[\udc80-\udcff]")
STRAY = re.compile(r"\S*[^\n -~]\S*")


def load_data(portal: Any, model: Any, path: str, encoding: str | None) -> None:
    """Add the file's sets and parameters to a DataPortal."""
    from pyomo.dataportal import parse_datacmds

    if Path(path).suffix.lower() in OTHER_FORMATS:
        raise InputError(
            f"{path} is not an AMPL-style .dat file. Name it in a 'load' command of one, or read it in the model."
        )
    text = read_data(path, encoding)
    parse_datacmds.dat_lexer = None  # an old lexer goes on counting lines from the file before
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "data.dat")
        try:
            copy.write_text(text)  # in the default encoding, as Pyomo opens it
        except UnicodeEncodeError as error:
            raise InputError(
                f"{_place(path, text, error.start)}: Pyomo cannot read {text[error.start]!r} in this system's "
                "encoding. Set the environment variable PYTHONUTF8=1."
            ) from None
        earlier = _names_in(portal)
        try:
            portal.load(filename=str(copy), model=model)
        except Exception as error:
            if isinstance(error, AttributeError) and error.obj is model:
                raise InputError(_undeclared(path, [str(error.name)])) from None
            raise InputError(f"{path}: {describe(error).replace(str(copy), path)}") from None
    # Pyomo drops a misspelt set in silence. It is no error, since one file may serve several models.
    if unknown := sorted(name for name in _names_in(portal) - earlier if model.component(name) is None):
        warnings.warn(_undeclared(path, unknown), stacklevel=1)


def _names_in(portal: Any) -> set[str]:
    return set(portal.data()) if None in portal.namespaces() else set()


def _undeclared(path: str, names: list[str]) -> str:
    return f"{path} gives {listing(names)}, which the model does not declare. Check the spelling."


def read_data(path: str, encoding: str | None = None) -> str:
    """The file's commands without comments, on their original lines."""
    text = re.sub(r"\r+\n|\r", "\n", _decode(Path(path).expanduser().read_bytes(), path, encoding))
    text = COMMENT_OR_QUOTED.sub(lambda found: _blanked(found) if found["comment"] else found[0], text)
    text = TYPOGRAPHY_OR_QUOTED.sub(lambda found: "-" if found["minus"] else " " if found["space"] else found[0], text)
    if not text.strip():
        raise InputError(f"{path} holds no 'set' or 'param' command. Check that it was saved.")
    _refuse_doubtful(text, path)
    return text + "\n"


def _decode(content: bytes, path: str, encoding: str | None) -> str:
    encoding = next((name for mark, name in MARKS.items() if content.startswith(mark)), encoding)
    if encoding is None and content.count(0) > len(content) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    if encoding is None:
        # A legacy code page does no harm in comments, so undecodable bytes are judged once those are gone.
        return content.decode("utf-8", "surrogateescape")
    try:
        return content.decode(encoding)
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Examples are cp1252, cp1250 and shift_jis.") from None
    except UnicodeError as error:
        raise InputError(f"{path} is not text in {encoding} ({error}). Save it as UTF-8.") from None


def _refuse_doubtful(text: str, path: str) -> None:
    if found := UNDECODED.search(text):
        raise InputError(
            f"{_place(path, text, found.start())} is not UTF-8, and its code page cannot be told from the file. "
            "Save it as UTF-8, or name the code page, as in --encoding cp1252."
        )
    if found := STRAY.search(re.sub(QUOTED, _blanked, text)):
        raise InputError(
            f"{_place(path, text, found.start())}: Pyomo cannot read {found[0][:40]!r}. "
            'Put a name with such characters in straight quotes ("..."), and write numbers in plain digits.'
        )
    for statement in PARAMETER_VALUES.finditer(QUOTED_OR_BRACKETED.sub(_blanked, text)):
        if found := NUMBER_WITH_COMMA.search(statement[0]):
            raise InputError(
                f"{_place(path, text, statement.start() + found.start())}: {found[0]} holds a comma. "
                "Write numbers with a decimal point and no thousands separator, and set them apart with spaces."
            )


def _blanked(found: re.Match[str]) -> str:
    """Spaces in place of the match, so that what follows keeps its line and column."""
    return re.sub(r"[^\n]", " ", found[0])


def _place(path: str, text: str, position: int) -> str:
    line = text.count("\n", 0, position) + 1
    return f"{path}, line {line}"
