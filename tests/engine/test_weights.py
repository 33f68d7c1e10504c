"""The weight QP by each of its three solvers."""

import numpy as np
import pytest
from scipy.optimize import nnls

from pyomo_mal.engine.qp_libraries import Cvxpy, Osqp
from pyomo_mal.engine.weights import WeightSolver

SOLVERS = ["auto", "osqp", "cvxpy"]


def shortest(name, gradients):
    """The weights of the shortest vector in the hull of each batch entry's rows, from equal weights."""
    gram, size = gradients @ gradients.transpose(0, 2, 1), gradients.shape[1]
    current = np.full(gram.shape[:2], 1 / size)
    return current + WeightSolver(name, size).change(gram, -gram.mean(axis=2), current)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(
    "gradients, weights",
    [
        ([[1, 0], [0, 2]], [4 / 5, 1 / 5]),
        ([[1, 0], [3, 0]], [1, 0]),  # parallel
        ([[1, 0], [-3, 0]], [3 / 4, 1 / 4]),  # opposed
        ([[0, 0], [1, 1]], [1, 0]),  # one is zero
        ([[1, 0], [0, 1], [2, 2]], [1 / 2, 1 / 2, 0]),
        ([[1, 0], [2, 0], [3, 0]], [1, 0, 0]),
        ([[1e6, 0], [0, 1], [0, 3]], [1e-12, 1, 0]),
    ],
)
def test_weights_worked_out_by_hand(name, gradients, weights):
    assert shortest(name, np.array([gradients], float))[0] == pytest.approx(weights, abs=1e-9)


@pytest.mark.parametrize("library", [Osqp, Cvxpy])
def test_a_librarys_own_answer(library):
    """Unpolished. The least ½Σ(d_j w_j)² has w_j ∝ 1/d_j², and a cost of 2 on w₃ shuts it out."""
    factor = np.array([np.diag([1.0, 2, 2]), np.eye(3)])
    expected = [[4 / 6, 1 / 6, 1 / 6], [1 / 2, 1 / 2, 0]]
    assert library(3)(factor, np.array([[0, 0, 0], [0, 0, 2.0]])) == pytest.approx(np.array(expected), abs=1e-6)


@pytest.mark.parametrize("name", ["osqp", "cvxpy"])
def test_the_polish_starts_from_the_librarys_answer(name, monkeypatch):
    monkeypatch.setattr("pyomo_mal.engine.weights.by_supports", lambda *given: (given[3], None))
    gradients = np.array([[[1.0, 0], [0, 2], [2, 2]]])
    assert shortest(name, gradients)[0] == pytest.approx([4 / 5, 1 / 5, 0], abs=1e-6)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("size", [2, 3, 6])
def test_the_direction_is_that_of_an_independent_solver(name, size):
    gradients = np.random.default_rng(size).normal(size=(40, size, 4))
    gradients[:8, 1] = gradients[:8, 0]
    gradients[8:16, 1] = -2 * gradients[8:16, 0]
    gradients[16:20, 0], gradients[20] = 0.0, 0.0
    weights = shortest(name, gradients)
    assert weights.min() >= -1e-12 and weights.sum(axis=1) == pytest.approx(1)
    for rows, found in zip(gradients, weights, strict=True):
        # The least-distance problem as non-negative least squares (Lawson and Hanson).
        expected = nnls(np.vstack([rows.T, np.ones(size)]), np.eye(5)[4])[0]
        assert found @ rows == pytest.approx(expected @ rows / expected.sum(), abs=1e-7)
