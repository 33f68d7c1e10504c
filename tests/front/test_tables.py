"""A front by component: as a table, a workbook and a picture."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import pyomo_mal as mal
from pyomo_mal.front import names, workbook
from tests.front.fronts import make_front, parabolas, sphere

AWKWARD = [1, -2, 1.5, "1", "a b", "a,b", "it's", 'say "x"', "x[1]", "back\\slash", "Köln", "two\nlines", "=1+1", "1e3"]


def front_of(model):
    """Of two points, at which the variable in place k has the values k and k + 100."""
    labels = [variable.name for variable in model.component_data_objects(pyo.Var) if not variable.fixed]
    values = np.arange(len(labels)) + np.array([[0.0], [100]])
    return make_front([[0, 1], [1, 0]], variable_names=labels, variables=values, selected=0)


def test_a_name_gives_back_the_index_that_pyomo_made_it_from():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block(AWKWARD)
    for block in m.unit.values():
        block.one, block.two, block.none = pyo.Var(AWKWARD), pyo.Var(AWKWARD, AWKWARD[2:7]), pyo.Var()
    for component in m.component_objects(pyo.Var):
        for index, member in component.items():
            assert repr(names.split(member.name)) == repr((component.name, index))


def test_the_columns_of_a_component_are_labelled_by_its_index():
    m, day = pyo.ConcreteModel(), datetime.date(2030, 1, 2)
    m.x, m.x2, m.flow, m.stock = pyo.Var([3, 1]), pyo.Var(), pyo.Var(["a", "b"], [1, 2]), pyo.Var([day])
    front = front_of(m)
    for given in (m.x, "x"):
        assert front.to_frame(given).to_dict("list") == {3: [0, 100], 1: [1, 101]}
    assert front.to_frame(m.flow)["b"].to_dict("list") == {1: [5, 105], 2: [6, 106]}
    assert front.to_frame("flow").equals(front.to_frame(m.flow))
    assert list(front.to_frame(m.x2)) == ["x2"] and list(front.to_frame(m.stock)) == [day]
    assert front.to_frame(m.x[1]).to_dict("list") == {1: [1, 101]}
    assert front.to_frame(m.flow[:, 2]).to_dict("list") == {"flow[a,2]": [4, 104], "flow[b,2]": [6, 106]}
    assert front.to_frame(pyo.Reference(m.flow[:, 2])).to_dict("list") == {"a": [4, 104], "b": [6, 106]}


def test_a_slice_may_be_given_as_text():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block([1, "a,b"])
    for unit in m.unit.values():
        unit.duty, unit.flow = pyo.Var(), pyo.Var(["in", "out"])
    front = front_of(m)
    assert front.to_frame("unit[*].duty").equals(front.to_frame(m.unit[:].duty))
    assert front.to_frame("unit[*].flow[out]").equals(front.to_frame(m.unit[:].flow["out"]))
    assert front.to_frame("unit[*].flow").shape == (2, 4)


def test_no_name_of_a_front_is_lost_from_the_legend(tmp_path):
    figure = mal.compare({"_normal": parabolas(), "_children": parabolas(3)}).plot(tmp_path / "both.svg")
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == ["_normal", "_children"]


def test_a_fixed_member_has_its_value():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.x[1].fix(7)
    assert front_of(m).to_frame(m.x).to_dict("list") == {0: [0, 100], 1: [7, 7], 2: [1, 101]}


def test_an_unknown_component_is_refused_with_the_way_out():
    with pytest.raises(ValueError, match="Did you mean 'cost'.*record="):
        parabolas().to_frame("cots")
    with pytest.raises(TypeError, match="name"):
        parabolas().to_frame(3)


def test_the_workbook_has_a_sheet_for_each_component(tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.flow, m.total = pyo.Var([3, 1]), pyo.Var(["a"], [1, 2]), pyo.Var()
    front = front_of(m)
    front.recorded_names, front.recorded = ["share"], np.array([[np.nan], [np.inf]])
    front.to_excel(tmp_path / "front.xlsx")
    sheets = pd.read_excel(tmp_path / "front.xlsx", sheet_name=None, index_col=0)
    assert list(sheets) == ["objectives", "share", "x", "flow", "total"]
    assert sheets["objectives"].to_dict("list") == {"f1": [0, 1], "f2": [1, 0]}
    assert sheets["x"].to_dict("list") == {3: [0, 100], 1: [1, 101]} and list(sheets["flow"]) == ["a,1", "a,2"]
    assert sheets["share"]["share"].tolist() == pytest.approx([np.nan, np.inf], nan_ok=True)


def test_names_stay_text_and_titles_are_legal(tmp_path):
    long = "a" * 40
    labels = ["x[=1+1]", "x[#N/A]", "X", "Objectives", "b[1].y", "a/b\x00", long + "1", long + "2", "'q'", "History"]
    front = make_front([[1, 2]], objective_names=["=cmd()", "@b"], variable_names=labels)
    front.to_excel(tmp_path / "front.xlsx")
    book = openpyxl.load_workbook(tmp_path / "front.xlsx")
    assert [cell.value for cell in book["objectives"][1]] == ["point", "=cmd()", "@b"]
    assert {cell.data_type for sheet in book for cell in sheet[1]} == {"s"}
    titles = [title.lower() for title in book.sheetnames]
    assert len(set(titles)) == 10 and max(map(len, titles)) == 31 and "history" not in titles
    assert not set("".join(titles)) & set("[]/\\'\x00") and book["b(1).y"]["B1"].value == "b[1].y"


def test_what_does_not_fit_excel_is_turned_or_put_together(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_COLUMNS", 5)
    monkeypatch.setattr(workbook, "MOST_SHEETS", 2)
    m = pyo.ConcreteModel()
    m.x, m.a, m.b = pyo.Var(range(5)), pyo.Var(), pyo.Var([1])
    front_of(m).to_excel(tmp_path / "front.xlsx")
    sheets = pd.read_excel(tmp_path / "front.xlsx", sheet_name=None, index_col=0)
    assert sheets["x"][1].tolist() == [100, 101, 102, 103, 104]
    assert sheets["others"].to_dict("list") == {"a": [5, 105], "b[1]": [6, 106]}


@pytest.mark.parametrize(
    ("method", "name"),
    [("to_csv", "a.XLSX"), ("to_excel", "a.csv"), ("to_excel", "a.xls"), ("to_html", "a.pdf"), ("save", "a.html")]
    + [("to_csv", "a.csv.gz"), ("to_csv", "a.zip"), ("to_csv", "a.tsv"), ("to_excel", "a.txt"), ("save", "model.py")],
)
def test_the_suffix_of_another_format_is_refused(method, name, tmp_path):
    (tmp_path / name).write_text("kept")
    with pytest.raises(ValueError, match="End the name in"):
        getattr(parabolas(), method)(tmp_path / name)
    assert (tmp_path / name).read_text() == "kept"


def test_a_suffix_of_no_other_format_will_do(tmp_path):
    parabolas().to_csv(tmp_path / "front.txt")
    parabolas().save(tmp_path / "run.2030")
    assert len(pd.read_csv(tmp_path / "front.txt")) == len(mal.Front.read(tmp_path / "run.2030")) == 11


@pytest.mark.parametrize(("width", "projection"), [(2, None), (3, "3d"), (3, None), (4, None)])
def test_two_fronts_are_drawn_into_the_users_axes(width, projection):
    figure, base = Figure(figsize=(3, 3)), sphere(width, 2, selected=0)
    axes = figure.add_subplot(projection=projection, title="mine")
    assert base.plot(ax=axes, label="base") is make_front(2 * base.objectives).plot(ax=axes, label="dry") is figure
    (near, far), labels = axes.get_legend_handles_labels()
    assert labels == ["base", "dry"] and (near.get_facecolor()[0, :3] != far.get_facecolor()[0, :3]).any()
    assert projection or far.get_offsets()[:, 1].max() == 2 * near.get_offsets()[:, 1].max() < axes.get_ylim()[1]
    assert figure.axes == [axes] and axes.get_title() == "mine" and figure.get_size_inches().tolist() == [3, 3]


def test_members_are_drawn_along_the_first_objective(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12))
    front = front_of(m)
    front.variables[1, :2] = front.variables[0, :2]
    (axes,) = front.plot(tmp_path / "x.png", y=m.x).axes
    lines, labels = axes.get_legend_handles_labels()
    assert labels == [*map(str, range(2, 12)), "2 that change less"]
    assert lines[0].get_xydata().tolist() == [[0, 2], [1, 102]]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("f1 (min)", "x")


def test_a_printed_table_says_when_it_leaves_points_out():
    assert "7 of 101 points are shown" in str(parabolas(101)) and "7 of 101" in parabolas(101)._repr_html_()
    assert (
        "shown" not in str(parabolas(10))
        and sum(row.split()[0].isdigit() for row in str(parabolas(10)).split("\n")) == 10
    )
