"""Helmberg and Pichler's semidefinite program (4), solved by Clarabel, beside their heuristic."""

import clarabel
import numpy as np
import pytest
from scipy import sparse

from pyomo_bundle.nonsmooth.metric.scaling import low_rank_factors

SIZE = 4
each_seed = pytest.mark.parametrize("seed", range(4))


def least_matrix(directions, cost):
    """The H of least ⟨cost, H⟩ with H ⪰ ddᵀ for each direction."""
    rows, columns = np.tril_indices(SIZE)
    scale, count = np.where(rows == columns, 1, np.sqrt(2)), len(rows)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((count, count)),
        cost[rows, columns] * scale,
        sparse.csc_matrix(np.tile(-np.eye(count), (len(directions), 1))),
        np.concatenate([-d[rows] * d[columns] * scale for d in directions]),
        [clarabel.PSDTriangleConeT(SIZE)] * len(directions),
        settings,
    ).solve()
    matrix = np.zeros((SIZE, SIZE))
    matrix[rows, columns] = matrix[columns, rows] = solution.x / scale
    return matrix


def heuristic(directions):
    factors = low_rank_factors(directions[None], np.array([1e-12]))[0]
    return factors.T @ factors


def hessian(random):
    root = random.normal(size=(SIZE, SIZE))
    return root @ root.T + np.eye(SIZE)


@each_seed
def test_corollary_5_conjugate_directions_give_the_hessian(seed):
    random = np.random.default_rng(seed)
    a, turn = hessian(random), np.linalg.qr(random.normal(size=(SIZE, SIZE)))[0]
    conjugate = np.linalg.inv(np.linalg.cholesky(a)).T @ turn
    cost = conjugate * random.uniform(0.5, 2, SIZE) @ conjugate.T
    assert least_matrix((a @ conjugate).T, cost) == pytest.approx(a, abs=2e-3)


@each_seed
def test_corollary_6_eigenvectors_give_the_hessian_also_to_the_heuristic(seed):
    a = hessian(np.random.default_rng(seed))
    values, vectors = np.linalg.eigh(a)
    directions = (vectors * np.sqrt(values)).T
    assert least_matrix(directions, np.eye(SIZE)) == pytest.approx(a, abs=2e-3)
    assert heuristic(directions) == pytest.approx(a)


@each_seed
def test_the_heuristic_is_a_relaxation_within_a_factor_of_the_dimension(seed):
    """It keeps the diagonals of the constraints only, and n times it is feasible."""
    directions = np.random.default_rng(seed).normal(size=(9, SIZE)) * [5, 2, 1, 0.5]
    exact, cheap = least_matrix(directions, np.eye(SIZE)), heuristic(directions)
    assert cheap.trace() - 1e-5 <= exact.trace() <= SIZE * cheap.trace()
    assert all(np.linalg.eigvalsh(SIZE * cheap - np.outer(d, d))[0] >= -1e-9 for d in directions)
