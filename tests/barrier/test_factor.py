"""The factor against NumPy's dense solver, and the order against known fill."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_bundle.arrays import Rows
from pyomo_bundle.barrier.factor import Factor
from pyomo_bundle.barrier.fronts import EliminationTree, permuted
from pyomo_bundle.barrier.ordering import elimination_order
from pyomo_bundle.control.budget import Budget


def tree_of(matrix, waits=False):
    both = sparse.csr_array(sparse.block_array([[None, matrix.T], [matrix, None]]))
    order = elimination_order(both, np.full(both.shape[0], waits), Budget())
    assert sorted(order) == list(range(both.shape[0]))
    return both, EliminationTree(both, order, np.inf)


@pytest.mark.parametrize("seed", range(30))
def test_solves_like_a_dense_solver(seed):
    """From lone nodes to fronts of several strips."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 300, 2)
    density = random.choice([0.003, 0.01, 0.03, 0.5])
    entries = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < density)
    entries[:, 0] = 1.0
    both, tree = tree_of(sparse.csr_array(entries), random.random(rows + columns) < 0.3)
    matrix = permuted(both, tree.order)
    matrix.sort_indices()
    factor = Factor(tree, Rows.of(sparse.triu(matrix, 1, format="csr")))
    for _ in range(2):
        diagonal = np.where(tree.order < columns, -1, 1) * random.uniform(0.1, 10, rows + columns)
        side = random.normal(size=rows + columns)
        factor.update(diagonal, Budget())
        expected = np.linalg.solve(matrix.toarray() + np.diag(diagonal), side)
        assert factor.solve(side, Budget()) == pytest.approx(expected, abs=1e-9)


def test_hours_under_a_few_sizes_cost_work_in_proportion_to_their_number():
    def flops(hours):
        chain = sparse.eye_array(hours) - sparse.eye_array(hours, k=1)
        matrix = sparse.csr_array(sparse.hstack((np.ones((hours, 5)), chain)))
        shuffled = matrix[np.random.default_rng(0).permutation(hours)]
        return tree_of(shuffled)[1].flops

    assert all(flops(hours) < 2 * hours * 8**2 for hours in (400, 4000))


def test_the_order_outgrows_its_first_lists():
    line = sparse.eye_array(14) + sparse.eye_array(14, k=1)
    cube = sparse.csr_array(sparse.kron(sparse.kron(line, line), line))
    assert tree_of(cube)[1].flops < (2 * 14**3) ** 3 / 100
