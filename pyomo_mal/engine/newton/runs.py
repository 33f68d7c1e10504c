"""The state of a batch of Newton runs, and where each one begins."""

from dataclasses import dataclass

import numpy as np

from pyomo_mal.engine.batch import Jobs, Rows, unset
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.options import Options


@dataclass
class Runs(Rows):
    v: np.ndarray
    gap: np.ndarray  # kept apart from v, which cannot resolve a gap of 1e-20 beside a bound of 1
    z: np.ndarray
    y: np.ndarray
    share: np.ndarray  # the weights above their floors, summing to one
    values: np.ndarray
    reference: np.ndarray
    unit: np.ndarray
    floor: np.ndarray
    free: np.ndarray  # 1 − Σ floor
    aim: np.ndarray
    budget: np.ndarray
    penalty: np.ndarray
    memory: np.ndarray
    shift: np.ndarray  # the last δ that was needed
    length: np.ndarray  # of the last step
    infeasibility: np.ndarray  # ‖c‖, scaled
    left: np.ndarray  # the part of it that the last step meant to leave
    best_error: np.ndarray
    idle: np.ndarray  # steps since the error last fell
    jammed: np.ndarray  # steps in a row that the bounds cut short
    extra: np.ndarray  # steps taken within the tolerance
    # Set by `Newton.judge`:
    weights: np.ndarray = unset()
    slopes: np.ndarray = unset()
    bends: np.ndarray = unset()
    gradient: np.ndarray = unset()
    residuals: np.ndarray = unset()
    offsets: np.ndarray = unset()  # φ
    violation: np.ndarray = unset()
    stationarity: np.ndarray = unset()
    goal: np.ndarray = unset()  # the stationarity that ends the run
    error: np.ndarray = unset()


def bound_sum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σ a·b over the bounds of each run."""
    return np.einsum("ijk,ijk->i", a, b)


def _shares(weights: np.ndarray, floor: np.ndarray) -> np.ndarray:
    share = np.maximum(weights - floor, 0.0)
    largest = share.max(axis=1, keepdims=True)
    share = np.where(share > 1e-9 * largest, share, 0.0) + (largest == 0)
    return share / share.sum(axis=1, keepdims=True)


def first_runs(geometry: Geometry, jobs: Jobs, options: Options) -> Runs:
    """Move each start inside the box, as far as its distance from a solution calls for."""
    problem, count = geometry.problem, len(jobs)
    functions, q, n = problem.functions, problem.objectives, problem.columns
    free, total = np.maximum(1 - jobs.floor.sum(axis=1), 0.0), (jobs.weights * jobs.unit).sum(axis=1, keepdims=True)
    share, y = _shares(jobs.weights * jobs.unit / total, jobs.floor), jobs.y / total
    reach, least = np.minimum(geometry.size, geometry.width), jobs.barrier[:, None]
    margin = np.maximum(0.01 * least, 1e-30) * reach[:n]
    x = np.clip(jobs.x, problem.lower + margin, problem.upper - margin)
    values = functions.values(x)
    given = geometry.with_slacks(x, values[:, q:])
    v = np.clip(given, geometry.lower, geometry.upper)
    gap, offsets = geometry.gaps(v), (values[:, :q] - jobs.reference) / jobs.unit

    weights = (jobs.floor + free[:, None] * share) / jobs.unit
    pull = np.maximum(geometry.sign * geometry.gradient(functions.derivatives(x)[0], weights, y)[:, None], 0.0)
    off_target = np.minimum(free * (offsets.max(axis=1) - (share * offsets).sum(axis=1)), 1.0)
    distance = 0.3 * np.minimum(bound_sum(pull, np.minimum(gap, reach)), 1.0) + (0.01 + off_target) * off_target
    barrier = np.maximum(np.maximum(jobs.barrier, distance), jobs.aim * 0.1)[:, None, None]
    mu = barrier / geometry.count

    # Each gap opens until the barrier balances its pull, but not so far that a good start is lost.
    most = np.minimum(0.3 * np.sqrt(barrier), np.where(problem.convex & (least < 1), 0.3, 0.01)[:, None])
    wanted = np.minimum(mu / np.maximum(pull, 1e-300), most * reach)
    slack_room = np.minimum(np.abs(given - v) + 0.1 * least * reach, 0.3 * geometry.width)[:, None, n:]
    wanted[:, :, n:] = np.maximum(wanted[:, :, n:], slack_room)
    move = (np.maximum(wanted - gap, 0.0) * geometry.sign).sum(axis=1)
    v, gap = v + move, gap + geometry.sign * move[:, None]
    z = np.maximum(pull, mu / gap) * geometry.has_bound
    y = y + geometry.on_rows(z[:, 1, n:] - z[:, 0, n:] - y.take(geometry.inequalities, axis=1))
    zeros = np.zeros(count)
    return Runs(
        v=v,
        gap=gap,
        z=z,
        y=y,
        share=share,
        values=functions.values(v[:, :n]),
        reference=jobs.reference,
        unit=jobs.unit,
        floor=jobs.floor,
        free=free,
        aim=np.minimum(jobs.aim, options.tol),
        budget=jobs.budget,
        penalty=zeros + options.initial_penalty,
        memory=np.zeros((count, options.search_memory + 1, 1)),
        shift=zeros,
        length=zeros,
        infeasibility=zeros + np.inf,
        left=zeros,
        best_error=zeros + np.inf,
        idle=zeros,
        jammed=zeros,
        extra=zeros,
    )
