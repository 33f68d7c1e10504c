"""Tables and JSON files that a .dat file loads, as people save them."""

import json
import math
import warnings
from pathlib import Path
from pprint import pformat

import pytest
from openpyxl import Workbook
from openpyxl.workbook.defined_name import DefinedName

from pyomo_mal.cli import main
from pyomo_mal.cli.exits import InputError
from pyomo_mal.cli.models import build_model

MODEL = """
import pyomo.environ as pyo
model = m = pyo.AbstractModel()
m.I, m.J, m.A, m.T = pyo.Set(), pyo.Set(), pyo.Set(dimen=2), pyo.RangeSet(2)
m.near = pyo.Set(m.I)
m.price, m.most = pyo.Param(m.I, within=pyo.Reals), pyo.Param(m.I, default=1)
m.w, m.need, m.budget = pyo.Param(m.I, m.I, default=0), pyo.Param(m.T, default=0), pyo.Param(default=0)
m.via = pyo.Param(m.J)
m.x = pyo.Var(m.I)
"""
GOAL = """
m.caps = pyo.Constraint(m.I, rule=lambda m, i: (0, m.x[i], m.most[i]))
m.whole = pyo.Constraint(rule=lambda m: sum(m.x.values()) == 1)
m.cost = pyo.Objective(rule=lambda m: sum(m.price[i] * m.x[i] for i in m.I))
"""
TABLE, COLUMNS = "I,price,most\nmaize,1250,0.5\npeas,300,1\n", ": I=[I] price most"
CLEAN = {"I": ["maize", "peas"], "price": {"maize": 1250, "peas": 300}, "most": {"maize": 0.5, "peas": 1}}
JSON = json.dumps(CLEAN, indent=1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)


def loaded(content, name="t.csv", rest=COLUMNS, before="", encoding=None):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    Path("data.dat").write_text(f"{before}load {name} {rest};\n")
    return data_of(build_model("model.py", ["data.dat"], encoding=encoding))


def data_of(m):
    data = {name: list(m.component(name)) for name in "IJA"} | {"near": {i: list(s) for i, s in m.near.items()}}
    data |= {name: m.component(name).extract_values_sparse() for name in ("price", "most", "w", "need", "via")}
    return {name: given for name, given in (data | {"budget": m.budget.value}).items() if given}


SAVED_FORMS = {
    "plain": TABLE,
    "mark and crlf": TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": TABLE.replace(",", "\t").encode("utf-16"),
    "empty rows": TABLE.replace("\npeas", "\n\npeas") + ",,\n\n",
    "semicolons": TABLE.replace(",", ";").replace(".", ","),
    "semicolons and groups": TABLE.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "declared separator": "sep=|\n" + TABLE.replace(",", "|"),
    "title": "Prices, in EUR,\n,,\n" + TABLE,
    "title in a code page": "Preise für 2024\n".encode("cp1252") + TABLE.encode(),
    "quotes": '"I","price","most"\n"maize","1,250","0.5"\n"peas" ,"300","1"',
    "quoted decimal comma": TABLE.replace("0.5", '"0,5"'),
    "spaces": TABLE.replace(",", " , ").replace("1250", "1\xa0250"),
    "currency": TABLE.replace("1250", "$1250").replace("300", "$300"),
    "other columns": ',Most,note,I,PRICE,\n0,0.5,"two\nlines",maize,1250,\n1,1,,peas,300,\n',
    "two files joined": TABLE + "# the second file\n" + TABLE,
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_csv_from_a_spreadsheet_gives_the_clean_data(form):
    with warnings.catch_warnings(action="error"):
        assert loaded(SAVED_FORMS[form]) == CLEAN


def test_a_tab_file_may_have_spaces_between_its_cells_or_within_them():
    assert loaded("\ufeffI  price\tmost\n maize 1250 0,5 \n\npeas\t\t300 1", "t.tab") == CLEAN
    with pytest.warns(UserWarning, match="t.tab, line 2: a value of price is left out, and it has no default"):
        spaced = loaded("I\tprice\tmost\nsweet corn\t\t2\n", "t.tab")
    assert spaced == {"I": ["sweet corn"], "most": {"sweet corn": 2}}


def test_cells_that_are_no_plain_numbers():
    with pytest.warns(UserWarning, match="line 5: total is taken for a member"):
        data = loaded("I,price,most\n(a),\u22121,inf\no'clock,.,\n0.5,1.250,1\ntotal,2,2")
    assert data["I"] == ["(a)", "o'clock", 0.5, "total"] and data["price"] == {"(a)": -1, 0.5: 1.25, "total": 2}
    assert data["most"]["(a)"] == math.inf
    assert loaded("I;price;most\n0,5;1;1\n1;1;1")["I"] == [0.5, 1]
    assert loaded(TABLE.replace("maize", "maïs").encode("cp1252"), encoding="cp1252")["I"][0] == "maïs"


DOUBTFUL = {
    "decimal comma": (TABLE.replace("0.5", "0,5"), "line 2: the line has 4 cells, but the heading on line 1 has 3"),
    "decimal comma before an empty cell": ("I,price,most\na,1,\nb,0,5,\n", "line 3: the line has 4 cells"),
    "short row": (TABLE + "oats,3\n", "line 4: the line has 2 cells"),
    "repeated row": (TABLE + "maize,1,0.5\n", r"line 4: price\[maize\] is 1 here and 1250 on line 2"),
    "merged names": ("I,price,most\n1.1,1,1\n1.10,1,1", "line 3: 1.10 and the 1.1 on line 2 are the same number"),
    "comma of either kind": ('I,price,most\na,"1,250",1', "line 2: 1,250 may mean 1.25 or 1250"),
    "point of either kind": ("I;price;most\na;1.250;1", "line 2: 1.250 may mean 1.25 or 1250"),
    "two decimal marks": ("I;price;most\na;0,5;1\nb;0.5;1", "line 3: 0.5 has another decimal mark"),
    "two currencies": ("I,price,most\na,$1,1\nb,€2,1", "line 3: €2 has another currency"),
    "total": (TABLE + "Total,1550.4,\n", "line 4: 1550.4 is the total"),
    "note": (TABLE + "Source: a survey,,\n", "line 4: Source: a survey has no values"),
    "no name": (TABLE + ",5,1\n", "line 4: a name of the index is missing"),
    "no column": ("Prices\n" + TABLE.replace("most", "limit"), "line 2: no column is headed most.*I, price, limit"),
    "two columns": ("I,price,most,price\na,1,1,2", "line 1: two columns are headed price"),
    "no rows": ("I,price,most\n", "line 1: no row follows"),
    "open quote": (TABLE.replace("peas", '"peas'), "line 3: a quote does not close"),
    "code page": (TABLE.replace("peas", "maïs").encode("cp1252"), "line 3 is not UTF-8.*--encoding"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_a_doubtful_csv_is_refused_with_its_line(case):
    content, message = DOUBTFUL[case]
    with pytest.raises(InputError, match=f"t.csv, {message}"):
        loaded(content)


def test_text_for_a_number_has_its_line():
    with pytest.warns(UserWarning, match="t.csv, line 2: 50% is text"):
        loaded("I,price,most\na,1,50%")
    with pytest.warns(UserWarning, match="among the numbers"), pytest.raises(InputError, match="t.csv, line 3: "):
        loaded(TABLE.replace("300", "n/a"))


@pytest.mark.parametrize(
    "rest, message",
    [
        ("", "names nothing to load"),
        (": I=[I] prize", "gives prize, which the model does not declare"),
        (": I=[I] w=price", "w has 2 indices, but this load gives it 1"),
        (": price", "price has 1 index, but this load gives it 0"),
        ("format=list : I", "no format list"),
        ("sheet=1 : I", "sheet is no option"),
    ],
)
def test_a_mistake_in_the_command_is_named(rest, message):
    with pytest.raises(InputError, match=f"data.dat, line 1: .*{message}"):
        loaded(TABLE, rest=rest)


@pytest.mark.parametrize(
    "name, content, rest",
    [
        ("t.csv", "name,a,b\nb,1,2.0\na,-3,1e3\n", ": [name] price=b most=a"),
        ("t.csv", "from,to,w\na,b,1\nb,a,.\n", ": A=[from,to] w"),
        ("t.csv", "from,to,w\na,b,1\n", ": J=[from,to] via=w"),
        ("t.csv", "J\nx\ny;z\n", ": J"),
        ("t.csv", "members\nx\n007\n2.5\n", ": J"),
        ("t.tab", "from to\na b\nb 1\n", "format=set : A"),
        ("t.tab", "A x y\na + -\nb - +\n", "format=set_array : A"),
        ("t.tab", "w a b\na 1 2\nb 3 4\n", "format=array : w"),
        ("t.txt", "w,a,b\na,1,2\nb,3,4\n", "using=csv format=transposed_array : w"),
        ("t.tab", "12.5\n", ": budget"),
        ("t.tab", "budget\n12.5\n", ": budget"),
        ("t.json", '{"J": ["7", "x"], "A": [["a", 1]], "budget": 2, "near": {"a": ["b"]}, "most": {"a": 3}}', ": J"),
        ("t.json", '{"w": [{"index": ["a", "b"], "value": 2}], "need": [{"index": 1, "value": 4}]}', ": w"),
        ("t.yaml", "budget: 3\n", ": budget"),
    ],
)
def test_a_clean_file_gives_what_pyomo_gives(name, content, rest):
    ours, namespace = loaded(content, name, rest, before="set I := a b; param most := b 9;\n"), {}
    exec(MODEL, namespace)
    theirs = data_of(namespace["model"].create_instance("data.dat"))
    assert pformat(ours) == pformat(theirs)  # which tells 2 from 2.0


def test_a_title_is_not_taken_for_a_member_or_a_heading():
    assert loaded("My sites\nJ\nx\ny", rest=": J") == {"J": ["x", "y"]}
    matrix = loaded("Distances;;\n;a;b\na;;2,5", rest="format=array : w", before="set I := a b;")
    assert matrix["w"] == {("a", "b"): 2.5}
    matrix = loaded("w;a\na;0,5\nb;1,5", rest="format=array : w", before="set I := a b;")
    assert matrix["w"] == {("a", "a"): 0.5, ("b", "a"): 1.5}
    with pytest.warns(UserWarning, match="line 1: .*and sites for a member"):
        loaded("My sites\n\nsites\nx\ny", rest=": J")
    with pytest.warns(UserWarning, match="line 1: this line looks like a member"):
        loaded("1\n2\n3", rest=": J")


def test_a_single_value():
    assert loaded("0,6", rest=": budget") == {"budget": 0.6}
    with pytest.raises(InputError, match="line 1: budget takes one value"):
        loaded("1 500", "t.tab", ": budget")


def test_json_as_people_save_it():
    assert loaded(JSON.replace("\n", "\r\n").encode("utf-16"), "t.json") == CLEAN
    content = (
        '{"price": {"0.5": 1}, "most": {"2": null}, "I": [0.5, 2], "need": {"1": 7}, "w": {"2": {"0.5": 3}}, "J": []}'
    )
    assert loaded(content, "t.json") == {"I": [0.5, 2], "price": {0.5: 1}, "need": {1: 7}, "w": {(2, 0.5): 3}}
    assert loaded('{"I": ["e\u0301"], "most": {"\xe9": 2}}', "t.json")["most"] == {"e\u0301": 2}
    with pytest.warns(UserWarning, match="t.json, line 1: it gives Budget, which"):
        loaded('{"Budget": 3}', "t.json")


@pytest.mark.parametrize(
    "content, message",
    [
        (JSON.replace("300", '300,\n"maize": 1'), r'line 9: price\["maize"\] is 1 here and 1250 on line 7'),
        (JSON.replace('"most"', '"price"'), "line 10: price is given a second time"),
        (JSON.replace("0.5", "0,5"), "line 11: this is not JSON"),
        (JSON.replace("0.5", "NaN"), "line 11: most is given NaN"),
        ('{"I": ["1.1",\n"1.10"]}', "line 2: .*same number"),
        ('{"I": ["a"], "price": [5]}', "line 1: price takes a list of"),
        ('[{"I": "a", "price": 5}]', "line 1: Pyomo takes an object"),
    ],
)
def test_doubtful_json_is_refused_with_its_line(content, message):
    with pytest.raises(InputError, match=f"t.json, {message}"):
        loaded(content, "t.json")


def test_a_workbook():
    book = Workbook()
    book.active.title = "My prices"
    for row in (["Prices"], [], [None, "I", "price", "most"], [None, "maize", 1250, 0.5], [None, "peas", "300", 1]):
        book.active.append(row)
    book.save("t.xlsx")
    assert loaded(None, "t.xlsx") == CLEAN
    book.create_sheet("sums").append(["=1+1"])
    book.defined_names["prices"] = DefinedName("prices", attr_text="'My prices'!$B$3:$D$5")
    book.save("t.xlsx")
    for area in ("prices", '"My prices"', '"My prices!B3:D5"'):
        assert loaded(None, "t.xlsx", f"range={area} {COLUMNS}") == CLEAN
    for area, message in {"": "several sheets.*prices, My prices, sums", "range=abc": "no range abc"}.items():
        with pytest.raises(InputError, match=message):
            loaded(None, "t.xlsx", f"{area} {COLUMNS}")
    with pytest.raises(InputError, match="line 1: the formula in A1 was saved without its value"):
        loaded(None, "t.xlsx", "range=sums : budget")


@pytest.mark.parametrize("name", ["t.xls", "t.ods", "t.xlsx"])
def test_a_workbook_that_cannot_be_read_has_a_way_out(name):
    with pytest.raises(InputError, match=f"(?s){name}.* as .*xlsx"):
        loaded(b"\xd0\xcf\x11\xe0", name)


def test_a_file_is_found_beside_the_one_that_loads_it():
    Path("case").mkdir()
    Path("case/data.dat").write_text(f"load t.csv {COLUMNS};")
    with pytest.raises(InputError, match="line 1: there is no file t.csv to load"):
        build_model("model.py", ["case/data.dat"])
    Path("case/t.csv").write_text(TABLE)
    assert data_of(build_model("model.py", ["case/data.dat"])) == CLEAN


@pytest.mark.parametrize("flag", ["--csv", "--logfile", "--checkpoint"])
@pytest.mark.parametrize("name", ["t.csv", "more.dat", "t.yaml", "unused.csv"])
def test_an_output_does_not_overwrite_data_that_a_dat_file_names(name, flag, capsys):
    files = {
        "data.dat": "include more.dat; load t.yaml : budget; namespace other { load unused.csv : J; }",
        "more.dat": f"load t.csv {COLUMNS};",
        "t.csv": TABLE,
        "t.yaml": "budget: 1",
        "unused.csv": "J\nx",
    }
    for file, text in files.items():
        Path(file).write_text(text)
    assert main(["solve", "model.py", "data.dat", flag, f"./{name}"]) == 2
    assert Path(name).read_text() == files[name] and "would overwrite the input" in capsys.readouterr().err


def test_the_command_solves_a_csv_saved_by_excel(capsys):
    Path("model.py").write_text(MODEL + GOAL)
    loaded(SAVED_FORMS["semicolons"].encode("utf-8-sig"))
    assert main(["solve", "model.py", "data.dat", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objectives"] == [[pytest.approx(300)]]
