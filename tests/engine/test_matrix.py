"""The factors of the Newton matrix, and refinement, against dense linear algebra."""

import numpy as np
import pytest
import qdldl
from scipy import sparse

from models.energy import energy
from pyomo_mal.engine.newton.matrix.factors import BROKEN, Factors, Pattern
from pyomo_mal.engine.newton.matrix.fill import factor_work
from pyomo_mal.engine.newton.matrix.refinement import Refinement, refined
from pyomo_mal.engine.newton.matrix.system import flipped
from tests.engine.problems import problem_of
from tests.modeling.test_derivatives import translated


def matrices(count):
    """Factors for [d₀ 0 1; 0 d₁ 2; 1 2 −1], and a batch of its entries with d = (3, 4)."""
    factors = Factors(problem_of([(None, None)] * 2, lambda x, y: ([x + y], [x + 2 * y == 1])), np.ones(2), np.ones(1))
    entries = factors.pattern.entries(np.empty((count, 0)), np.empty((count, 0)))
    entries[:, factors.pattern.diagonal] = 3, 4, -1
    return factors, entries, np.array([[3.0, 0, 1], [0, 4, 2], [1, 2, -1]])


@pytest.mark.parametrize("singular", [[0], [1], [3], [0, 2]])
def test_a_zero_pivot_breaks_only_its_own_run(singular):
    factors, entries, dense = matrices(4)
    entries[singular] = 0.0
    healthy = np.setdiff1d(range(4), singular)
    assert factors.factor(entries).tolist() == [BROKEN if k in singular else 1 for k in range(4)]
    assert factors.solve(np.ones((4, 3)))[healthy] @ dense == pytest.approx(1)


@pytest.mark.parametrize("is_large", [False, True])
def test_the_product_with_the_whole_symmetric_matrix(is_large, monkeypatch):
    monkeypatch.setattr("pyomo_mal.engine.newton.matrix.factors._BLOCK_ROWS", 0 if is_large else 100)
    factors, entries, dense = matrices(2)
    x = np.array([[1.0, 2, 3], [-1, 0, 5]])
    assert factors.pattern.times(entries, x) == pytest.approx(x @ dense)


def test_refinement_takes_out_a_regularisation_that_far_exceeds_two_eigenvalues():
    true = np.array([1e-10, 1e-9, 1.0, 2.0])
    refinement = Refinement(lambda x: true * x, np.ones((2, 4)), np.array([1e-9, np.inf]))
    x = refined(lambda right: right / (true + 1e-6), np.ones((2, 4)), refinement)
    assert x == pytest.approx(1 / np.array([true, true + 1e-6]), rel=1e-6)


def test_the_work_of_a_factorisation_is_counted_without_doing_it():
    pattern = Pattern(translated(energy(48)).problem)
    matrix = sparse.csc_matrix((1 + 1e3 * (pattern.rows == pattern.columns), (pattern.rows, pattern.columns)))
    work = np.square(np.diff(qdldl.Solver(matrix, upper=True).factors()[0].indptr)).sum()
    assert factor_work(pattern, work) == pytest.approx(work, rel=0.05)
    assert factor_work(pattern, work / 100) == np.inf


def test_negative_curvature_across_the_target_is_flipped():
    gram = np.array([[[-4.0, 0], [0, 2]]])
    flip, cured = flipped(gram, np.array([True]))
    assert cured == 1 and gram - gram @ flip @ gram == pytest.approx(np.abs(gram))
