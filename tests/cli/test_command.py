import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from openpyxl import load_workbook
from pyomo.opt import TerminationCondition
from scipy.optimize import linprog

from pyomo_mal import Front
from pyomo_mal.cli import commands, main
from pyomo_mal.cli.arguments import parse
from pyomo_mal.cli.exits import exit_for
from pyomo_mal.cli.models import build_model
from pyomo_mal.front.page.solving import reason
from pyomo_mal.solve.option_values import OPTIONS
from tests.front.fronts import parabolas

MODELS = Path(__file__).parents[2] / "models"
PARABOLAS = """\
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(-1, 2))
m.near = pyo.Objective(expr=m.x**2)
m.far = pyo.Objective(expr=(m.x - 1) ** 2)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


@pytest.fixture
def run(capsys):
    def run_command(line, model=PARABOLAS):
        Path("model.py").write_text(model, encoding="utf-8")
        return main(line.split()), *capsys.readouterr()

    return run_command


def test_solve_prints_the_front_and_writes_every_file(run):
    code, out, _ = run("solve model.py --points 5 --csv f.csv --plot f.png --report f.html --save f.mal --logfile log")
    assert code == 0 and "5 points" in out and "optimal" in out and "stationarity" not in out.partition("optimal")[0]
    near, far, x = np.loadtxt("f.csv", delimiter=",", skiprows=1).T
    assert np.sqrt(near) + np.sqrt(far) == pytest.approx(np.ones(5), abs=1e-4)
    assert Front.read("f.mal").variables[:, 0].tolist() == x.tolist()
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert "<title>Pareto front of model.py</title>" in Path("f.html").read_text(encoding="utf-8")
    assert "stationarity" in Path("log").read_text(encoding="utf-8")


def test_json_is_alone_on_stdout():
    Path("model.py").write_text(PARABOLAS + "import os\nprint('from python')\nos.write(1, b'from below')\n")
    command = [sys.executable, "-m", "pyomo_mal.cli", "solve", "--tee", "model.py", "--json", "--points=3"]
    done = subprocess.run([*command, "--select", "near=0.09"], capture_output=True, text=True)
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["objective_names"]) == (0, "optimal", ["near", "far"])
    assert result["variables"][result["selected"]] == pytest.approx([0.3], abs=1e-4)
    assert all(text in done.stderr for text in ("from python", "from below", "stationarity"))


def test_the_blend_example_agrees_with_linear_programming(capsys):
    files = [str(MODELS / "blend.py"), str(MODELS / "blend.dat")]
    assert main(["solve", files[0], "--points", "8", files[1], "--json"]) == 0
    objectives = json.loads(capsys.readouterr().out)["objectives"]
    m = build_model(files[0], files[1:])
    content = np.array([[m.content[i, n] for i in m.INGREDIENTS] for n in m.NUTRIENTS])
    price, footprint, largest, least, most = (
        np.array(list(p.values())) for p in (m.price, m.footprint, m.largest_share, m.least, m.most)
    )
    assert len(objectives) == 8
    for cost, emissions in objectives:
        rows, limits = np.vstack([content, -content, footprint]), [*most, *-least, emissions + 1e-3]
        cheapest = linprog(price, rows, limits, np.ones((1, 7)), [1], [(0, share) for share in largest])
        assert cost == pytest.approx(cheapest.fun, rel=1e-4)


def test_an_infeasible_model_leaves_earlier_files_alone(run):
    Path("f.csv").write_text("earlier")
    code, out, err = run("solve model.py --csv f.csv --json", PARABOLAS + "m.high = pyo.Constraint(expr=m.x >= 3)")
    result = json.loads(out)
    assert (code, result["status"], result["objectives"], result["ideal"]) == (4, "infeasible", [], [None, None])
    assert "high" in err and "nothing was written" in err and Path("f.csv").read_text() == "earlier"


def test_a_partial_front_is_written_and_says_so(run, monkeypatch):
    solver = SimpleNamespace(termination_condition=TerminationCondition.maxTimeLimit, message="Out of <time>.")
    monkeypatch.setattr(commands, "_run_solver", lambda arguments: SimpleNamespace(front=parabolas(), solver=solver))
    code, out, err = run("solve model.py --report f.html")
    assert code == 3 and "11 points" in out and "maxTimeLimit: Out of <time>." in err
    assert "maxTimeLimit: Out of &lt;time&gt;." in Path("f.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("status", "points", "code"),
    [
        ("maxTimeLimit", 3, 3),
        ("maxIterations", 3, 3),
        ("maxTimeLimit", 0, 1),
        ("unbounded", 0, 5),
        ("userInterrupt", 3, 130),
    ],
)
def test_exit_codes(status, points, code):
    assert exit_for(status, points) == code


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("solve", "required: MODEL.py."),
        ("solve absent.py", "no file absent.py"),
        ("solve .", "is a folder"),
        ("solve model.py absent.dat", "no file absent.dat"),
        ("solve model.py --pionts 3", "did you mean --points"),
        ("solve model.py --points many", "points must be a whole number"),
        ("solve model.py --csv absent/f.csv", "folder does not exist"),
        ("solve model.py --save .", "names a folder"),
        ("solve model.py --csv=", "--csv is empty"),
        ("solve model.py --plot f.docx", "no picture format"),
        ("solve model.py --report ./model.py", "would overwrite the input model.py"),
        ("solve model.py --csv f --checkpoint f", "would overwrite the file of --csv"),
        ("solve model.py --price near", "price must map objectives to values"),
        ("solve model.py --allowance near=much", "allowance cannot be used for near"),
        ("solve model.py --csv out.xlsx", "--csv out.xlsx would hold a CSV table"),
        ("solve model.py --excel out.csv", "End the name in .xlsx"),
        ("solve model.py --report out.PDF", "End the name in .html"),
        ("solve model.py --mip-option=WLSSecret=7", "argument --mip-option (did you mean --mip-options?)"),
        ("solve model.py --gap 0", "points='all'"),
        ("show absent.mal", "absent.mal: No such file"),
        ("show model.py", "not a front"),
        ("show model.py ./model.py", "named twice"),
    ],
)
def test_a_bad_command_gets_one_line_before_the_model_is_run(line, message, run):
    code, out, err = run(line, "print('the model ran')")
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err
    assert os.listdir() == ["model.py"]


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("m.y = pyo.Var(", "model.py, line 6: SyntaxError"),
        ("m.c = pyo.Constraint(rule=lambda m: oops)", "model.py, line 6: NameError"),
        ("raise RuntimeError('\\x1b[2J')", "RuntimeError: \\x1b[2J"),
        ("raise SystemExit(0)", "line 6 ends the program"),
        ("\0", "Save the file as UTF-8"),
        ("del m", "defines no model"),
        ("other = m.clone()", "several models: m, other. Choose one with --model-name"),
        ("del m\ndef create_model(): pass", "must return a Pyomo model"),
        ("m.x.fix()", "x"),
    ],
)
def test_a_bad_model_gets_one_message(ending, message, run):
    code, out, err = run("solve model.py", PARABOLAS + ending)
    assert (code, out, err.count("pyomo-mal:")) == (2, "", 1) and message in err and "Traceback" not in err


def test_data_is_not_ignored_in_silence(run):
    Path("my.dat").touch()
    code, _, err = run("solve model.py my.dat")
    assert code == 2 and "would ignore my.dat" in err


@pytest.mark.parametrize(
    ("ending", "name"),
    [
        ("m.x = 1; alias = m", None),
        ("other = m.clone(); other.x = 1", "other"),
        ("m.x = 1; hidden = [m]; del m\ndef create_model(): return hidden[0]", None),
        ("m.x = 1; hidden = [m]; del m\ndef pyomo_create_model(options, model_options): return hidden[0]", None),
        ("def pyomo_modify_instance(options, model, instance): instance.x = 1", None),
    ],
)
def test_the_model_is_found_as_pyomo_finds_it(ending, name):
    Path("model.py").write_text(PARABOLAS + ending)
    assert build_model("model.py", [], name).x.value == 1


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_is_a_flag_in_both_spellings(name):
    for flag in (name, name.replace("_", "-")):
        assert parse(["solve", "model.py", f"--{flag}", "1"]).options == {name: "1"}


def test_switches_and_negative_numbers_are_told_from_files_and_flags():
    line = "solve --relax-integers my_model.py --equality-multiplier-min -1e3 --csv=a_b.csv --tee"
    arguments = parse(line.split())
    assert arguments.options == {"relax_integers": "true", "equality_multiplier_min": "-1e3", "tee": "true"}
    assert (arguments.model, arguments.csv) == ("my_model.py", "a_b.csv")


def test_help_lists_the_flags(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["solve", "--help"])
    everyday, papers = capsys.readouterr().out.split("the paper's method and parameters")
    assert "--feasibility-tol" in everyday and "examples:" in everyday
    assert "--initial-penalty" in papers and "--initial-penalty" not in everyday


def test_show_prints_and_converts_a_saved_front(run):
    parabolas().save("f.mal")
    code, out, _ = run("show f.mal --point 2 --csv f.csv")
    assert code == 0 and "Variables at point 2:\n  x  0.2\n" in out
    assert np.loadtxt("f.csv", delimiter=",", skiprows=1)[5].tolist() == [25, -0.25, 0.5]
    assert json.loads(run("show f.mal --json")[1])["nadir"] == [100, -1]
    assert run("show f.mal --point 11")[0] == 2
    assert json.loads(run("show f.mal --price cost=1,reach=400 --json")[1])["selected"] == 8


@pytest.mark.parametrize(
    ("flags", "x"),
    [
        ("--price near=1,far=3", 0.75),  # 2x = 6(1 − x)
        ("--priority far=2", 1),
        ("--priority far=2 --allowance far=0.09", 0.7),  # 1 + (1 − x)² ≤ 1.09
        ("--price near=1,far=3 --select near", 0),
        ("--price near=1 --price far=3 --no-front", 0.75),
        ("--priority far=2 --margin far=0.09", 0.7),
        ("--limit far=1.09 --limit near=1 --select near", 0.7),
    ],
)
def test_tags_as_flags_choose_the_point(flags, x, run):
    result = json.loads(run(f"solve model.py --json --points 4 {flags}", PARABOLAS + "m.far.expr += 1")[1])
    assert result["variables"][result["selected"]] == pytest.approx([x], abs=1e-3)


def test_a_bad_tag_names_its_flag(run):
    assert (
        "price: no objective has the name or tag 'fra'. Did you mean 'far'?" in run("solve model.py --price fra=1")[2]
    )
    assert "price cannot be used for far" in run("solve model.py --price far=-1")[2]


def test_a_gap_and_all_points_as_flags(run):
    code, out, _ = run("solve model.py --gap 5%")
    assert code == 0 and out.count("The gap is") == 1
    whole = PARABOLAS + "m.x.domain = pyo.Integers\nm.near.expr, m.far.expr = m.x, -m.x"
    result = json.loads(run("solve model.py --points all --json", whole)[1])
    assert (result["variables"], result["plans"], result["complete"]) == ([[-1], [0], [1], [2]], [0, 1, 2, 3], True)


def test_a_model_without_an_objective_gets_every_output(run):
    model = PARABOLAS + "del m.near, m.far\nm.c = pyo.Constraint(expr=m.x**3 == 0.125)"
    code, out, _ = run("solve model.py --csv f.csv --plot f.png --report f.html --save f.mal", model)
    assert code == 0 and "Feasible point" in out and np.loadtxt("f.csv", skiprows=1) == pytest.approx(0.5)
    assert json.loads(run("show f.mal --json")[1])["objectives"] == [[]]


def test_the_json_states_the_gap_in_numbers_and_words(run):
    parabolas(2, gap=0.25, point_gaps=[0, np.nan], plans=[0, 1]).save("f.mal")
    result = json.loads(run("show f.mal --json")[1])
    assert [result[name] for name in ("gap", "point_gaps", "plans", "complete")] == [0.25, [0, None], [0, 1], False]
    assert "The gap is 25%" in result["proof"]
    parabolas().save("f.mal")
    assert json.loads(run("show f.mal --json")[1])["gap"] is None


def test_a_callback_in_the_model_file(run):
    assert run("solve model.py --callback enough", PARABOLAS + "def enough(front): return True")[0] == 130
    code, _, err = run("solve model.py --callback enough", PARABOLAS + "def enough(front): return oops")
    assert code == 2 and "model.py, line 6: NameError" in err
    assert "defines no function 'enough'" in run("solve model.py --callback enough")[2]


def test_a_full_disk_for_one_file_does_not_cost_the_others(run, monkeypatch):
    def fail(front, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Front, "to_csv", fail)
    parabolas().save("f.mal")
    code, out, err = run("show f.mal --csv f.csv --report f.html")
    assert code == 1 and "f.csv was not written: No space" in err and "11 points" in out and Path("f.html").exists()


def test_alternatives_are_printed_written_and_saved(run):
    flags = "--alternatives 2 --slack 21% --differ-in x --alternatives-csv a.csv --save f.mal --plot f.svg --region"
    code, out, _ = run(f"solve model.py --points 3 {flags}")
    assert code == 0 and "2 alternatives to point 1, within 21%" in out and "greatest" in out
    assert sorted(np.loadtxt("a.csv", delimiter=",", skiprows=1)[:, 2]) == pytest.approx([0.45, 0.5, 0.55], abs=1e-4)
    assert "where the true front lies" in Path("f.svg").read_text()
    shown = json.loads(run("show f.mal --json")[1])["alternatives"]
    assert shown["ranges"] == {"x": pytest.approx([0.45, 0.55], abs=1e-4)} and len(shown["variables"]) == 3
    code, _, err = run("solve model.py --alternatives-csv b.csv")
    assert code == 2 and "--alternatives N" in err


def test_one_point_with_recorded_quantities_in_a_workbook(run):
    model = PARABOLAS + "m.double = pyo.Expression(expr=2 * m.x)\nm.rate = pyo.Param(initialize=3, mutable=True)"
    line = "solve model.py --no-front --price near=1,far=3 --record double --record rate"
    code, out, _ = run(f"{line} --json --excel f.xlsx", model)
    result = json.loads(out)
    assert code == 0 and result["recorded_names"] == ["double", "rate"]
    assert result["recorded"] == [pytest.approx([1.5, 3], abs=1e-5)]
    assert {"objectives", "double", "x"} <= set(load_workbook("f.xlsx").sheetnames)
    assert "Recorded at point 0:\n  double  1.5" in run(line, model)[1]


def test_a_librarys_parameters_as_a_flag(run):
    model = PARABOLAS.replace("**2", "").replace("(m.x - 1) ** 2", "-m.x")
    line = "solve model.py --points 2 --mip-solver highs --mip-options presolve=off --mip-options"
    assert run(f"{line} random_seed=3", model)[0] == 0
    code, _, err = run(f"{line} mip_rel_gap=0.1", model)
    assert code == 2 and "cannot set mip_rel_gap" in err


def test_a_file_that_cannot_hold_the_front_does_not_cost_the_others(run, monkeypatch):
    monkeypatch.setattr("pyomo_mal.front.workbook.MOST_ROWS", 1)
    code, out, err = run("solve model.py --points 3 --excel f.xlsx --plot f.png")
    assert code == 1 and "3 points" in out and "--excel f.xlsx was not written" in err and Path("f.png").exists()


@pytest.fixture
def two_years(run):
    """The fronts (x², (1 − x)²) and, with 1 added to the second objective, a worse one."""
    run("solve model.py --points 3 --save base.mal")
    run("solve model.py --points 5 --save =dry.mal", PARABOLAS + "m.far.expr += 1")


def test_several_fronts_are_compared(two_years, run):
    code, out, _ = run("show base.mal --json =dry.mal --csv both.csv --plot both.png")
    result = json.loads(out)
    assert code == 0 and (result["fronts"], result["points"]) == (["base", "=dry"], [3, 5])
    assert result["undominated"][0] == 1 > result["undominated"][1] and Path("both.png").exists()
    assert np.array(result["best"]) == pytest.approx(np.array([[0, 0], [0, 1]]), abs=1e-5)
    rows = [line.split(",") for line in Path("both.csv").read_text().splitlines()]
    assert [row[:2] for row in rows] == [["front", "points"], ["base", "3"], ["'=dry", "5"]]
    assert "hypervolume" in run("show base.mal =dry.mal")[1]
    assert "--point is for one front" in run("show base.mal =dry.mal --point 0")[2]


def test_a_point_that_show_selects_is_not_explained_by_the_rule_of_the_solve(run):
    parabolas(origin={"options": {"select": "lexicographic"}}).save("f.mal")
    run("show f.mal --point 3 --save given.mal")
    run("show f.mal --price cost=1,reach=25 --save priced.mal")
    assert reason(Front.read("given.mal")) == {"rule": "given"}
    assert reason(Front.read("priced.mal")) == {"rule": "priced", "values": [1, 25]}


def test_saved_fronts_are_narrowed_and_merged(two_years, run):
    narrowed = np.array(json.loads(run("show base.mal --limit far=0.5 --json")[1])["objectives"])
    assert narrowed == pytest.approx(np.array([[0.25, 0.25], [1, 0]]), abs=1e-2)
    assert run("show base.mal --limit far=-1")[0] == run("show base.mal =dry.mal --limit far=-1")[0] == 2
    assert "nan" not in run("show base.mal =dry.mal --limit far=0.5")[1]
    run("solve model.py --points 4 --limit near=0.2 --limit far=0.9 --save close.mal")
    assert run("show base.mal close.mal --merge --save all.mal")[0] == 0 and len(Front.read("all.mal")) == 7
