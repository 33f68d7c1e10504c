"""The example's data, as Windows and word processors save it."""

import codecs
from pathlib import Path

import pytest

from pyomo_mal.cli.exits import InputError
from pyomo_mal.cli.models import build_model

MODEL = Path(__file__).parents[2] / "models" / "blend.py"
DATA = MODEL.with_suffix(".dat").read_text(encoding="utf-8")


@pytest.fixture
def build(tmp_path):
    def build_from(content, encoding=None):
        (tmp_path / "my.dat").write_bytes(content if isinstance(content, bytes) else content.encode())
        return build_model(str(MODEL), [str(tmp_path / "my.dat")], encoding=encoding)

    return build_from


def line_of(word):
    return DATA[: DATA.index(word)].count("\n") + 1


SAVED_FORMS = {
    "plain": DATA,
    "mark": DATA.encode("utf-8-sig"),
    "crlf": DATA.replace("\n", "\r\n"),
    "cr": DATA.replace("\n", "\r"),
    "utf-16": DATA.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + DATA.encode("utf-16-be"),
    "utf-16 unmarked": DATA.encode("utf-16-le"),
    "utf-16 big-endian unmarked": DATA.encode("utf-16-be"),
    "utf-32": DATA.encode("utf-32"),
    "code page in a comment": DATA.encode("cp1252"),
    "no-break spaces": DATA.replace(" ", "\xa0"),
    "end-of-file mark": DATA + "\x1a",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_form_gives_the_same_data(form, build):
    model = build(SAVED_FORMS[form])
    assert (len(model.INGREDIENTS), model.price["peas"], model.content["maize", "fat"]) == (7, 340, 3.8)
    assert model.most["fibre"] == 6


def test_a_code_page_in_a_name_must_be_named(build):
    content = DATA.replace("maize", '"maïs #1"').encode("cp1252")
    with pytest.raises(InputError, match=f"line {line_of('maize')} .*--encoding"):
        build(content)
    assert build(content, "cp1252").price["maïs #1"] == 195
    with pytest.raises(InputError, match="no encoding 'ansi-ish'"):
        build(content, "ansi-ish")


def test_a_typographic_minus_is_a_minus(build):
    assert build(DATA.replace("195", "\u2212195")).price["maize"] == -195


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DATA.replace("3.8", "3,8"), f"line {line_of('3.8')}: 3,8 holds a comma"),
        (DATA.replace("1250", "1,250"), "1,250 holds a comma"),
        (DATA.replace("maize", "maïs"), "maïs.*quotes"),
        (DATA.replace("fibre;", "fibre"), f"my.dat: Syntax error.*line {line_of('param')}"),
        (DATA + "param prize := 3;", "gives prize, which the model does not declare"),
        (DATA.replace("0.6", "60"), "my.dat.*largest_share"),
        (DATA[: DATA.index("param content")], r"blend.py, line \d+ with the data of .*my.dat"),
        (DATA.encode("utf-16")[:-1], "not text in utf-16"),
        (DATA.replace("peas", "pe\0as"), f"line {line_of('peas')}: Pyomo cannot read"),
        ("# to do", "holds no"),
    ],
    ids=[
        "decimal comma",
        "thousands",
        "accent",
        "semicolon",
        "misspelt",
        "domain",
        "missing",
        "cut short",
        "nul",
        "empty",
    ],
)
def test_a_mistake_is_named(content, message, build, caplog):
    with pytest.raises(InputError, match=message):
        build(content)
    assert not caplog.records


def test_a_set_that_the_model_lacks_is_pointed_out(build):
    with pytest.warns(UserWarning, match="gives SILOS, which"):
        build(DATA + "set SILOS := a b;")


def test_several_files_add_up(tmp_path):
    cut = DATA.index("param content")
    paths = [tmp_path / "first.dat", tmp_path / "second.txt"]
    for path, part in zip(paths, (DATA[:cut], DATA[cut:]), strict=True):
        path.write_text(part, encoding="utf-8")
    model = build_model(str(MODEL), list(map(str, paths)))
    assert (model.price["peas"], model.least["fat"]) == (340, 2.2)


def test_an_abstract_model_asks_for_its_data():
    with pytest.raises(InputError, match="give its data"):
        build_model(str(MODEL), [])
