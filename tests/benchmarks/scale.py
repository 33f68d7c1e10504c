"""Growth with size, and start-up. Each figure comes from a fresh process, so that no cache or memory carries over."""

import multiprocessing
import resource
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import pyomo.environ as pyo

from models.commitment import commitment
from models.dispatch import dispatch
from models.energy import energy
from models.paper import bnh1
from models.portfolio import portfolio
from tests.benchmarks.discrete import knapsack
from tests.benchmarks.markdown import header, row

POINTS = 50

TIME_IMPORT = """
import time, pyomo.environ
start = time.perf_counter()
import pyomo_mal
print(time.perf_counter() - start)
"""


@dataclass(frozen=True)
class Workload:
    label: str
    build: Callable[[], pyo.ConcreteModel]
    workers: int = 1
    baseline: str | None = None  # the label of an earlier workload, by whose time this one's is divided
    points: int = POINTS


class Measurement(NamedTuple):
    seconds: float
    megabytes: float
    variables: int
    points: int
    termination: str


WORKLOADS = [
    Workload("dispatch, 96 hours", dispatch),
    Workload("dispatch, 960 hours", partial(dispatch, hours=960), baseline="dispatch, 96 hours"),
    Workload("dispatch, 960 hours, 2 workers", partial(dispatch, hours=960), 2, baseline="dispatch, 960 hours"),
    Workload("the same, 100 points", partial(dispatch, hours=960), points=100),
    Workload("the same, 2 workers", partial(dispatch, hours=960), 2, baseline="the same, 100 points", points=100),
    Workload("dispatch, 5,000 hours", partial(dispatch, hours=5000), baseline="dispatch, 96 hours"),
    Workload("commitment", commitment, points=20),
    Workload("commitment, 2 workers", commitment, 2, baseline="commitment", points=20),
    Workload("knapsack_100", partial(knapsack, 100), points=200),
    Workload("knapsack_100, 2 workers", partial(knapsack, 100), 2, baseline="knapsack_100", points=200),
    Workload("dense covariance, 500 assets", partial(portfolio, assets=500, dense=True)),
    Workload("dense rows, 1,000 assets", portfolio),
    Workload("dense rows, 10,000 assets", partial(portfolio, assets=10_000), baseline="dense rows, 1,000 assets"),
    Workload("dense columns, 168 hours", energy),
    Workload("dense columns, 1,680 hours", partial(energy, hours=1680), baseline="dense columns, 168 hours"),
]


def report(rounds: int) -> Iterator[str]:
    """The lines of two Markdown tables: growth, then start-up."""
    yield from _growth(rounds)
    yield ""
    yield from _start_up(rounds)


def _growth(rounds: int) -> Iterator[str]:
    yield header("model", "variables", "points", "termination", "seconds", "relative time", "main process's peak MB")
    seconds = {}
    for workload in WORKLOADS:
        runs = [_in_fresh_process(_solve, workload.build, workload.workers, workload.points) for _ in range(rounds)]
        seconds[workload.label] = taken = median(run.seconds for run in runs)
        yield row(
            workload.label,
            f"{runs[0].variables:,}",
            min(run.points for run in runs),
            ", ".join(sorted({run.termination for run in runs})),
            f"{taken:.2f}",
            f"{taken / seconds[workload.baseline]:.2f}× ({workload.baseline})" if workload.baseline else "",
            f"{max(run.megabytes for run in runs):.0f}",
        )


def _start_up(rounds: int) -> Iterator[str]:
    yield header("start-up", "seconds")
    imports = [float(subprocess.check_output([sys.executable, "-c", TIME_IMPORT])) for _ in range(rounds)]
    yield row("`import pyomo_mal` after `import pyomo.environ`", f"{median(imports):.3f}")
    for build in (bnh1, dispatch):
        first, second = zip(*(_in_fresh_process(_time_two_solves, build) for _ in range(rounds)), strict=True)
        yield row(f"{build.__name__}, first solve", f"{median(first):.3f}")
        yield row(f"{build.__name__}, second solve", f"{median(second):.3f}")


def _in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    usual = multiprocessing.get_start_method(), True  # a spawned process would otherwise spawn its workers too
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), multiprocessing.set_start_method, usual) as pool:
        return pool.submit(function, *arguments).result()


def _solve(build: Callable[[], pyo.ConcreteModel], workers: int = 1, points: int = POINTS) -> Measurement:
    model = build()
    start = perf_counter()
    results = pyo.SolverFactory("mal").solve(model, points=points, workers=workers)
    seconds = perf_counter() - start
    variables = sum(1 for _ in model.component_data_objects(pyo.Var))
    termination = str(results.solver.termination_condition)
    return Measurement(seconds, _peak_megabytes(), variables, len(results.front), termination)


def _time_two_solves(build: Callable[[], pyo.ConcreteModel]) -> tuple[float, float]:
    return _solve(build).seconds, _solve(build).seconds


def _peak_megabytes() -> float:
    if sys.platform == "linux":
        # Here getrusage would report the parent's peak if that is higher.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes
