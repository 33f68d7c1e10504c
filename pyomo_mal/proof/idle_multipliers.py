"""Multipliers that a barrier leaves on a part of the model which has no price.

They are tiny, but so are the terms that they would be measured against. Any multipliers are valid evidence, so they
may simply be dropped: all that hang together with an unbalanced variable, up to where real multipliers take over.
"""

import numpy as np
from scipy import sparse

from pyomo_mal.proof.lagrangian import Lagrangian, Tangent

_FELT = 1e-4  # of a variable's terms: a smaller one can go without upsetting its balance much


def without_idle_multipliers(lagrangian: Lagrangian, at: Tangent, unbalanced: np.ndarray) -> np.ndarray:
    """The multipliers, with zero on each constraint that is reached from these variables through unpriced ones."""
    from scipy.sparse.csgraph import breadth_first_order

    q, (count, n), height = lagrangian.problem.objectives, at.x.shape, at.multipliers.shape[1]
    rows, columns, size = lagrangian.rows, lagrangian.columns, n + height
    pulls = np.abs(lagrangian.jacobian(at.slopes) * at.multipliers[:, rows])
    priced = np.zeros((count, n), bool)
    point, entry = np.nonzero(pulls[:, rows < q])  # the objectives' entries come first
    priced[point, columns[entry]] = True
    if not (seeds := np.nonzero(unbalanced & ~priced))[0].size:
        return at.multipliers
    point, entry = np.nonzero((pulls > 0) & ~priced[:, columns])
    variables, constraints = point * size + columns[entry], point * size + n + rows[entry]
    felt, root = pulls[point, entry] > _FELT * at.terms[point, columns[entry]], count * size
    sources = np.concatenate([np.full(len(seeds[0]), root), variables, constraints[felt]])
    targets = np.concatenate([seeds[0] * size + seeds[1], constraints, variables[felt]])
    graph = sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(root + 1, root + 1))
    reached = np.zeros(root + 1, bool)
    reached[breadth_first_order(graph, root, return_predecessors=False)] = True
    return np.where(reached[:root].reshape(count, size)[:, n:], 0.0, at.multipliers)
