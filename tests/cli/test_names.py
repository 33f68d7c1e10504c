"""Names, totals and YAML in the files that a .dat file loads."""

import datetime
import json
import unicodedata
import uuid
from pathlib import Path

import pytest
import yaml
from openpyxl import Workbook

from pyomo_mal.cli.exits import InputError
from pyomo_mal.cli.models import build_model

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MODEL = """
m.I = Set()
m.p, m.q, m.w = Param(m.I), Param(m.I, default=0), Param(m.I, m.I, default=0)
m.near, m.J, m.part = Set(m.I), Set(), Set(within=m.I)
m.next = Param(m.I, within=m.I)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def built(data, files=None, model=MODEL):
    name = f"model_{uuid.uuid4().hex}.py"
    model = "import datetime\nfrom pyomo.environ import *\nm = AbstractModel()\n" + model
    for file, text in {name: model, "data.dat": data, **(files or {})}.items():
        Path(file).write_text(text, encoding="utf-8")
    return build_model(name, ["data.dat"])


def values(param):
    return dict(param.extract_values_sparse())


def save_workbook(*rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save("t.xlsx")


def every_place(kind, name):
    """A .dat file's commands and the files, which give this name in every place that the format has."""
    document = {"p": {name: 3}, "w": [{"index": [name, name], "value": 4}], "next": {name: name}, "part": [name]}
    if kind in ("json", "yaml"):
        dump = json.dumps if kind == "json" else yaml.safe_dump
        return f"load t.{kind} : p;", {f"t.{kind}": dump(document | {"near": {name: [name]}})}
    if kind == "dat":
        commands = "param p := @ 3; param w := @ @ 4; param next := @ @; set part := @;"
        return commands.replace("@", f'"{name}"'), {}
    commands = f"load t.{kind} : [part] p next; load t.{kind} : [part,next] w; load u.csv : part;"
    save_workbook(["part", "next", "p", "w"], [name, name, 3, 4])
    return commands, {"t.csv": f"part,next,p,w\n{name},{name},3,4", "u.csv": f"part\n{name}"}


SPELLINGS = [
    (102, "102"),
    ("102", "102"),
    ("007", "007"),
    ("true", "true"),
    ("Zürich", unicodedata.normalize("NFD", "Zürich")),
    (unicodedata.normalize("NFD", "Zürich"), "Zürich"),
    ("New York", "New\xa0York"),
    ("2024-03-01", "2024-03-01 00:00:00"),
    (datetime.date(2024, 3, 1), "2024-03-01"),
]


@pytest.mark.parametrize("kind", ["dat", "csv", "xlsx", "json", "yaml"])
@pytest.mark.parametrize("member, name", SPELLINGS)
def test_a_name_matches_its_set_in_every_format_and_place(kind, member, name):
    m = built(*every_place(kind, name), MODEL.replace("m.I = Set()", f"m.I = Set(initialize=[{member!r}, 'b'])"))
    assert (values(m.p), values(m.w)) == ({member: 3}, {(member, member): 4})
    assert values(m.next) == {member: member} and list(m.part) == [member]
    assert kind not in ("json", "yaml") or list(m.near[member]) == [member]


def test_the_set_may_come_later_or_from_a_rule():
    model = "m.I, m.J = Set(), Set(); m.K = Set(initialize=lambda m: [f'{j:03}' for j in m.J])\n"
    model += "m.p, m.q = Param(m.I | m.J), Param(m.K, RangeSet(2))"
    files = {"t.json": '{"p": {"1.10": 1, "1.1": 2, "7": 3}, "q": {"007": {"2": 4}}}'}
    m = built("load t.json : p; set I := '1.1' '1.10'; set J := 7; param p := 7 5;", files, model)
    assert values(m.p) == {"1.10": 1, "1.1": 2, 7: 5} and values(m.q) == {("007", 2): 4}


def test_sets_without_a_common_domain_agree():
    data = {"I": ["101", "Zürich"], "near": {"101": ["101", "Zu\u0308rich"]}, "J": ["Zu\u0308rich", "Zürich"]}
    m = built("load t.json : I;", {"t.json": json.dumps(data)})
    assert list(m.near[101]) == list(m.I) == [101, "Zürich"] and list(m.J) == ["Zürich"]
    with pytest.warns(UserWarning, match="t.csv, line 2: 101 in J is not the '101' of an earlier set"):
        assert list(built("set I := '101' '102'; load t.csv : J;", {"t.csv": "J\n101"}).J) == [101]


@pytest.mark.parametrize(
    "data, files, message",
    [
        ("set I := 101; param p := '101' 1 101 2;", {}, r"p\[101\] is 2 here and 1"),
        ("set I := 'Zürich'; param p := 'Zu\u0308rich' 1 'Zürich' 2;", {}, "is 2 here and 1"),
        ("load t.json : I;", {"t.json": '{"I": ["a"], "near": {"a": ["1.1", "1.10"]}}'}, "same number"),
        ("load t.json : I;", {"t.json": '{"I": ["a"], "near": {"a": ["x"], "a": ["y"]}}'}, "has other members"),
        ("load t.json : I;", {"t.json": '{"I": ["a"], "p": {"a": [{"x": 1, "x": 2}]}}'}, '"x" is given twice'),
    ],
)
def test_names_that_become_one_do_not_override_each_other(data, files, message):
    with pytest.raises(InputError, match=f"line 1: .*{message}"):
        built(data, files)


def test_a_heading_may_be_spelled_otherwise():
    m = built('load t.csv : I=["my name"] p="Größe";', {"t.csv": "my\xa0name,Gro\u0308ße\na,2"})
    assert values(m.p) == {"a": 2}


def test_a_workbooks_dates_and_times():
    day, hours = datetime.date(2024, 3, 1), [datetime.datetime(2024, 3, 2, hour) for hour in (0, 1)]
    save_workbook(["I", "p"], [day, 1], [hours[0], 2], [hours[1], 3], [datetime.time(8), 4])
    m = built('set I := "2024-03-01" "2024-03-02" "2024-03-02T01:00" "8:00"; load t.xlsx : [I] p;')
    assert list(values(m.p).items()) == list(zip(m.I, [1, 2, 3, 4], strict=True))
    own = ["2024-03-01", "2024-03-02 00:00:00", "2024-03-02 01:00:00", "08:00:00"]
    assert list(built("load t.xlsx : I=[I] p;").I) == own


def test_a_long_serial_number_keeps_its_digits():
    assert list(built("load t.yaml : I;", {"t.yaml": "I: [90071992547409921]"}).I) == [90071992547409921]


def table(rows):
    return built("load t.csv : I=[name] p q;", {"t.csv": "name,p,q\n" + rows.replace(" / ", "\n")})


@pytest.mark.parametrize(
    "rows",
    [
        "Winter,4380,95 / Summer,4380,60",
        "Java,0,95 / Bali,0,20 / Sumatra,0,60",
        "Shell,0,2 / BP,0,3 / Total Energies,0,4",
        "a,1,1 / b,2,2 / Summit,3,3",
    ],
)
def test_a_name_that_is_no_total(rows):
    assert [row.split(",")[0] for row in rows.split(" / ")] == list(table(rows).I)


@pytest.mark.parametrize(
    "rows, line",
    [
        ("a,1,5 / b,2,7 / Total,3,12 / Average,1.5,6", 4),
        ("Total,3,12 / a,1,5 / b,2,7", 2),
        ("a,1,5 / SUMME:,3, / b,2,7", 3),
        ("a,1,5 / b,2,7 / Subtotal north,3,12 / c,4,4", 4),
        ("a,1,5 / b,2,7 / Gesamtkosten,3,99", 4),
    ],
)
def test_a_total_is_refused_wherever_it_stands(rows, line):
    with pytest.raises(InputError, match=f"t.csv, line {line}: .* is the total of other lines"):
        table(rows)


@pytest.mark.parametrize(
    "rows, line",
    [
        ("Shell,1,2 / BP,2,1 / Total Energies,3,4", 4),
        ("low,1,5 / mean,2,6 / high,3,7", 3),
        ("a,1,5 / b,2,7 / Average,1.5,6", 4),
        ("a,1,5 / b,2,7 / Total,9,9", 4),
    ],
)
def test_a_row_that_may_be_a_member_is_read_with_a_warning(rows, line):
    with pytest.warns(UserWarning, match=f"t.csv, line {line}: .* is taken for a member"):
        assert len(table(rows).I) == 3


def test_totals_with_two_indices():
    with pytest.raises(InputError, match="line 4: 3 is the total"):
        built("load t.csv : [i,j] w;", {"t.csv": "i,j,w\na,a,1\na,b,2\na,Total,3\nb,a,3\nb,b,9"})
    with pytest.raises(InputError, match="line 2: 3 is the total of other columns"):
        built("load t.csv format=array : w;", {"t.csv": "w,a,b,Total\na,1,2,3\nb,3,4,7"})


def from_yaml(text, model=MODEL, name="t.yaml"):
    return built(f"load {name} : I;", {name: text}, model)


@pytest.mark.parametrize("name", ["t.yaml", "t.YAML", "t.yml"])
def test_yaml_is_read_as_it_is_written(name):
    m = from_yaml("I: [NO, 010, 1:30, 2024_01]\np:\n  NO: 010\n  010: 1e3\n  1:30: 1_000\n  2024_01: -.inf", name=name)
    assert values(m.p) == {"NO": 10, 10: 1000, "1:30": 1000, "2024_01": -float("inf")} and list(m.I) == list(m.p)


def test_yes_and_no_are_truths_only_without_other_text():
    assert values(from_yaml("I: [a, b]\np: {a: yes, b: NO}").p) == {"a": True, "b": False}
    assert values(from_yaml("I: [a, b]\np: {a: SE, b: NO}").p) == {"a": "SE", "b": "NO"}
    assert values(from_yaml("I: ['no', 'on']\nnext: {no: on}").next) == {"no": "on"}
    assert from_yaml("p: NO", "m.p = Param(within=Binary)").p.value is False
    with pytest.warns(UserWarning, match="line 1: NO is read as text"):
        assert from_yaml("p: NO", "m.p = Param(within=Any)").p.value == "NO"


def test_yamls_own_features_still_work():
    m = from_yaml(
        "I: [a, b, 2024-03-01]\np: &usual {a: 1, b: 2}\nq: {<<: *usual, b: 3, 2024-03-01: ~}\nw:\n  [a, b]: !!float 4"
    )
    assert values(m.q) == {"a": 1, "b": 3} and values(m.w) == {("a", "b"): 4} and datetime.date(2024, 3, 1) in m.I


@pytest.mark.parametrize(
    "text, message",
    [
        ("I: [a]\np:\n  a: 1\n  a: 2", r", line 4: p\[a\] is 2 here and 1 on line 3"),
        ("I: [a]\nI: [b]", ", line 2: I is given a second time"),
        ("I:\n- 1.1\n- 1.10", ", line 3: .*same number"),
        ("I: [a]\np: {a: .nan}", ", line 2: p is given NaN"),
        ("I: [a]\nq: {a: 0,5}", ", line 2: .*5 has no value"),
        ("I: [a]\n\tp: 1", ", line 2: this is not YAML"),
        ("I: [a, ~]", ", line 1: a member of I must be"),
        ("I: &all [*all]", " is not YAML"),
        ("", ", line 1: Pyomo takes an object"),
    ],
)
def test_doubtful_yaml_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=f"t.yaml{message}"):
        from_yaml(text)


def test_xml_is_still_left_to_pyomo():
    text = '<table><row><name value="a"/><p value="3"/></row></table>'
    assert values(built("load t.xml : I=[name] p;", {"t.xml": text}).p) == {"a": 3}
