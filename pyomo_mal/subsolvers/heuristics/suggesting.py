"""First plans for a non-convex model: from its relaxation, rounded or linearised, and by chance."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.engine.batch import COLD_BARRIER, NEAR_BARRIER
from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Program, Target
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.relaxation.linear_rows import linear_model, linear_part, pose, straight_program
from pyomo_mal.subsolvers.nlp import PlanNlp
from pyomo_mal.subsolvers.plan_rules import PlanRules
from pyomo_mal.subsolvers.plans import distinct_plans

_REACH = 3.0  # sizes of a variable, around the guess: the box for random starts where the bounds give none
_RELAXED_STARTS = 6  # for an end
_ROUNDINGS = 4  # of the relaxation, for a subproblem that is no end
_WHOLE = 1e-4  # a relaxed integer this near to a whole number is not rounded the other way
_THRESHOLDS = (0.5, 1 - _WHOLE, _WHOLE)
_MILPS = 6  # in one task
_NODES = 50
_GAP = 1e-2


class Suggester:
    def __init__(self, nlp: PlanNlp, rules: PlanRules) -> None:
        self._nlp, self._rules, self._problem = nlp, rules, nlp.problem

    def scattered(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Random points with whole integers."""
        problem, reach, whole = self._problem, _REACH * self._nlp.scales.variable, self._problem.integers
        low, high = (
            np.maximum(problem.lower, self._nlp.guess - reach),
            np.minimum(problem.upper, self._nlp.guess + reach),
        )
        x = random.uniform(low, high + 0.0, (count, len(low)))  # NumPy takes -0.0 to be below 0.0
        plans = np.floor(random.uniform(np.ceil(low[whole]), np.ceil(high[whole]) + 1, (count, len(whole))))
        x[:, whole] = np.clip(plans, self._rules.lower, self._rules.upper)
        return x

    def starts(
        self,
        scalarisations: list[Scalarisation],
        bases: np.ndarray,
        count: int,
        is_opening: bool,
        random: np.random.Generator,
        deadline: float,
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Up to about `count` for each subproblem, and its relaxed optimum. `bases` are their best known points."""
        problem, tries = self._problem, _RELAXED_STARTS if is_opening else 1
        x = np.repeat(bases, tries, axis=0)
        if is_opening:
            x[np.arange(len(x)) % tries > 0] = self.scattered(len(x) - len(bases), random)
        each = [asked for asked in scalarisations for _ in range(tries)]
        relaxed = self._nlp.run(
            x, each, deadline, True, COLD_BARRIER if is_opening else NEAR_BARRIER, trial=not is_opening
        )
        usable = relaxed.solved | (np.isfinite(relaxed.x.sum(axis=1)) & (relaxed.violation <= _WHOLE))
        found, optima = [], []
        milps = set(np.linspace(0, len(scalarisations) - 1, _MILPS).round().astype(int).tolist())
        for k, asked in enumerate(scalarisations):
            rows = k * tries + np.flatnonzero(usable[k * tries : (k + 1) * tries])
            rows = rows[np.argsort(asked.distances(relaxed.transformed[rows]), kind="stable")]
            centres = relaxed.x[rows] if len(rows) else bases[[k]]  # the model may have no value between its integers
            starts = self._rounded(centres, count if is_opening else min(count, _ROUNDINGS), random)
            if is_opening:
                starts = np.vstack([starts, self.scattered(count // 2, random)])
            starts = starts[self._rules.allows(starts[:, problem.integers])]
            if k in milps and len(self._rules.row_lower) + is_opening:
                starts = np.vstack([self._by_milp(asked, centres[0], deadline), starts])
            found.append(distinct_plans(problem, starts))
            optima.append(centres[0])
        return found, optima

    def _rounded(self, centres: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Each centre rounded to the nearest, upwards and downwards; then with random thresholds."""
        whole = self._problem.integers
        starts = centres[np.arange(max(count, len(_THRESHOLDS))) // len(_THRESHOLDS) % len(centres)]
        thresholds = random.uniform(_WHOLE, 1 - _WHOLE, (len(starts), len(whole)))
        fixed = min(len(starts), len(_THRESHOLDS) * len(centres))
        thresholds[:fixed] = np.resize(_THRESHOLDS, fixed)[:, None]
        starts[:, whole] = np.floor(starts[:, whole] + thresholds)
        return starts

    def _by_milp(self, asked: Scalarisation, x: np.ndarray, deadline: float) -> np.ndarray:
        """The best plans of the model's tangent at x; failing that, the nearest that the linear constraints allow."""
        problem, functions = self._problem, self._problem.functions
        slopes, values = functions.derivatives(x[None])[0][0], functions.values(x[None])[0]
        solutions: list[np.ndarray] = []
        if np.isfinite(slopes.sum() + values.sum()):
            matrix = linear_part(problem)
            matrix = matrix + sparse.csr_array((slopes, (functions.slope_rows, functions.slope_columns)), matrix.shape)
            uncapped = replace(asked, caps=asked.caps if asked.caps_bind else asked.caps + np.inf)
            solutions = _solutions(pose(linear_model(problem, matrix, values - matrix @ x), uncapped).program, deadline)
        if not solutions:
            program = straight_program(problem)[0]
            solutions = _solutions(_towards(program, x), deadline)
        starts = np.tile(x, (len(solutions), 1))
        for start, solution in zip(starts, solutions, strict=True):
            start[problem.integers] = solution[problem.integers]
        return starts


def _towards(program: Program, x: np.ndarray) -> Program:
    """With the sum of the integers' distances from x as its objective."""
    whole, count = np.flatnonzero(program.integer), int(program.integer.sum())
    wider = program.with_columns(np.zeros(count), np.full(count, np.inf))
    picks, distances = sparse.eye_array(program.columns, format="csr")[whole], -sparse.eye_array(count)
    wider = wider.with_rows(
        sparse.block_array([[picks, distances], [-picks, distances]]), np.append(x[whole], -x[whole])
    )
    return replace(wider, cost=np.append(np.zeros(program.columns), np.ones(count)))


def _solutions(program: Program, deadline: float) -> list[np.ndarray]:
    result = Milp().sample(program, Target(relative_gap=_GAP, heuristics=False), deadline, _NODES)
    if result.interrupted:
        raise KeyboardInterrupt
    return result.solutions[:_ROUNDINGS]
