"""Solves random small models with `mal`, and checks each claim against feasible points that NumPy has evaluated.

A model is a few formulas as text. They are evaluated twice: with Pyomo's variables, and with arrays that hold every
setting of the integers times a grid of the continuous variables. One feasible point is enough to refute a claim, so
a coarse grid can miss a fault but cannot invent one.

    python -m tests.random_models --seed N --count 1 --show      prints and repeats model N
"""

import argparse
import itertools
import logging
import math
import random
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import reduce

import moocore
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction

import pyomo_mal as mal


@dataclass
class Spec:
    variables: list  # (is an integer, lower, upper) of x0, x1, ...
    objectives: list  # all minimised; `build` writes some as maximised
    rows: list
    loose: dict = field(default_factory=dict)  # bounds as declared, where they are wider than the grid
    stepped: bool = False  # each objective's values are multiples of a step, so `complete` is exact
    vertices: np.ndarray | None = None  # of an LP


# ---- The words of the formulas. For NumPy a constraint is its violation.


def _if(margin, then, otherwise):  # within 1e-5 of its threshold a condition may fall either way
    return np.where((margin != 0) & (abs(margin) < 2e-5), np.nan, np.where(margin > 0, then, otherwise))


def _sos(level, *xs):
    return reduce(np.minimum, (sum(abs(x) for x in xs[:k] + xs[k + level :]) for k in range(len(xs) - level + 1)))


NUMPY = {
    "sin": np.sin,
    "cos": np.cos,
    "atan": np.arctan,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "max": np.maximum,
    "min": np.minimum,
    "above": _if,
    "sos": _sos,
    "p": 0.0,
    "le": lambda a, b: (a - b) / max(1, abs(b)),
    "eq": lambda a, b: abs(a - b) / max(1, abs(b)),
    "either": lambda *cases: reduce(np.fmin, (reduce(np.maximum, case) for case in cases)),
    "named": lambda a: a,
    "piecewise": lambda x, xs, ys, _: np.interp(x, xs, ys),
    "true": lambda a: 1.0 - a,
    "on": lambda x: x > 0.5,
    "lnot": np.logical_not,
    "land": np.logical_and,
    "lor": np.logical_or,
    "xor": np.logical_xor,
    "implies": lambda a, b: ~a | b,
    "equivalent": lambda a, b: a == b,
    "atmost": lambda n, *a: sum(a) <= n,
    "exactly": lambda n, *a: sum(a) == n,
}


def add(block, component):
    block.add_component(f"c{len(block.component_map())}", component)
    return component


def pyomo_words(m):
    booleans = {}

    def either(*cases):
        def write(block):
            parts = [add(block, Disjunct()) for _ in cases]
            for part, case in zip(parts, cases, strict=False):
                for row in case:
                    row(part)
            add(block, Disjunction(expr=parts))

        return write

    def named(expression):
        add(m, pyo.Constraint(expr=(y := add(m, pyo.Var())) == expression))
        return y

    def piecewise(x, xs, ys, form):
        y = add(m, pyo.Var())
        add(m, pyo.Piecewise(y, x, pw_pts=xs, f_rule=ys, pw_constr_type="EQ", pw_repn=form, warning_tol=-1.0))
        return y

    def on(x):
        if id(x) not in booleans:
            booleans[id(x)] = add(m, pyo.BooleanVar())
            booleans[id(x)].associate_binary_var(x)
        return booleans[id(x)]

    def sos(level, *xs):
        return lambda b: add(b, pyo.SOSConstraint(rule=lambda _: (list(xs), list(range(1, len(xs) + 1))), sos=level))

    words = [
        "sin",
        "cos",
        "atan",
        "exp",
        "log",
        "sqrt",
        "tanh",
        "lnot",
        "land",
        "lor",
        "xor",
        "implies",
        "equivalent",
        "atmost",
        "exactly",
    ]
    return {word: getattr(pyo, word) for word in words} | {
        "max": lambda *a: MaxExpression(a),
        "min": lambda *a: MinExpression(a),
        "p": m.p,
        "sos": sos,
        "on": on,
        "above": lambda margin, a, b: pyo.Expr_if(margin > 0, a, b),
        "either": either,
        "named": named,
        "piecewise": piecewise,
        "le": lambda a, b: lambda block: add(block, pyo.Constraint(expr=a <= b)),
        "eq": lambda a, b: lambda block: add(block, pyo.Constraint(expr=a == b)),
        "true": lambda a: lambda block: add(block, pyo.LogicalConstraint(expr=a)),
    }


def build(spec, senses):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(len(spec.variables))), pyo.Param(initialize=0.0, mutable=True)
    for k, (whole, low, high) in enumerate(spec.variables):
        m.x[k].domain = pyo.Reals if not whole else pyo.Binary if (low, high) == (0, 1) else pyo.Integers
        m.x[k].bounds = spec.loose.get(k, (low, high))
        if low == high:
            m.x[k].fix(low)
    words = pyomo_words(m) | {f"x{k}": x for k, x in m.x.items()}
    for row in spec.rows:
        eval(row, words)(m)
    values = [eval(text, words) for text in spec.objectives]
    m.f = pyo.ObjectiveList(starting_index=0)
    for value, sense in zip(values, senses, strict=False):
        m.f.add(value if sense > 0 else -value, sense=sense)
    return m


def evaluate(spec, x):
    """The objectives and the violation at each row of x."""
    words, zero = NUMPY | {f"x{k}": column for k, column in enumerate(x.T)}, np.zeros(len(x))
    f = np.column_stack([eval(text, words) + zero for text in spec.objectives])
    return f, reduce(np.maximum, (eval(row, words) for row in spec.rows), zero)


def feasible_values(spec, near=None):
    """On the grid; or at every scale around the points `near`."""
    whole, low, high = map(np.array, zip(*spec.variables, strict=False))
    free = np.where(whole, high - low > 100, low < high)  # a long range of integers gets a grid too
    if near is None:
        side = int(min(2000, (1e5 / np.prod((high - low + 1.0)[~free])) ** (1 / max(free.sum(), 1)))) // 2 * 2 + 1
        axes = [
            np.linspace(a, b, side) if f else np.arange(a, b + 0.5) for f, a, b in zip(free, low, high, strict=False)
        ]
        x = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(low)) if spec.vertices is None else spec.vertices
    else:
        noise, x = np.random.default_rng(0), np.repeat(near, 400, axis=0)
        steps = noise.normal(size=x.shape) * 10 ** noise.uniform(-6, -1, (len(x), 1)) * (noise.random(x.shape) < 0.7)
        x = np.where(free, np.clip(x + steps * (high - low), low, high), x)
    f, violation = evaluate(spec, np.where(whole, x.round(), x))
    return f[(violation <= (1e-14 if near is None else 0)) & np.isfinite(f).all(axis=1)]


# ---- The families


def dot(coefficients, first=0):
    return " + ".join(f"{c!r}*x{k}" for k, c in enumerate(coefficients, first))


def numbers(r, n, kind, least=-9):
    size = 10 ** r.randint(4, 9)
    draw = {
        "plain": lambda: r.randint(least, 30),
        "decimal": lambda: round(r.uniform(least, 30), r.choice([1, 2, 3])),
        "real": lambda: r.uniform(least, 30),
        "huge": lambda: r.randint(size // 10, 3 * size),
        "tiny": lambda: r.randint(least, 30) / size,
        "tied": lambda: size * r.randint(1, 3) + r.randint(0, 9),
        "penalty": lambda: r.randint(1, 30) * r.choice([1, 1, 1, size]),
    }[kind]
    return [draw() for _ in range(n)]


def linear_goals(r, n, kinds):
    count = r.choice([1, 2, 2, 2, 2, 3, 4])
    return [
        f"{(-1) ** j}*({dot(numbers(r, n, r.choice(kinds)))}) + {r.choice([0, 0, 0, 17.5, -1e4, 1e7])}"
        for j in range(count)
    ]


def rows_through(r, variables, count, kinds, equality=0.0):
    """Linear rows that hold at one random point."""
    point, rows = [r.randint(a, b) if whole else r.uniform(a, b) for whole, a, b in variables], []
    for _ in range(count):
        a = numbers(r, len(point), r.choice(kinds))
        rows.append(f"{'eq' if r.random() < equality else 'le'}({dot(a)} + p, {float(f'{np.dot(a, point):.15g}')})")
    return rows


EASY, WILD = ["plain", "decimal", "real"], ["plain", "decimal", "huge", "tiny", "tied", "penalty"]


def knapsack(r, kinds=EASY):
    variables = [(True, 0, 1)] * r.randint(6, 13)
    if r.random() < 0.4:
        variables = [(True, low := r.randint(-4, 2), low + r.randint(k > 0, 6)) for k in range(r.randint(3, 6))]
    rows, goals = rows_through(r, variables, r.randint(1, 2), kinds, 0.25), linear_goals(r, len(variables), kinds)
    spec = Spec(variables, goals, rows, stepped="real" not in kinds)
    if variables[1][1:] != (0, 1) and r.random() < 0.5:  # integers that only rows bound
        (_, a, b), (_, c, d), spec.loose = variables[1], variables[2], {1: (None, None), 2: (None, None)}
        rows += [f"le({s}*x1 + {t}*x2, {max(s * a, s * b) + max(t * c, t * d)})" for s in (1, -1) for t in (1, -1)]
    return spec


def wild_knapsack(r):
    return knapsack(r, WILD)


def few_integers(r):
    """An equality in two or three integers, whose factors share an odd unit."""
    variables = [(True, low := r.randint(-9, 2), low + r.randint(2, 14)) for _ in range(r.randint(2, 3))]
    unit, point = r.choice([1, 1 / 3, 1e-8, r.uniform(0.1, 3)]), [r.randint(a, b) for _, a, b in variables]
    factors = [unit * r.choice([-1, 1]) * r.randint(1, 6) for _ in variables]
    row = f"eq({dot(factors)} + p, {float(np.dot(factors, point))})"
    return Spec(variables, linear_goals(r, len(variables), EASY), [row])


def near_ties(r):
    """Two objectives whose plans differ in the last digits."""
    n, kind = r.randint(5, 9), r.choice(["tied", "tied", "huge", "penalty"])
    goals = [f"{sign}*({dot(numbers(r, n, kind))})" for sign in (1, -1)]
    return Spec([(True, 0, 1)] * n, goals, rows_through(r, [(True, 0, 1)] * n, 1, ["plain", kind], 0.3), stepped=True)


def large_counts(r):
    """x4 counts cents, bytes or pieces."""
    most, step = 10 ** r.randint(3, 10), r.choice([1, 0.1, 0.01])
    goals = [
        f"{dot(numbers(r, 4, 'decimal', 1))} + {r.randint(-9, 9)}*x4/{most} + {r.choice([0, 100])}"
        for _ in range(r.choice([1, 1, 2]))
    ]
    top = r.randint(most // 2, most)
    rows = [
        f"le(x4 - {most}*(x0 + x1) + p, 0)",
        f"le({r.randint(0, 2)} - x0 - x1 - x2 - x3, 0)",
        f"{r.choice(['le', 'le', 'le', 'eq'])}({step}*x4, {round(step * top, 2)})",
    ]
    return Spec([(True, 0, 1)] * 4 + [(True, 0, top)], goals, rows, {4: (0, None)})


def big_m(r):
    """Nothing but M bounds what the lines make."""
    big = 10.0 ** r.choice([4, 6, 8, 9, 10, 12, 15, 20])
    goals = [
        f"{dot(numbers(r, 3, 'plain', 1))} + {dot([r.choice([0, 0, 0.01, 1, 3]) for _ in 'ab'], 3)}"
        for _ in range(r.choice([1, 2, 2]))
    ]
    rows = [f"le(x3 - {big}*x0, 0)", f"le(x4 - {big}*x1, 0)", f"le(p - x3 - x4 - {r.randint(1, 12)}*x2, -10)"]
    return Spec([(True, 0, 1)] * 3 + [(False, 0, 20)] * 2, goals, rows, {3: (0, None), 4: (0, None)})


def schedule(r):
    """Three jobs on one machine, with a careless horizon."""
    big, time = 10.0 ** r.choice([2, 4, 6, 8, 9, 10, 12]), [r.randint(1, 7) for _ in range(3)]
    pairs, by_hand = list(itertools.combinations(range(3), 2)), r.random() < 0.5
    rows = [f"either([le(x{i} + {time[i]} - x{j}, 0)], [le(x{j} + {time[j]} - x{i} + p, 0)])" for i, j in pairs]
    if by_hand:
        rows = [
            row
            for k, (i, j) in enumerate(pairs, 3)
            for row in (
                f"le(x{i} + {time[i]} - x{j} - {big}*(1 - x{k}), 0)",
                f"le(x{j} + {time[j]} - x{i} - {big}*x{k} + p, 0)",
            )
        ]
    goals = [dot(numbers(r, 3, "plain", 0)), f"max(x0 - {r.randint(0, 9)}, 0) + {r.randint(0, 3)}*abs(x1 - 5)"]
    variables = [(False, 0, 22 if by_hand else 46)] * 3 + [(True, 0, 1)] * 3 * by_hand
    return Spec(
        variables,
        r.sample(goals, r.randint(1, 2)),
        rows,
        dict.fromkeys(range(3), (0, r.choice([big, None][: 1 + by_hand]))),
    )


def fixed_charge(r):
    """Three lines meet a demand. x3 and x4 are what two of them make, and the last one makes the rest."""
    need, big = r.choice([0.01, 10, 800, 1e6, 1e9]), r.choice([1, 10, 1e3, 1e6, 1e9])
    rest = r.choice(["named", ""]) + f"({need} - x3 - x4)"
    rows = [
        f"le(x3 - {need * big}*x0, 0)",
        f"le(x4 - {need * big}*x1, 0)",
        f"le({rest} - {need * big}*x2, 0)",
        f"le(x3 + x4 + p, {need})",
        f"le({need * r.choice([0, 0.25])}*x0 - x3, 0)",
    ]
    goals = [
        f"{dot(numbers(r, 3, r.choice(['plain', 'penalty', 'decimal']), 0))} + "
        f"({dot(numbers(r, 2, 'decimal', -30), 3)})/{need * r.choice([1, 1, 1e-3, 1e3])} + {r.choice([0, 0, 1e7])}"
        for _ in range(r.choice([1, 2, 2, 3]))
    ]
    loose = {3: (0, None), 4: (0, None)} if r.random() < 0.5 else {}
    return Spec([(True, 0, 1)] * 3 + [(False, 0, need)] * 2, goals, rows, loose)


def lp(r):
    n, kinds = r.randint(2, 4), r.choice([EASY, WILD])
    variables = [(False, r.choice([0, 0, -3]), r.choice([1, 5, 1000])) for _ in range(n)]
    spec = Spec(variables, linear_goals(r, n, kinds), rows_through(r, variables, r.randint(1, 4), kinds))
    a = [
        eval(row, {"le": lambda a, b: np.append(a, b), "p": 0} | {f"x{k}": e for k, e in enumerate(np.eye(n))})
        for row in spec.rows
    ] + [np.append(np.eye(n)[k], end) for k, v in enumerate(variables) for end in v[1:]]
    systems = [s for s in map(np.array, itertools.combinations(a, n)) if np.linalg.det(s[:, :n])]
    spec.vertices = np.clip([np.linalg.solve(s[:, :n], s[:, n]) for s in systems], *np.array(variables)[:, 1:].T)
    return spec


def mixed_variables(r, integers):
    return [
        (whole, low := r.choice([-3, 0, 0, 1]), low + r.choice([1, 4, 6]))
        for whole in [True] * integers + [False] * r.randint(0 if integers > 2 else 1, 2)
    ]


def affine(r, variables):
    used = r.sample(range(len(variables)), min(len(variables), r.randint(1, 2)))
    return "(" + " + ".join(f"{r.choice([-2, -1, -0.5, 0.3, 1, 1, 3])}*x{k}" for k in used) + f" + {r.randint(-3, 3)})"


def disjunctions(r):
    variables = mixed_variables(r, r.randint(1, 3))

    def row(depth):
        if depth and (depth == 2 or r.random() < 0.25):
            cases = (", ".join(row(depth - 1) for _ in range(r.randint(1, 2))) for _ in range(r.randint(2, 3)))
            return "either(" + ", ".join(f"[{case}]" for case in cases) + ")"
        u, v = affine(r, variables), affine(r, variables)
        return r.choice(
            [f"le({u}, 0)"] * 4
            + [
                f"eq(x0, {r.randint(0, 2)})",
                f"le({u}**2 + {v}, 4)",
                f"le(exp({u}) + {v}, 3)",
                f"le({v} - log({u} + 2.05), 1)",
            ]
        )

    return Spec(variables, linear_goals(r, len(variables), EASY), [row(2) for _ in range(r.randint(1, 2))])


def logic(r):
    n = r.randint(4, 8)

    def statement(depth):
        if not depth or r.random() < 0.2:
            return r.choice(["on(x{})", "lnot(on(x{}))"]).format(r.randrange(n))
        word = r.choice(["land", "lor", "lor", "xor", "implies", "equivalent", "atmost", "exactly"])
        parts = [str(r.randint(1, 2))] * (word in ("atmost", "exactly"))
        return f"{word}({', '.join(parts + [statement(depth - 1) for _ in range(2 + len(parts))])})"

    def products():
        return "".join(
            f" + {r.randint(-20, 20)}*" + "*".join(f"x{k}" for k in r.choices(range(n + 1), k=r.randint(2, 3)))
            for _ in range(r.randint(0, 3))
        )

    variables = [(True, 0, 1)] * n + [(r.random() < 0.5, -2, 3)]
    rows = [f"true({statement(r.randint(1, 3))})" for _ in range(r.randint(1, 3))]
    return Spec(variables, [goal + products() for goal in linear_goals(r, n + 1, EASY)], rows)


def kinks(r):
    variables = mixed_variables(r, r.randint(1, 3))
    n = len(variables)

    def term(depth=1):
        u, v = (term(0) if depth and r.random() < 0.3 else affine(r, variables) for _ in range(2))
        k, form = r.randrange(n), r.choice(["SOS2", "CC", "DCC", "INC", "MC", "LOG", "DLOG"])
        xs, ys = np.linspace(*variables[k][1:], 5).tolist(), numbers(r, 5, "decimal")
        return r.choice(
            [
                f"abs({u})",
                f"max({u}, {v})",
                f"min({u}, {v})",
                f"piecewise(x{k}, {xs}, {ys}, {form!r})",
                f"above(x{k} - {r.randint(0, 2)}, {u} + {r.randint(1, 9)}, {r.choice([v, 0])})",
            ]
        )

    goals = [f"{goal} + {r.randint(-30, 30)}*{term()}" for goal in linear_goals(r, n, EASY)]
    sos = f"sos({r.randint(1, 2)}, {', '.join(f'x{k}' for k in range(n))})"
    return Spec(variables, goals, r.choice([[], [f"le({term()} - {term()}, 2)"], [sos]]))


def curved(r, integers=0, barely=False):
    variables = mixed_variables(r, integers)

    def term():
        u, v, k = affine(r, variables), affine(r, variables), r.randrange(len(variables))
        _, low, high = variables[k]
        x, y, off = f"(x{k} - {low})", f"x{r.randrange(len(variables))}", r.choice([0.001, 0.1, 1])
        convex = [
            f"{u}**2",
            f"{u}**4",
            f"exp({u})",
            f"abs({u})",
            f"sqrt({u}**2 + {v}**2)",
            f"{x}**3",
            f"{x}**1.5",
            f"-log({x} + {off})",
            f"-sqrt({x})",
            f"1/({x} + {off})",
            f"max({u}, 0)**2",
            f"named({u}**2)",
            f"1/({max(high, 7) + off} - max(x{k}, {y}))",
            f"-log({max(high, 7) + off} - max(x{k}, {y}))",
            f"-3*tanh(min(x{k}, {y}) + 3)",
            f"9*(min(x{k}, {y}) + 3 + {off})**-2",
            f"-atan(min({x}, {y} + 3))",
            f"exp(abs({u})/3)",
            f"-tanh({x})",
            f"x{k}*log(x{k})" if low > 0 else f"{u}**2",
            f"-min({u}, {v})",
        ]
        other = [
            f"({x} - {off})**3",
            f"({x} + {off})*log({x} + 1)",
            f"{x}/({x} + {off})",
            f"sqrt({x})",
            f"-tanh({u})",
            f"(x{k}**2 - {2 + off / 100}*x{k}*{y} + {y}**2)",
            f"({u}**2 - 1)**2",
            f"abs({u}**2 - 1)",
            f"{u}*{v}",
            f"-named({u}**2)",
            f"(named({u}**2) - 2)**2",
            f"sqrt(abs({u}))",
            f"log(1 + {u}**2)",
            f"-{x}**1.5",
        ]
        return r.choice(other if barely and r.random() < 0.3 else convex)

    def goal():
        text = " + ".join(f"{r.randint(1, 9)}*{term()}" for _ in range(r.randint(1, 2))) + f" + {affine(r, variables)}"
        text = r.choice(["{}"] * 6 + ["named({})", "exp(({})/500)", "atan(({})/50)"]).format(text)
        return f"{r.choice([1, 1, 1, 1, 1e-8, 1e-4, 1e6])}*({text}) + {r.choice([0, 0, 0, 0, 100, 1e6])}"

    rows = [f"le({term()} + {affine(r, variables)} + p, {r.randint(1, 9)})" for _ in range(r.randint(0, 2))]
    return in_raw_units(r, Spec(variables, [goal() for _ in range(r.choice([1, 1, 2, 2, 2, 3]))], rows))


def in_raw_units(r, spec):
    """Sometimes with the last variable in other units, or from a far origin."""
    variables, rows = spec.variables, spec.rows
    if r.random() < 0.3 and not variables[-1][0]:
        (unit, origin), k = r.choice([(1e-6, 0), (1e6, 0), (1e9, 0), (1, 1e6)]), len(variables) - 1
        variables[k] = (False, origin + unit * variables[k][1], origin + unit * variables[k][2])
        for texts in (spec.objectives, rows):
            texts[:] = [text.replace(f"x{k}", f"((x{k} - {origin})/{unit})") for text in texts]
    return spec


def nonconvex(r, integers=0):
    """Products, waves and wells, which have several basins."""
    variables = mixed_variables(r, integers)

    def term():
        u, v = affine(r, variables), affine(r, variables)
        waves = [f"sin({r.choice([1, 2, 5])}*{u})", f"{u}*cos({v})", f"-exp(-{r.choice([1, 30, 1000])}*{u}**2)"]
        bends = [f"{u}*{v}", f"-{u}**2", f"{u}**3/9", f"{u}/(1 + {v}**2)", f"-abs({u})", f"min({u}**2, {v})"]
        return r.choice([*waves, *bends, f"atan({u}*{v})", f"tanh({u})*{v}", f"named({u}*{v})"])

    def goal():
        text = " + ".join(f"{r.randint(1, 9)}*{term()}" for _ in range(r.randint(1, 2))) + f" + {affine(r, variables)}"
        return f"{r.choice([1, 1, 1, 1e-8, 1e6])}*({text}) + {r.choice([0, 0, 0, 100, 1e6])}"

    rows = [f"le({term()} + {affine(r, variables)} + p, {r.randint(-1, 6)})" for _ in range(r.randint(0, 2))]
    return in_raw_units(r, Spec(variables, [goal() for _ in range(r.choice([1, 1, 2, 2, 2, 3]))], rows))


def powers(r, rates=False):
    """High powers and Arrhenius rates in raw units, of integers too: huge factors of tiny values, or the reverse."""
    count = r.randint(2, 3)
    tops = [r.choice([0.004, 0.03, 40, 900, 9000, 25000, 3e6]) for _ in range(count)]
    variables = [(top > 1 and r.random() < 0.25, top * r.choice([0, 0, 0.25]), top) for top in tops]

    def term():
        (i, j), p = r.sample(range(count), 2), r.choice([2, 3, 4, 7, 9, 2.5])
        a, b = tops[i], tops[j]
        forms = [f"(x{i}/{a})**{p}", f"x{i}**{p}/{a**p}", f"x{i}**{p}*x{j}**2/{a**p * b * b}", f"x{i}*x{j}/{a * b}"]
        if rates and r.random() < 0.6:
            e = r.choice([-60, -30, -20, 15, 25, 40, 70])
            rate = f"{math.exp(e)}*exp({-e}/(1 + {math.copysign(0.1, e)}*(x{i}/{a} - 1)))"
            return r.choice([rate, f"{rate}*x{j}/{b}", f"1/(1 + 9*{rate})"])
        return r.choice([*forms, f"(x{i}/{2 * a} + x{j}/{2 * b})**{p}", f"sin(9*x{i}**{p}/{a**p})"])

    def goal():
        return " + ".join(f"{r.choice([-9, -5, -2, 3, 7])}*{term()}" for _ in range(r.randint(2, 4)))

    budget = " + ".join(f"x{k}/{top}" for k, top in enumerate(tops))
    return Spec(variables, [goal() for _ in range(r.choice([1, 1, 2]))], [f"le({budget} + p, {r.uniform(1, 2):.2f})"])


def open_ended(r):
    """Variables without bounds, whose best values may lie far out."""
    far, whole = r.choice([10, 1000, 10**5, 10**8]), r.random() < 0.6
    bowls = ["(({x} - {a})/{far})**2", "abs({x} - {a})", "exp(({x} - {a})/{far}) - {x}/{far}", "(({x} - {a})/{far})**4"]
    goals = [
        r.choice(bowls).format(x="x0", a=r.randint(-far, far), far=far) + f" + {r.randint(-3, 3)}*x1"
        for _ in range(r.choice([1, 2, 2]))
    ]
    if r.random() < 0.15:  # one that only approaches its best value
        goals = [r.choice(["exp(-x0/{})", "-tanh(x0/{})", "1/(1 + x0/{})"]).format(far), "x0 + x1"]
        return Spec([(whole, 0, far), (r.random() < 0.5, 0, 1)], goals, [], {0: (0, None)})
    return Spec([(whole, -far, far), (r.random() < 0.5, 0, 1)], goals, [], {0: r.choice([(None, None), (-1e12, 1e12)])})


FAMILIES = {
    "knapsack": knapsack,
    "wild_knapsack": wild_knapsack,
    "few_integers": few_integers,
    "near_ties": near_ties,
    "large_counts": large_counts,
    "big_m": big_m,
    "schedule": schedule,
    "fixed_charge": fixed_charge,
    "lp": lp,
    "disjunctions": disjunctions,
    "logic": logic,
    "kinks": kinks,
    "convex": curved,
    "convex_integer": lambda r: curved(r, r.randint(1, 3)),
    "barely_convex": lambda r: curved(r, r.randint(0, 3), True),
    "open_ended": open_ended,
    "nonconvex": nonconvex,
    "powers": powers,
    "rates": lambda r: powers(r, True),
    "nonconvex_integer": lambda r: nonconvex(r, r.randint(1, 2)),
}


# ---- One solve, and its claims


def solve(r, m, spec, senses, values, folder):
    """In one of the ways that the options allow. Gives the results, the options, and the limits."""
    solver, q, limits = pyo.SolverFactory("mal"), len(senses), np.full(len(senses), np.inf)
    is_short = all(whole and high - low <= 100 for whole, low, high in spec.variables)
    options = r.choice(
        [{"points": 4}, {"points": 8}, {"points": 20}, {"gap": r.choice([0.2, 0.05])}, {"points": 1}]
        + [{"points": "all"}] * 2 * (spec.vertices is not None or is_short)
    )
    if options.get("points") == 1:
        for f in m.f.values():
            mal.tag(f, price=r.randint(1, 5), priority=r.randint(0, 3))
        wish = {"f[0]": senses[0] * float(np.median(values[:, 0])) if len(values) else 0.0}
        options["select"] = r.choice(["compromise", "knee", "lexicographic", "priced", "f[0]", wish])
    if len(values) and r.random() < 0.25:
        j = r.randrange(q)
        limits[j] = np.quantile(values[:, j], r.choice([0.02, 0.3, 0.7, 1]), method="higher")
        limits[j] += r.choice([0, 0, 2])
        mal.tag(m.f[j], limit=senses[j] * float(limits[j]))
    twist = r.choice(["none"] * 4 + ["start", "scaling", "hurry", "callback", "resume", "changed", "warmstart"])
    options |= {"timelimit": r.choice([0.1, 0.4]) if twist == "hurry" else 10, "load_solutions": False}
    if twist == "callback":
        options["callback"] = lambda front: len(front) > len(senses)
    free = [x for x in m.x.values() if not x.fixed]
    if twist == "start":
        for x in free:
            x.set_value(r.choice([0, 1, 1e-6, 1e4, -1e6]), skip_validation=True)
    if twist == "scaling":
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update((x, 10.0 ** r.randint(-6, 6)) for x in free)
    if twist in ("resume", "changed", "warmstart"):
        x, upper = free[-1], free[-1].ub
        if twist != "resume":
            m.p.set_value(r.choice([1, -1])) if r.random() < 0.5 else x.setub(x.lb)
        saved = {} if twist == "warmstart" else {"checkpoint": f"{folder}/checkpoint"}
        first = solver.solve(m, points=r.choice([1, 3, 8]), timelimit=r.choice([0.1, 4]), load_solutions=False, **saved)
        m.p.set_value(0), x.setub(upper)
        options |= saved or ({"warmstart": first.front} if len(first.front) else {})
    return (
        solver.solve(m, **options),
        {k: v for k, v in options.items() if k in ("points", "gap", "select")}
        | {"twist": twist, "limits": limits.tolist()},
        limits,
    )


def false_claims(spec, senses, results, values, limits, options):
    front, status = results.front, str(results.solver.termination_condition)
    if status == "unbounded":
        yield "unbounded: but every objective has a floor"
    is_proven = front.proven_global or "cannot all hold" in results.solver.message
    if status == "infeasible" and is_proven and (count := (values <= limits).all(axis=1).sum()):
        yield f"infeasible: proven, but {count} points are feasible"
    if not len(front):
        return
    columns = dict(zip(front.variable_names, front.variables.T, strict=False))
    x = np.column_stack([columns.get(f"x[{k}]", np.full(len(front), v[1])) for k, v in enumerate(spec.variables)])
    own, (true, violation) = front.objectives * senses, evaluate(spec, x)
    if (violation > 1e-4).any():
        yield f"feasible: a point misses a constraint by {np.nanmax(violation):.3g}"
    size, ranges = np.abs(own).max(axis=0), np.abs(front.nadir - front.ideal) * (len(senses) > 1)
    is_finite = all(v[0] for v in spec.variables)
    error = 1e-14 * np.abs(values).max(axis=0, initial=0) if is_finite else 1e-11 * size
    yard = np.where(ranges > (1e-12 if is_finite else 1e-8) * size, ranges, np.where(size > 1e-9, size, 1.0))
    if (np.abs(true - own) > 1e-4 * np.maximum(np.maximum(yard, size), 1)).any():
        yield f"values: an objective is misreported by {np.nanmax(np.abs(true - own)):.3g}"
    values = np.vstack([values, feasible_values(spec, x[:: 1 + len(x) // 30])])
    values = values[(values <= limits).all(axis=1)] + error
    if not len(values):
        return
    values = values[moocore.is_nondominated(values)] if len(senses) > 1 else values[[values.argmin()]]
    values = values[:: 1 + len(values) * len(own) // 10**7]
    slack, missed = 1e-6 if is_finite or spec.vertices is not None else 2e-5, np.full(len(values), np.inf)
    beaten = np.array([((point - values) / yard).min(axis=1).max() for point in own])
    for point in own:
        missed = np.minimum(missed, ((point - values) / yard).max(axis=1))
    if (beaten > front.point_gaps + slack).any():
        k = np.nanargmax(beaten - front.point_gaps)
        yield f"point_gaps: {front.point_gaps[k]:.3g}, but the point is beaten by {beaten[k]:.3g}"
    if front.proven_global and beaten.max() > 1e-3 + slack:
        yield f"proven_global: but a point is beaten by {beaten.max():.3g}"
    if missed.max() > front.gap + slack:
        yield f"gap: {front.gap:.3g}, but {(values[missed.argmax()] * senses).tolist()} is missed by {missed.max():.3g}"
    if front.complete and (yard != ranges).any() and any(v[0] for v in spec.variables):  # measure by the lost range
        whole = np.vstack([own, values])
        reach = np.ptp(whole[moocore.is_nondominated(whole)], axis=0)
        yard = np.where((yard != ranges) & (reach > np.maximum(1e-8 * size, 1e-3)), reach, yard)
        missed = reduce(np.minimum, (((point - values) / yard).max(axis=1) for point in own))
    if front.complete and spec.vertices is not None:
        weights = np.random.default_rng(0).dirichlet([0.3] * len(senses), 3000).T / yard[:, None]
        missed = ((own - own[0]) @ weights).min(axis=0) - ((values - own[0]) @ weights).min(axis=0)
    if front.complete and missed.max() > (0 if spec.stepped else slack):
        yield f"complete: but a point is missed by {missed.max():.3g}"
    if status == "optimal" and not front.gap <= options.get("gap", np.inf) and "gap" in options:
        yield f"optimal: with a gap of {front.gap:.3g}"
    bound = senses[0] * (results.problem.lower_bound if senses[0] > 0 else results.problem.upper_bound)
    if len(senses) == 1 and bound > values.min() + slack * yard[0]:
        yield f"bound: {bound:.12g}, but {values.min():.12g} is feasible"


def trial(seed, family, show):
    """What became of the model, and the claims that were false."""
    r = random.Random(seed)
    spec = FAMILIES[family](r)
    senses = np.array([r.choice([1, 1, -1]) for _ in spec.objectives])
    m, values = build(spec, senses.tolist()), feasible_values(spec)
    if show:
        print(spec.variables, spec.loose, senses, *spec.objectives, *spec.rows, sep="\n", flush=True)
    try:
        with tempfile.TemporaryDirectory() as folder:
            results, options, limits = solve(r, m, spec, senses, values, folder)
    except Exception as error:
        refusals = ("needs a proof", "needs a finite", "is 'all'", "checkpoint")
        if isinstance(error, mal.ModelError) or (
            isinstance(error, ValueError) and any(w in str(error) for w in refusals)
        ):
            return "refused", []
        return "crashed", [f"crash: {error!r}"]
    if show:
        print(options, results.solver.message, results.front, sep="\n", flush=True)
    outcome = "proven" if results.front.proven_global else f"unproven {results.solver.termination_condition}"
    return outcome, list(false_claims(spec, senses, results, values, limits, options))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the first model; the others follow it")
    parser.add_argument("--count", type=int, default=150)
    parser.add_argument("--family", choices=FAMILIES, help="by default each in turn")
    parser.add_argument("--show", action="store_true")
    arguments, tally = parser.parse_args(), {family: Counter() for family in FAMILIES}
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    child = ProcessPoolExecutor(1)  # so that a segmentation fault is counted like any crash
    for seed in range(arguments.seed, arguments.seed + arguments.count):
        family = arguments.family or list(FAMILIES)[seed % len(FAMILIES)]
        try:
            outcome, faults = child.submit(trial, seed, family, arguments.show).result()
        except BrokenExecutor:
            child, outcome, faults = ProcessPoolExecutor(1), "crashed", ["crash: the process died"]
        tally[family].update({"models": 1, "wrong": bool(faults), outcome: 1})
        for fault in faults:
            print(f"{family} {seed}: {fault}", flush=True)
    child.shutdown()
    for family, counts in tally.items():
        if counts:
            print(f"# {family}:", ", ".join(f"{int(count)} {what}" for what, count in counts.items()))
    wrong = sum(counts["wrong"] for counts in tally.values())
    print(f"{wrong} of {arguments.count} models had a false claim or a crash")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
