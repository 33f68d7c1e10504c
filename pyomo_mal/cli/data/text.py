"""The text of a data file, however an editor saved it."""

import codecs
import re
import unicodedata

from pyomo_mal.cli.exits import InputError
from pyomo_mal.front.paths import expanded

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
QUOTED = r""""[^"]*"|'[^']*'"""
COMMENT_OR_QUOTED = re.compile(rf"(?P<comment>#[^\n]*|/\*.*?\*/)|{QUOTED}", re.DOTALL)
TYPOGRAPHY_OR_QUOTED = re.compile(rf"{QUOTED}|(?P<minus>\u2212)|(?P<space>[^\S\n]|[\ufeff\u200b\x1a])")
UNDECODED = re.compile("[\udc80-\udcff]")
STRAY = re.compile(r"\S*[^\n -~]\S*")
INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
_ODD_SPACE = re.compile(r"[^\S\x00-\x7f]")


def with_plain_spaces(name: str) -> str:
    return name if name.isascii() else _ODD_SPACE.sub(" ", INVISIBLE.sub("", name))


def normalised(name: str) -> str:
    """Gives one spelling for all names that look the same. A Mac writes an accent as a character of its own."""
    return unicodedata.normalize("NFC", with_plain_spaces(name))


def read_text(path: str, encoding: str | None) -> str:
    """Gives the text with plain line ends. Bytes that cannot be decoded are left for `refuse_undecoded`."""
    return re.sub(r"\r+\n|\r", "\n", _decode(expanded(path).read_bytes(), path, encoding))


def read_data(path: str, encoding: str | None = None) -> str:
    """Gives a .dat file's commands without comments, on their original lines."""
    text = read_text(path, encoding)
    text = COMMENT_OR_QUOTED.sub(lambda found: _blanked(found) if found["comment"] else found[0], text)
    text = TYPOGRAPHY_OR_QUOTED.sub(_plain_character, text)
    if not text.strip():
        raise InputError(f"{path} holds no 'set' or 'param' command. Check that it was saved.")
    _refuse_doubtful(text, path)
    return text + "\n"


def _plain_character(found: re.Match[str]) -> str:
    if found["minus"]:
        return "-"
    return " " if found["space"] else found[0]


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


def refuse_undecoded(text: str, path: str, first_line: int = 1) -> None:
    if found := UNDECODED.search(text):
        raise InputError(
            f"{_place(path, text, found.start(), first_line)} is not UTF-8, and its code page cannot be told from "
            "the file. Save it as UTF-8, or name the code page, as in --encoding cp1252."
        )


def _refuse_doubtful(text: str, path: str) -> None:
    refuse_undecoded(text, path)
    if found := STRAY.search(re.sub(QUOTED, _blanked, text)):
        raise InputError(
            f"{_place(path, text, found.start())}: Pyomo cannot read {found[0][:40]!r}. "
            'Put a name with such characters in straight quotes ("..."), and write numbers in plain digits.'
        )
    for found in re.finditer(rf"{QUOTED}|[\"']", text):
        if len(found[0]) == 1 or "\n" in found[0]:
            raise InputError(
                f"{_place(path, text, found.start())}: a quote opens and does not close on that line. "
                "Put a name with an apostrophe in double quotes, and write numbers in plain digits."
            )


def _blanked(found: re.Match[str]) -> str:
    """Gives spaces in place of the match, so that what follows keeps its line and column."""
    return re.sub(r"[^\n]", " ", found[0])


def _place(path: str, text: str, position: int, first_line: int = 1) -> str:
    line = text.count("\n", 0, position) + first_line
    return f"{path}, line {line}"
