"""The example's data, as Windows and word processors save it."""

import codecs
import warnings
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
        (DATA.replace("fibre;", "fibre"), f"my.dat, line {line_of('param')}: .*';' may be missing"),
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


SMALL = """
import pyomo.environ as pyo
m = pyo.AbstractModel()
m.I, m.J, m.A = pyo.Set(), pyo.Set(), pyo.Set(dimen=2)
m.near = pyo.Set(m.I)
m.c, m.e, m.d = pyo.Param(m.I, default=0), pyo.Param(m.I, default=0), pyo.Param(default=10)
m.w = pyo.Param(m.I, m.I, default=0, within=pyo.NonNegativeReals)
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.py").write_text(SMALL)

    def build_from(*contents):
        paths = [tmp_path / f"d{k}.dat" for k in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_text("set I := a b;\n" * ("I" not in content and path is paths[0]) + content)
        return build_model(str(tmp_path / "small.py"), list(map(str, paths)))

    return build_from


MISREAD = {
    "space in a number": ("param d :=\n1 500;", "line 3: d takes one value, but is given 1 500"),
    "no value": ("param d := ;", "line 2: d takes one value"),
    "short last row": ("param: c e :=\na 1 4\nb 3;", "line 4: the line has 2 entries, but a row here takes 3"),
    "short first row": ("param: c e :=\na 1\nb 3 2;", "line 3: the line has 2"),
    "short and long row": ("param: c e :=\na 1\nb 3 2 500;", "line 3: the line has 2"),
    "short row of a matrix": ("param w: a b :=\na 1 2\nb 3;", "line 4: the line has 2"),
    "short transposed row": ("param w (tr): a b :=\na 1 2\nb 3;", "line 4: the line has 2"),
    "short row of a slice": ("param w :=\n[a,*] a 1\n[b,*] a;", "line 4: the line has 1 entry"),
    "repeated index": ("param c :=\na 1\na 2;", r"line 4: c\[a\] is 2 here and 1 on line 3"),
    "repeated in quotes": ("param c := a 1\n'a' 2;", "line 3: .* is 2 here and 1 on line 2"),
    "repeated command": ("param d := 1;\nparam d := 2;", "line 3: d is 2 here and 1 on line 2"),
    "repeated column": ("param w: a a :=\na 1 2;", r"line 3: w\[a,a\] is 2"),
    "repeated parameter": ("param: c c :=\na 1 2;", r"line 3: c\[a\] is 2"),
    "repeated in a slice": ("param w := [a,*] b 1\n[*,b] a 2;", r"line 3: w\[a,b\] is 2"),
    "repeated in a table": ("table c(K) : K c :=\na 1\na 2;", r"line 4: c\[a\] is 2 here and 1 on line 3"),
    "short row in a table": ("table c(K) : K c :=\na 1\nb;", "line 4: the line has 1 entry"),
    "repeated set": ("set J := x;\nset J := y;", "line 3: the set J has other members on line 2"),
    "merged members": ("set I := 1.1\n1.10;", "line 2: 1.10 and the 1.1 on line 1 are the same number"),
    "merged codes": ("param: I: c :=\n7 1\n007 1;", "line 3: 007 and the 7"),
    "merged long codes": ("set J := 90071992547409920 90071992547409921;", "line 2: .*same number"),
    "merged tuples": ("set A := (1,a) (01,a);", "line 2: 01,a and the 1,a"),
    "range": ("set J := 1..24;", "line 2: .*not a range"),
    "decimal commas in a set": ("set J := 0,5 1,5;", "line 2: 0,5 holds a comma"),
    "half a tuple": ("set A := a b\nb;", "line 3: the line has 1 entry"),
    "mark in a set's table": ("set A: a b :=\na + x;", r"line 3: x stands where"),
    "apostrophes": ("set J := d'or\nl'eau;", "line 2: a quote opens"),
    "no end": ("param d := 1;\nparam c := a 1", "line 3: .*no end"),
    "syntax": ("param c :=\na 1\nb 2%;", "line 4: "),
    "keyword": ("set J :=\nstart\nend;", "line 4: Syntax error"),
    "missing file": ("include nowhere.dat;", "line 2: there is no file nowhere.dat"),
    "itself": ("include d0.dat;", "line 2: d0.dat would include itself"),
}


@pytest.mark.parametrize("case", MISREAD)
def test_what_pyomo_would_misread_is_refused_with_its_line(case, small):
    content, message = MISREAD[case]
    with pytest.raises(InputError, match=f"d0.dat, {message}"):
        small(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("param c :=\na 1\nb 2kg;", "line 4: 2kg is text"),
        ("param: I: c e :=\n1 5\n2 6\n3 7;", "line 2: the line has 2 entries"),
        ("namespace other { param d := 1; }\nparam d := 2;", "line 2: .*namespace"),
    ],
)
def test_what_is_allowed_but_doubtful_is_pointed_out(content, message, small):
    with pytest.warns(UserWarning, match=f"d0.dat, {message}"):
        small(content)


@pytest.mark.parametrize(
    ("content", "name", "expected"),
    [
        ("set A := (a,b), (b, a);", "A", [("a", "b"), ("b", "a")]),
        ("set A := (a,*) a b (b,*) a;", "A", [("a", "a"), ("a", "b"), ("b", "a")]),
        ("set J := 1,2,3;", "J", [1, 2, 3]),
        ("set J := '1.1' '1.10' \"o'clock; #1\";", "J", ["1.1", "1.10", "o'clock; #1"]),
        ("param c := a 1, b 2;", "c", {"a": 1, "b": 2}),
        ("param c := a 1 a 1.0;", "c", {"a": 1}),
        ("param c := a 1;\nparam c := b 2;", "c", {"a": 1, "b": 2}),
        ("param: c e :=\na 1\n 4\nb . 2;", "c", {"a": 1}),
        ("param w := [*, b] a 1 b 2;", "w", {("a", "b"): 1, ("b", "b"): 2}),
        ("param w default 3 (tr): a b :=\na . 2;", "w", {("b", "a"): 2}),
        ("data;\ntable c(K) : K c := a 1 b 2;\nend;", "c", {"a": 1, "b": 2}),
        ("set near[a] := b;\nset near[b] := a b;", "near", {"a": ["b"], "b": ["a", "b"]}),
    ],
)
def test_valid_forms_give_their_data(content, name, expected, small):
    with warnings.catch_warnings(action="error"):
        component = small(content).component(name)
    if name == "near":
        assert {key: list(members) for key, members in component.items()} == expected
    else:
        assert (list(component) if isinstance(expected, list) else component.extract_values_sparse()) == expected


def test_a_later_file_overrides_an_earlier_one(small):
    assert small("param d := 1;", "param d := 2;").d.value == 2


def test_an_included_file_is_decoded_and_checked_like_any_other(small, tmp_path):
    (tmp_path / "more.dat").write_bytes("param c := a \u22121;\r\nparam d := 1;".encode("utf-16"))
    model = small("include more.dat;\nparam d := 2;")
    assert (model.c["a"], model.d.value) == (-1, 2)
    (tmp_path / "more.dat").write_bytes("\nparam d := 1 500;".encode("utf-8-sig"))
    with pytest.raises(InputError, match="more.dat, line 2: d takes one value"):
        small('include "more.dat";')


@pytest.mark.parametrize("row", ["b a -1", "b z 1"], ids=["outside its domain", "not an index"])
def test_a_value_that_the_model_rejects_has_its_line(row, small):
    with pytest.raises(InputError, match="d0.dat, line 4: "):
        small(f"param w :=\na a 1\n{row};")
