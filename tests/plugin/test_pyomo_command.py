"""`pyomo solve --solver=mal`, on a model file that does not import this package."""

import json
import subprocess
import sys

import pytest
import yaml

MODEL = """
import pyomo.environ as pyo

model = pyo.AbstractModel()
model.sites = pyo.Set()
model.place = pyo.Param(model.sites)
model.x = pyo.Var()
model.y = pyo.Var()
model.floor = pyo.Constraint(rule=lambda m: m.y >= 1)
model.distance = pyo.Objective(model.sites, rule=lambda m, site: (m.x - m.place[site]) ** 2 + m.y)
"""
DATA = "set sites := west east;\nparam place := west 1 east 3;\n"


def pyomo_solve(folder, *arguments):
    (folder / "model.py").write_text(MODEL)
    (folder / "data.dat").write_text(DATA)
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", "solve", "--solver=mal", *arguments]
    return subprocess.run([*command, "model.py", "data.dat"], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("arguments", "file", "parse"), [([], "results.yml", yaml.safe_load), (["--json"], "results.json", json.loads)]
)
def test_every_point_is_written_with_its_own_values(tmp_path, arguments, file, parse):
    options = "--solver-options=points=5 select=distance[east] timelimit=60"
    finished = pyomo_solve(tmp_path, options, "--solver-suffix=dual", *arguments)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    _, *solutions = parse((tmp_path / file).read_text())["Solution"]
    places = [solution["Variable"]["x"]["Value"] for solution in solutions]
    assert len(set(places)) == 5
    assert (min(places), places[-1]) == pytest.approx((1, 3), abs=1e-3)
    for x, solution in zip(places, solutions, strict=True):
        assert solution["Objective"]["distance[west]"]["Value"] == pytest.approx((x - 1) ** 2 + 1, abs=1e-4)
        assert solution["Constraint"]["floor"]["Dual"] == pytest.approx(1, abs=1e-4)


def test_a_misspelt_option_fails_the_command(tmp_path):
    finished = pyomo_solve(tmp_path, "--solver-options=pionts=5")
    assert finished.returncode != 0
    assert "Did you mean 'points'" in " ".join((finished.stdout + finished.stderr).split())
