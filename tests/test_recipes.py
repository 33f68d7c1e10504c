"""The example notebook, and the recipes of docs/guides/frameworks.md, each with its real framework.

A framework's own tables must give the front's objectives again, at every point. Only oemof is in the extra `test`:
the others pin old libraries or need another Python, and are tried where they are installed.
"""

import re
from pathlib import Path

import numpy as np
import pytest

DOCS = Path(__file__).parents[1] / "docs" / "guides"
PAGE = (DOCS / "frameworks.md").read_text("utf-8")


def test_the_notebook(tmp_path):
    import nbformat
    from nbclient import execute

    notebook = execute(nbformat.read(DOCS / "example.ipynb", 4), cwd=str(tmp_path))
    shown = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", {}) for output in shown) == 2
    assert any("<table" in output.get("data", {}).get("text/html", "") for output in shown)
    assert sum("seem to pay a penalty" in output.get("text", "") for output in shown) == 1
    assert (tmp_path / "front.html").exists()


def run(heading):
    section, names = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0], {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", section, re.MULTILINE | re.DOTALL)), names)
    front = names["front"]
    assert len(front) == 5 and front.proven_global
    return names, front.objectives[:, 0], front.objectives[:, 1]


def test_oemof():
    names, cost, co2 = run("oemof.solph")
    burnt = [6 * table["gas", "grid"].sum() for table in names["flows"]]
    assert 0.4 * np.array(burnt) == pytest.approx(co2)
    # Gas alone is cheapest. 40 MW of panels leave it only the night.
    assert (cost[0], co2[0]) == pytest.approx((240 * 50, 240 * 0.4))
    assert (cost[-1], co2[-1]) == pytest.approx((40 * 600 + 60 * 50, 60 * 0.4))


def test_urbs(monkeypatch):
    monkeypatch.chdir(Path(pytest.importorskip("urbs").__file__).parents[1])
    names, cost, _ = run("urbs")
    assert [tables[0].sum() for tables in names["tables"]] == pytest.approx(cost)


def test_calliope():
    pytest.importorskip("calliope")
    names, cost, co2 = run("Calliope")
    for kind, expected in (("monetary", cost), ("co2", co2)):
        totals = [results.cost.sel(costs=kind).sum().item() for results in names["results"]]
        assert totals == pytest.approx(expected, abs=1e-6)


def test_fine():
    pytest.importorskip("fine")
    names, _, co2 = run("FINE")
    emitted = [summary.loc["air", "operation"].iloc[0, 0] for summary in names["summaries"]]
    assert emitted == pytest.approx(co2)
    assert co2[[0, -1]] == pytest.approx([0.4 * 87600, 0.4 * 21900])
