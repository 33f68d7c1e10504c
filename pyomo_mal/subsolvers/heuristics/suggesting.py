"""Construction heuristics that suggest a non-convex model's first plans.

They round the continuous relaxation, solve a MILP of the model's linearisation, and draw plans at random.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mal.engine.batch import COLD_BARRIER, NEAR_BARRIER
from pyomo_mal.mip.milp import Milp
from pyomo_mal.mip.program import Program, Target, linear_part
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.relaxation.linear_rows import linear_constraints, linear_model, pose
from pyomo_mal.subsolvers.nlp import PlanNlp
from pyomo_mal.subsolvers.plan_rules import PlanRules
from pyomo_mal.subsolvers.plans import distinct_plans

_REACH = 3.0  # sizes of a variable, around the guess: the box for random starts where the bounds give none
_RELAXED_STARTS = 6  # for the relaxation of an end, which may have several local optima
_ROUNDINGS = 4  # of the relaxation, for a subproblem that is no end; also the solutions taken from a MILP
_NEARLY_INTEGER = 1e-4  # a relaxed integer this near to an integer value is not rounded the other way
_NEARLY_FEASIBLE = 1e-4  # a run on the relaxation that failed with a smaller violation is still worth rounding
_THRESHOLDS = (0.5, 1 - _NEARLY_INTEGER, _NEARLY_INTEGER)  # added before rounding down: to the nearest, up, and down
# The MILPs only suggest plans, so they are few and rough.
_MILPS_PER_TASK = 6
_MILP_NODES = 50
_MILP_GAP = 1e-2


class Suggester:
    """The source of starts for a `Walk`."""

    def __init__(self, nlp: PlanNlp, rules: PlanRules) -> None:
        self._nlp = nlp
        self._rules = rules
        self._problem = nlp.problem

    def scattered(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Returns random points around the guess, with integer values for the integers."""
        problem = self._problem
        integers = problem.integers
        reach = _REACH * self._nlp.scales.variable
        low = np.maximum(problem.lower, self._nlp.guess - reach)
        high = np.minimum(problem.upper, self._nlp.guess + reach)
        x = random.uniform(low, high + 0.0, (count, len(low)))  # NumPy takes -0.0 to be below 0.0
        plans = np.floor(random.uniform(np.ceil(low[integers]), np.ceil(high[integers]) + 1, (count, len(integers))))
        x[:, integers] = np.clip(plans, self._rules.lower, self._rules.upper)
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
        """Returns up to about `count` starts for each subproblem, and the optimum of each one's relaxation.

        `bases` are the subproblems' best known points. An opening task, which seeks ends or a first point, gets more.
        """
        problem = self._problem
        tries = _RELAXED_STARTS if is_opening else 1
        x = np.repeat(bases, tries, axis=0)
        if is_opening:
            x[np.arange(len(x)) % tries > 0] = self.scattered(len(x) - len(bases), random)
        each = [asked for asked in scalarisations for _ in range(tries)]
        barrier = COLD_BARRIER if is_opening else NEAR_BARRIER
        relaxed = self._nlp.run(x, each, deadline, relaxed=True, barrier=barrier, trial=not is_opening)
        usable = relaxed.solved | (np.isfinite(relaxed.x.sum(axis=1)) & (relaxed.violation <= _NEARLY_FEASIBLE))
        found, optima = [], []
        milps = set(np.linspace(0, len(scalarisations) - 1, _MILPS_PER_TASK).round().astype(int).tolist())
        for k, asked in enumerate(scalarisations):
            rows = k * tries + np.flatnonzero(usable[k * tries : (k + 1) * tries])
            rows = rows[np.argsort(asked.distances(relaxed.transformed[rows]), kind="stable")]
            centres = relaxed.x[rows] if len(rows) else bases[[k]]  # the model may have no value between its integers
            starts = self._rounded(centres, count if is_opening else min(count, _ROUNDINGS), random)
            if is_opening:
                starts = np.vstack([starts, self.scattered(count // 2, random)])
            starts = starts[self._rules.allows(starts[:, problem.integers])]
            if k in milps and (is_opening or len(self._rules.row_lower)):
                starts = np.vstack([self._by_milp(asked, centres[0], deadline), starts])
            found.append(distinct_plans(problem, starts))
            optima.append(centres[0])
        return found, optima

    def _rounded(self, centres: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Rounds each centre to the nearest, upwards and downwards, and then with random thresholds."""
        integers = self._problem.integers
        starts = centres[np.arange(max(count, len(_THRESHOLDS))) // len(_THRESHOLDS) % len(centres)]
        thresholds = random.uniform(_NEARLY_INTEGER, 1 - _NEARLY_INTEGER, (len(starts), len(integers)))
        fixed = min(len(starts), len(_THRESHOLDS) * len(centres))
        thresholds[:fixed] = np.resize(_THRESHOLDS, fixed)[:, None]
        starts[:, integers] = np.floor(starts[:, integers] + thresholds)
        return starts

    def _by_milp(self, asked: Scalarisation, x: np.ndarray, deadline: float) -> np.ndarray:
        """Returns the best plans of the linearisation at x, or else the nearest that the linear constraints allow."""
        problem = self._problem
        functions = problem.functions
        slopes = functions.derivatives(x[None])[0][0]
        values = functions.values(x[None])[0]
        solutions: list[np.ndarray] = []
        if np.isfinite(slopes.sum() + values.sum()):
            matrix = linear_part(problem)
            matrix = matrix + sparse.csr_array((slopes, (functions.slope_rows, functions.slope_columns)), matrix.shape)
            uncapped = replace(asked, caps=asked.caps if asked.caps_bind else asked.caps + np.inf)
            model = linear_model(problem, matrix, values - matrix @ x)
            solutions = _solutions(pose(model, uncapped).program, deadline)
        if not solutions:
            program = linear_constraints(problem)[0]
            solutions = _solutions(_towards(program, x), deadline)
        starts = np.tile(x, (len(solutions), 1))
        for start, solution in zip(starts, solutions, strict=True):
            start[problem.integers] = solution[problem.integers]
        return starts


def _towards(program: Program, x: np.ndarray) -> Program:
    """Returns the program with the sum of the integers' distances from x as its objective, as in a feasibility pump."""
    integers = np.flatnonzero(program.integer)
    count = len(integers)
    picks = sparse.eye_array(program.columns, format="csr")[integers]
    distances = -sparse.eye_array(count)
    rows = sparse.block_array([[picks, distances], [-picks, distances]])
    wider = program.with_columns(np.zeros(count), np.full(count, np.inf))
    wider = wider.with_rows(rows, np.append(x[integers], -x[integers]))
    return replace(wider, cost=np.append(np.zeros(program.columns), np.ones(count)))


def _solutions(program: Program, deadline: float) -> list[np.ndarray]:
    result = Milp().sample(program, Target(relative_gap=_MILP_GAP, heuristics=False), deadline, _MILP_NODES)
    if result.interrupted:
        raise KeyboardInterrupt
    return result.solutions[:_ROUNDINGS]
