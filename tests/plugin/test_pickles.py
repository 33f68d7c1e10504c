"""Results and models that travel, and those that the first release pickled.

The files in data/ hold the front of (x − 1)² and (x − 3)² with x ≤ 2.5, in three points. Never write them again.
"""

import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyomo.version
import pytest

from pyomo_mal import Front

needs_the_pyomo_that_wrote_it = pytest.mark.skipif(
    pyomo.version.version_info < (6, 11), reason="Pyomo cannot read the models and results of a later Pyomo"
)


def released(name):
    return pickle.loads((Path(__file__).parent / "data" / f"version1_{name}.pickle").read_bytes())


def test_a_released_front_is_restored_intact(tmp_path):
    front = released("front")
    front.save(tmp_path / "front")
    assert vars(front).keys() == vars(Front.read(tmp_path / "front")).keys()
    assert front.objectives[[0, 2]] == pytest.approx(np.array([[0, 4], [2.25, 0.25]]), abs=1e-5)
    assert np.isnan([front.gap, *front.point_gaps]).all() and front.claimed_global and not front.proven_global
    assert front.plans.tolist() == [0, 0, 0] and "near (EUR, min)" in str(front)


@needs_the_pyomo_that_wrote_it
def test_a_released_model_keeps_its_solutions_and_takes_released_results():
    model, results = released("model"), released("results")
    model.solutions.select(2)
    assert model.x.value == pytest.approx(2.5) and model.dual[model.room] < 0
    model.solutions.load_from(results, select=0)
    assert model.x.value == pytest.approx(1, abs=1e-3) and len(results.solution) == 3
    assert len(pyo.SolverFactory("mal").solve(model.clone(), points=4).front) == 4


@pytest.mark.parametrize("travel", [lambda item: pickle.loads(pickle.dumps(item)), copy.deepcopy])
def test_results_of_the_newer_interface_travel_with_their_model(model, travel, newer_solver):
    results = newer_solver.solve(model, points=3, objectives=[model.near, model.far])
    twin, copied = travel((model, results))
    assert copied.front.variables.tolist() == results.front.variables.tolist()
    for name in ("termination_condition", "incumbent_objective", "objective_bound", "solver_log"):
        assert copied[name] == results[name]
    assert copied.extra_info.value() == results.extra_info.value() and copied.solver_config.points == 3
    assert copied.timing_info.wall_time == results.timing_info.wall_time
    copied.solution_loader.solution(2).load_solution()
    assert twin.x.value == pytest.approx(3, abs=1e-3) and model.x.value == pytest.approx(2, abs=0.05)


def test_what_cannot_be_pickled_stays_behind(model, tmp_path, newer_solver):
    model.helper = lambda: None
    with open(tmp_path / "log", "w") as log:
        results = newer_solver.solve(model, points=3, callback=lambda front: None, tee=[log, io.StringIO()])
        copied = pickle.loads(pickle.dumps(results))
    assert len(copied.front) == 3 and copied.solution_loader.get_solution_ids() == [0, 1, 2]
    with pytest.raises(ValueError, match="load_into"):
        copied.solution_loader.load_solution()


@needs_the_pyomo_that_wrote_it
def test_results_of_version_2_keep_their_front_and_its_proof():
    front = pickle.loads((Path(__file__).parent / "data" / "version2_results.pickle").read_bytes()).front
    assert front.objectives == pytest.approx(np.array([[0, 4], [1, 1], [4, 0]]), abs=1e-3)
    assert front.proven_global and "3 points" in str(front)


@pytest.mark.parametrize("name", ["front", pytest.param("results", marks=needs_the_pyomo_that_wrote_it)])
def test_a_pickle_of_version_3_is_restored_intact(name, tmp_path):
    """It holds three points of 2x and y with x + y ≥ 1, and an alternative within 10%."""
    loaded = pickle.loads((Path(__file__).parent / "data" / f"version3_{name}.pickle").read_bytes())
    old = getattr(loaded, "front", loaded)
    old.save(tmp_path / "front")
    for front in (old, Front.read(tmp_path / "front")):
        assert front.to_frame().to_numpy() == pytest.approx(np.array([[0, 1, 0, 1], [1, 0.5, 0.5, 0.5], [2, 0, 1, 0]]))
        assert front.proven_global and front.recorded.shape == (3, 0) and front.origin == {}
        assert front.tradeoffs(1)[0, 1] == pytest.approx(-2) and front.tradeoffs(2)[0, 1] == -np.inf
        assert front.alternatives.ranges["x"] == pytest.approx((0.45, 0.55)) and "within 10%" in str(front.alternatives)
        assert front.alternatives.to_frame().shape == (2, 4) and len(front.where({"cost": 1.5})) == 2


@pytest.mark.parametrize("name", ["saved", "front", pytest.param("results", marks=needs_the_pyomo_that_wrote_it)])
def test_a_front_of_version_4_is_restored_intact(name):
    """It holds three points of 2x and y with x + y ≥ 1, records x − y, and has an alternative within 0.1 of each."""
    if name == "saved":
        front = Front.read(Path(__file__).parents[1] / "front" / "data" / "version4.front")
    else:
        loaded = pickle.loads((Path(__file__).parent / "data" / f"version4_{name}.pickle").read_bytes())
        front = getattr(loaded, "front", loaded)
    expected = np.array([[0, 1, -1, 0, 1], [1, 0.5, 0, 0.5, 0.5], [2, 0, 1, 1, 0]])
    assert front.to_frame().to_numpy() == pytest.approx(expected) and front.recorded_names == ["lead"]
    assert front.proven_global and front.constraint_bounds.tolist() == [[1, np.inf]]
    assert front.origin["options"]["points"] == 3 and front.origin["tags"] == {"margin": {"cost": 0.1, "waste": 0.1}}
    assert front.tradeoffs(0)[0, 1] == pytest.approx(-2)  # at an end, only the derivatives tell
    assert front.tradeoffs(2)[0, 1] == -np.inf
    near = front.alternatives
    assert near.ranges["lead"] == pytest.approx((-0.2, 0.1)) and near.margin.tolist() == [0.1, 0.1]
    assert near.recorded[:, 0] == pytest.approx(near.variables @ [1, -1]) and len(near) == 2
