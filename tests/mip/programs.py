import numpy as np
from scipy import sparse

from pyomo_mal.mip.program import Program


def program_of(rows, row_lower, row_upper, upper, integer, cost):
    arrays = (np.zeros(size) + array for size, array in ((len(rows), row_lower), (len(rows), row_upper)))
    count = len(cost)
    return Program(
        sparse.csr_array(np.array(rows, float)),
        *arrays,
        np.zeros(count),
        np.zeros(count) + upper,
        np.array(integer),
        np.array(cost, float),
    )


def market_split(rows=6):
    """Far too hard to finish, and every plan is feasible."""
    table = np.random.default_rng(0).integers(0, 100, (rows, 10 * rows))
    halves, integer = table.sum(axis=1) // 2, np.arange(12 * rows) < 10 * rows
    return program_of(
        np.hstack([table, np.eye(rows), -np.eye(rows)]), halves, halves, np.where(integer, 1, np.inf), integer, ~integer
    )


PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress"}
SMALL = program_of([[2, 3, 1], [1, -1, 0]], [7.5, -1], [8.5, 1], [5, 5, 0.25], [True, True, False], [3, 4, 1])
