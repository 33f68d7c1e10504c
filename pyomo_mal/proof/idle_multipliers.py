"""Drops the multipliers that an interior-point run leaves on a part of the model which does not affect the objectives.

They are tiny, but so are the terms that they would be measured against, so they fail the KKT check. Any multipliers
are valid evidence, so they may simply be set to zero. A breadth-first search finds all that are connected with an
unbalanced variable, up to where real multipliers take over.
"""

import numpy as np
from scipy import sparse

from pyomo_mal.proof.lagrangian import Lagrangian, Tangent

_DROP_TOLERANCE = 1e-4  # of a variable's terms: a smaller term can go without upsetting its balance much


def without_idle_multipliers(lagrangian: Lagrangian, at: Tangent, unbalanced: np.ndarray) -> np.ndarray:
    """Returns the multipliers, with zero for each constraint that is connected with an `unbalanced` variable.

    The connection may only pass through variables that have no slope in the weighted objectives. If there is no such
    variable to start from, returns `at.multipliers` itself.
    """
    from scipy.sparse.csgraph import breadth_first_order

    count, n = at.x.shape
    rows, columns = lagrangian.rows, lagrangian.columns
    terms = np.abs(lagrangian.jacobian(at.slopes) * at.multipliers[:, rows])
    has_cost = np.zeros((count, n), bool)
    point, entry = np.nonzero(terms[:, rows < lagrangian.problem.objectives])  # the objectives' entries come first
    has_cost[point, columns[entry]] = True
    seed_points, seed_columns = np.nonzero(unbalanced & ~has_cost)
    if not len(seed_points):
        return at.multipliers

    # The graph has a node for each variable and each row of each point, and a root that leads to the seeds.
    size = n + at.multipliers.shape[1]
    root = count * size
    point, entry = np.nonzero((terms > 0) & ~has_cost[:, columns])
    variables = point * size + columns[entry]
    constraints = point * size + n + rows[entry]
    upsets = terms[point, entry] > _DROP_TOLERANCE * at.terms[point, columns[entry]]
    sources = np.concatenate([np.full(len(seed_points), root), variables, constraints[upsets]])
    targets = np.concatenate([seed_points * size + seed_columns, constraints, variables[upsets]])
    graph = sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(root + 1, root + 1))
    reached = np.zeros(root + 1, bool)
    reached[breadth_first_order(graph, root, return_predecessors=False)] = True
    return np.where(reached[:root].reshape(count, size)[:, n:], 0.0, at.multipliers)
