"""Checkpoints and warm starts."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from models import design
from models.control import control
from models.dispatch import dispatch
from models.energy import energy
from models.power_flow import power_flow
from pyomo_mal.front.storage import read_container, write_container
from pyomo_mal.mip.milp import Milp
from tests.discrete import assert_gaps_hold, production
from tests.solving import column, front_of, parabolas, solve

KILLED_IN_MID_RUN = """
import os, signal, sys
from models.dispatch import dispatch
from pyomo_mal.running.checkpoint import Checkpoint
from pyomo_mal.mip.milp import Milp
from tests.discrete import assert_gaps_hold, production
from tests.solving import solve

save = Checkpoint.save

def save_and_die(self, state, force=False):
    save(self, state, force=True)
    if len(state().points) >= 20:
        os.kill(os.getpid(), signal.SIGKILL)

Checkpoint.save = save_and_die
solve(dispatch(24, 10), points=40, checkpoint=sys.argv[1])
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_run_resumes_without_solving_its_points_again(tmp_path):
    path = tmp_path / "run.checkpoint"
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_MID_RUN, path], cwd=Path(__file__).parents[2])
    assert killed.returncode == -signal.SIGKILL
    saved = read_container(path, "checkpoint", 3)[1]["inner"]
    resumed, whole = front_of(dispatch(24, 10), points=40, checkpoint=path), front_of(dispatch(24, 10), points=40)
    assert resumed.objectives == pytest.approx(whole.objectives, rel=1e-6)
    between_ends = saved[(np.abs(saved[:, None, 0] / whole.objectives[[0, -1], 0] - 1) > 1e-4).all(axis=1), 0]
    assert len(between_ends) > 12 and np.isin(between_ends, resumed.objectives[:, 0]).all()
    assert resumed.steps < whole.steps / 2


@pytest.mark.parametrize("build", [design.zdt3, design.crashworthiness])
def test_a_finished_run_takes_no_step_and_a_larger_one_goes_on_from_it(tmp_path, build):
    first, again, larger = (front_of(build(), points=points, checkpoint=tmp_path / "c") for points in (30, 30, 60))
    assert again.steps == 0 and np.array_equal(again.objectives, first.objectives)
    assert len(larger) == 60


@pytest.mark.parametrize(
    ("recipe", "build"), [("smooth", parabolas), ("linear", lambda: energy(12)), ("discrete", lambda: production()[0])]
)
def test_a_checkpoint_resumes_alike_with_and_without_the_name_of_its_recipe(tmp_path, recipe, build):
    named, unnamed = tmp_path / "named", tmp_path / "unnamed"
    first = front_of(build(), points=8, checkpoint=named)
    header, arrays = read_container(named, "checkpoint", 3)
    assert header.pop("recipe") == recipe
    write_container(unnamed, "checkpoint", 3, header, arrays)
    for path in (named, unnamed):
        again = front_of(build(), points=8, checkpoint=path)
        assert again.steps == 0 and np.array_equal(again.objectives, first.objectives)


def test_a_version_1_checkpoint_opens_completely(tmp_path):
    path = shutil.copy(Path(__file__).parent / "data" / "version1.checkpoint", tmp_path)
    front = front_of(parabolas(), points=5, checkpoint=path)
    assert front.steps == 0 and column(front, "x") == pytest.approx([1, 1.5, 2, 2.5, 3], abs=1e-4)


def test_a_version_3_checkpoint_keeps_its_points_and_bounds(tmp_path, monkeypatch):
    path = shutil.copy(Path(__file__).parent / "data" / "version3.checkpoint", tmp_path)
    monkeypatch.setattr(Milp, "solve", None)
    model, feasible = production()
    front = front_of(model, points=8, checkpoint=path)
    assert len(front) == 8 and front.proven_global
    assert_gaps_hold(front, feasible)


def test_a_version_1_checkpoint_of_an_lp_keeps_its_points_and_gains_a_proof(tmp_path):
    path = shutil.copy(Path(__file__).parent / "data" / "version1-linear.checkpoint", tmp_path)
    saved, fresh = read_container(path, "checkpoint", 1)[1]["inner"], front_of(energy(12), points=9)
    front = front_of(energy(12), points=9, checkpoint=path)
    assert np.isin(front.objectives[1:-1, 0], saved[:, 0]).all() and front.proven_global and front.gap < 0.15
    assert np.abs((front.objectives - fresh.objectives) / np.ptp(fresh.objectives, axis=0)).max() < 0.05 * 2 / 8


def test_a_checkpoint_of_other_data_is_refused_and_left_intact(tmp_path):
    m, path = parabolas(), tmp_path / "c"
    front_of(m, points=5, checkpoint=path)
    before, m.far_end = path.read_bytes(), 4
    with pytest.raises(ValueError, match="different model"):
        solve(m, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_checkpoint_is_refused_and_left_intact(tmp_path, share):
    path = tmp_path / "c"
    front_of(parabolas(), points=5, checkpoint=path)
    path.write_bytes(cut := path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="checkpoint"):
        solve(parabolas(), checkpoint=path)
    assert path.read_bytes() == cut


def changed(model):
    """With the first objective tilted by about a thousandth of its size."""
    first, second = list(model.component_data_objects(pyo.Objective))
    first.expr = first.expr + 1e-3 * second.expr * abs(pyo.value(first) / pyo.value(second))
    return model


@pytest.mark.parametrize("build", [lambda: dispatch(24, 10), lambda: control(60), lambda: power_flow(60)])
def test_a_warm_start_takes_clearly_fewer_steps(build):
    model = build()
    earlier = front_of(model, points=20)
    warm = front_of(changed(model), points=20, warmstart=earlier)
    cold = front_of(model, points=20)
    assert len(warm) == 20 and warm.steps < 0.7 * cold.steps
    assert np.abs((warm.objectives - cold.objectives) / np.ptp(cold.objectives, axis=0)).max() < 0.02


def test_a_warm_start_from_another_model_is_refused():
    with pytest.raises(ValueError, match="warmstart"):
        solve(design.tnk(), warmstart=front_of(parabolas(), points=3))
