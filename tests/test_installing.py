"""The package works when it is installed away from its source."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
USERS_PROGRAM = """
import pyomo.environ as pyo, pyomo_mal
m = pyo.ConcreteModel()
m.x = pyo.Var()
m.f = pyo.Objective([1, 3], rule=lambda m, a: (m.x - a) ** 2)
pyo.SolverFactory("mal").solve(m, points=11).front.to_html("front.html")
print(pyomo_mal.__file__, round(m.x.value, 4), sep="\\n")
"""


def wheel(source):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", source / "dist", source], check=True)
    return next((source / "dist").glob("*.whl"))


def git_url(source):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "The source"]):
        subprocess.run([*git, *command], check=True)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("distribution", [wheel, git_url])
def test_an_installed_copy_solves_a_users_model(tmp_path, distribution):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "pyomo_mal", source / "pyomo_mal", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, distribution(source)], check=True)
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output([sys.executable, "-c", USERS_PROGRAM], cwd=tmp_path, env=environment, text=True)
    assert printed.splitlines() == [str(site / "pyomo_mal" / "__init__.py"), "2.0"]
    assert (tmp_path / "front.html").stat().st_size > 1e6 and (site / "bin" / "pyomo-mal").exists()
