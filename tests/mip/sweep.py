"""Holds SCIP's bounds on each function against a grid, for arguments from 1e-15 to 1e15.

python -m tests.mip.sweep            all functions and sizes
python -m tests.mip.sweep --raw      with the safe range switched off, to see where SCIP itself goes wrong
"""

import argparse
import itertools
import logging
import sys
from collections import Counter

import numpy as np
import pyomo.environ as pyo

import pyomo_mal as mal
from pyomo_mal.mip import formulas, safe_range, spatial_rows
from pyomo_mal.proof.gate import REFUTED

FUNCTIONS = {
    **{name: lambda m, u, name=name: getattr(m, name)(u) for name in ("exp", "log", "sqrt", "sin", "cos", "tan")},
    **{name: lambda m, u, name=name: getattr(m, name)(u) for name in ("sinh", "cosh", "tanh", "asin", "acos", "atan")},
    **{name: lambda m, u, name=name: getattr(m, name)(u) for name in ("asinh", "acosh", "atanh")},
    **{f"u**{p}": lambda m, u, p=p: u**p for p in (-3, -0.5, 0.1, 0.6, 1.5, 2, 5)},
    "(u-3)**2": lambda m, u: (u - 3) ** 2,
    "1/u": lambda m, u: 1 / u,
    "u/(u+u*u)": lambda m, u: u / (u + u * u),
    "u*log(u)": lambda m, u: u * m.log(u),
    "2**u": lambda m, u: 2**u,
    "exp(-u)": lambda m, u: m.exp(-u),
    "log(1+exp(u))": lambda m, u: m.log(1 + m.exp(u)),
}
FORMS = ("narrow", "wide", "counted")
EXPONENTS = range(-15, 16, 3)
_ONE_TURN = (0.1, 6.1)  # the ripple's angles at the bounds: a wider one has limits that would hide the function's
_ALLOWED = 1e-4  # of the function's range


def _box(form, size):
    """The bounds of x, and what x is divided by to give the argument."""
    if form == "narrow":
        return size, 9 * size, 1.0
    if form == "wide":
        return min(size, 0.9), max(size, 0.9) * 1.1, 1.0
    return np.ceil(size / 100), np.floor(size * 9), size  # an integer that counts an ordinary argument in tiny steps


def verdict(name, form, exponent, sign, ripple=_ONE_TURN):
    """One of "proven", "unproven", "false", or "skipped" where the function has too few values."""
    low, high, unit = _box(form, 10.0**exponent)
    if high <= low or high > 2**53:
        return "skipped"
    grid = np.concatenate([np.linspace(low, high, 20_001), np.geomspace(low, high, 20_001)]).clip(low, high)
    grid = grid.round() if form == "counted" else grid
    with np.errstate(all="ignore"):
        values = sign * FUNCTIONS[name](np, grid / unit)
    if not np.isfinite(values).all() or not 1e-200 < (height := float(np.ptp(values))) < 1e200:
        return "skipped"
    if height < 1e-9 * np.abs(values).max():
        return "skipped"
    shift = float(values.min())

    def objective(m, x):
        """From about one to two, with a ripple so that a local search does not settle it."""
        angle = ripple[0] + (ripple[1] - ripple[0]) * (x - low) / (high - low)
        return 1.5 + (sign * FUNCTIONS[name](m, x / unit) - shift) / height + 0.3 * m.sin(angle)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(low, high), within=pyo.Integers if form == "counted" else pyo.Reals)
    model.y, model.z = pyo.Var(bounds=(0, 1)), pyo.Var(within=pyo.Binary)  # so that SCIP begins, not a multistart
    model.f = pyo.Objective(expr=objective(pyo, model.x) + model.y + model.z)
    try:
        results = pyo.SolverFactory("mal").solve(model, load_solutions=False, timelimit=3)
    except mal.ModelError:
        return "skipped"
    front, least = results.front, objective(np, grid).min()
    if REFUTED in results.solver.message or (front.proven_global and not len(front)):
        return "false"
    if len(front) and (1 - front.point_gaps[0]) * front.objectives[0, 0] > least + _ALLOWED:
        return "false"
    return "proven" if front.proven_global else "unproven"


def without_the_safe_range(set_attribute=setattr):
    for module in (safe_range, formulas, spatial_rows):
        set_attribute(module, "CEILING", 1e300)
    set_attribute(safe_range.Operand, "is_ordinary", True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(FUNCTIONS))
    parser.add_argument("--forms", nargs="+", default=FORMS)
    parser.add_argument("--raw", action="store_true")
    arguments, tally = parser.parse_args(), Counter()
    logging.disable(logging.WARNING)
    if arguments.raw:
        without_the_safe_range()
    marks = {"proven": "+", "unproven": "?", "false": "X", "skipped": "."}
    print(f"{'':24}1e{EXPONENTS[0]} to 1e{EXPONENTS[-1]}, least and largest:", marks)
    for name, form in itertools.product(arguments.names, arguments.forms):
        rows = [[verdict(name, form, exponent, sign) for exponent in EXPONENTS] for sign in (1, -1)]
        tally.update(itertools.chain(*rows))
        print(f"{name:15}{form:8}", *("".join(marks[each] for each in row) for row in rows), flush=True)
    print(dict(tally))
    return int(tally["false"] > 0)


if __name__ == "__main__":
    sys.exit(main())
