"""The option mip_options, and the licences of the libraries. No test here names a server to a library."""

import gc
import math
import threading
from concurrent import futures

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mal.mip import waiting
from pyomo_mal.mip.libraries import checked_parameters, library_named, using_library
from pyomo_mal.mip.program import Target
from tests.discrete import assert_same_points, minimised, non_dominated
from tests.mip.programs import SMALL
from tests.modeling.milp import dot
from tests.solving import front_of, solve

WEIGHTS, *GAINS = np.random.default_rng(1).integers(10, 99, (3, 10))
PLANS = (np.arange(2**10)[:, None] >> np.arange(10)) & 1
FRONT = non_dominated(-PLANS[PLANS @ WEIGHTS <= 250] @ np.transpose(GAINS))
AS_TEXT = {
    "highs": ("Random_Seed=3,threads=2,presolve=off,mip_allow_restart=false", "random_seed"),
    "scip": ("randomization/randomseedshift=3,lp/presolving=false", "randomization/randomseedshift"),
    "gurobi": ("seed=3,Threads=2,Heuristics=0.5", "Seed"),
    "cplex": ("CPXPARAM_RandomSeed=3,threads=2,mip_strategy_probe=1", "randomseed"),
    "xpress": ("XPRS_RANDOMSEED=3,threads=2,presolve=0", "randomseed"),
}
RESERVED = {
    "highs": ["mip_rel_gap", "time_limit", "mip_feasibility_tolerance", "solve_relaxation"],
    "scip": ["limits/gap", "limits/time", "numerics/feastol", "misc/catchctrlc"],
    "gurobi": ["mipgap", "Time_Limit", "IntFeasTol", "Cutoff"],
    "cplex": ["mip_tolerances_mipgap", "timelimit", "mip.tolerances.integrality", "mip.tolerances.objdifference"],
    "xpress": ["MIPRELSTOP", "maxtime", "feastol", "mipaddcutoff"],
}


def knapsack(domain=pyo.Binary):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(10), within=domain)
    m.room = pyo.Constraint(expr=dot(WEIGHTS, m.x.values()) <= 250)
    m.f = pyo.Objective([0, 1], rule=lambda m, j: -dot(GAINS[j], m.x.values()))
    return m


@pytest.fixture
def seeds(name, monkeypatch):
    """The seed that the library itself reports for each model that it is about to solve."""
    seen, seed = [], AS_TEXT[name][1]
    if name in ("highs", "scip"):

        def wait_for(run, *others):
            api = run.__self__
            seen.append(api.getParam(seed) if name == "scip" else api.getOptionValue(seed)[1])
            waiting.wait_for(run, *others)

        monkeypatch.setattr(f"pyomo_mal.mip.{name}.wait_for", wait_for)
        return seen
    adapter = type(library_named(name).__self__)
    optimise = adapter._optimise
    read = {"gurobi": lambda m: m.Params.Seed, "cplex": lambda m: m.parameters.randomseed.get()}
    seed_of = read.get(name, lambda m: m.getControl(seed))
    monkeypatch.setattr(adapter, "_optimise", lambda self, model: (seen.append(seed_of(model)), optimise(self, model)))
    return seen


@pytest.mark.parametrize("on_workers", [False, True])
def test_parameters_reach_the_library_for_one_call(name, seeds, on_workers):
    solver, m = pyo.SolverFactory("mal", options={"mip_solver": name, "points": "all"}), knapsack()
    with futures.ThreadPoolExecutor(1) as pool:
        for parameters in (None, AS_TEXT[name][0], None):
            seeds.clear()
            front = solver.solve(m, mip_options=parameters, executor=pool if on_workers else None).front
            assert_same_points(minimised(front), FRONT, 1e-12)
            assert front.complete and {seed == 3 for seed in seeds} == {parameters is not None}


def test_parameters_reach_an_lp(name, seeds):
    front = front_of(knapsack(pyo.UnitInterval), points=3, mip_solver=name, mip_options=AS_TEXT[name][0])
    assert front.proven_global and set(seeds) == {3}


def test_what_the_proof_rests_on_is_refused(name):
    for parameter, way_out in zip(RESERVED[name], ["option gap", "timelimit", "feasibility_tol", ""], strict=True):
        with pytest.raises(ValueError, match=f"cannot set .*proof.*{way_out}"):
            solve(knapsack(), mip_solver=name, mip_options={parameter: 1})


def test_a_wrong_name_or_value_is_refused(name):
    seed = AS_TEXT[name][1]
    for parameters, message in [
        ({seed + "x": 1}, f"no such parameter. Did you mean '{seed}'"),
        ({seed: "secret"}, f"must give {seed} a whole number.$"),
        ({seed: 1.5}, "a whole number"),
        ({seed: 1, seed.upper(): 2}, "twice"),
        ({seed: 2**70}, "does not take"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(knapsack(), mip_solver=name, mip_options=parameters)


def test_parameters_need_a_named_library():
    with pytest.raises(ValueError, match="mip_solver is 'auto'"):
        solve(knapsack(), mip_options={"threads": 2})


@pytest.fixture
def environments(monkeypatch):
    """Stands in for gurobipy.Env. It notes the parameters of a licence, and keeps them from the library."""
    gurobipy = pytest.importorskip("gurobipy")

    class Noted(gurobipy.Env):
        started, counts = [], [0]

        def __init__(self, empty=False, params=None):
            own = {key: value for key, value in (params or {}).items() if key in ("OutputFlag", "Threads")}
            super().__init__(empty=empty, params=own or None)
            self.started.extend([] if empty else [params])
            self.counts.append(self.counts[-1] + 1)

        def dispose(self):
            super().dispose()
            self.counts.append(self.counts[-1] - 1)

    monkeypatch.setattr(gurobipy, "Env", Noted)
    gc.disable()
    yield Noted
    gc.enable()


def test_a_solve_takes_one_licence_with_the_users_keys(environments):
    keys = "wlsaccessid=id,WLSSecret=123,LicenseID=7"
    results = solve(knapsack(), points=3, alternatives=3, slack=0.5, mip_solver="gurobi", mip_options=keys)
    (parameters,) = environments.started
    assert parameters.items() >= {"WLSAccessID": "id", "WLSSecret": "123", "LicenseID": 7}.items()
    assert len(results.alternatives) > 1 and max(environments.counts) == 1 and environments.counts[-1] == 0


def test_a_licence_is_given_back_by_workers_and_after_an_error(environments):
    with futures.ThreadPoolExecutor(1) as pool:
        solve(knapsack(), points=3, mip_solver="gurobi", executor=pool)
        assert environments.started and environments.counts[-1] == 0
    with pytest.raises(ZeroDivisionError):
        solve(knapsack(), points=3, mip_solver="gurobi", callback=lambda front: 1 / 0)
    assert environments.counts[-1] == 0


def test_a_library_that_does_not_stop_keeps_its_licence_until_it_does(environments, monkeypatch):
    search, began, may_end = library_named("gurobi"), threading.Event(), threading.Event()
    monkeypatch.setattr(search.__self__, "_optimise", lambda model: (began.set(), may_end.wait()))
    monkeypatch.setattr(waiting, "_PATIENCE", 0.0)
    with using_library("gurobi", None), waiting.watching(began.is_set, print):
        assert search(SMALL, Target(), math.inf).interrupted
    (keeper,) = [thread for thread in threading.enumerate() if thread.name == "mal-licence"]
    assert environments.counts[-1] == 1
    may_end.set()
    keeper.join()
    assert environments.counts[-1] == 0


@pytest.mark.filterwarnings("ignore:.*[Ll]icense")
@pytest.mark.parametrize("name", ["xpress"], indirect=True)
def test_the_users_own_xpress_models_outlive_a_solve(name):
    import xpress

    with xpress.init():
        own = xpress.problem()
        own.addVariable()
        assert checked_parameters(name, {"THREADS": "2"}) == {"threads": 2}
        solve(knapsack(), points=2, mip_solver=name)
        assert own.attributes.cols == 1
