"""The kernel for precedences, against SciPy's copy of HiGHS."""

import numpy as np
import pytest
from test_kernels import block, optimum
from test_lot_sizing import as_one_block

from pyomo_bundle.blocks.kernels.closure import ClosureKernel
from pyomo_bundle.blocks.task import Task


def precedences(random, nodes=8):
    """Some cycles and equations among them, some shares, and each row in a unit of its own."""
    shares, arcs = random.integers(nodes), 2 * nodes
    matrix = np.zeros((arcs, nodes + shares))
    for row in matrix:
        ends = random.choice(nodes, 2, replace=False)
        row[np.sort(ends) if random.random() < 0.95 else ends] = 1, -1
    matrix[np.arange(shares), nodes + np.arange(shares)] = 1
    lower = np.where((random.random(arcs) < 0.05) & (np.arange(arcs) >= shares), 0, -np.inf)
    factor = random.choice([-1, 1], arcs) * 10 ** random.uniform(-2, 2, arcs)
    sides = np.sort([factor * lower, np.zeros(arcs)], axis=0)
    matrix = factor[:, None] * random.permutation(matrix, axis=1)
    return block(matrix, sides, (0, 1), random.random(nodes + shares) < 0.7)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_it_finds_the_optimum_also_with_fixed_columns(unit):
    answers = []
    for seed in range(30):
        problem = precedences(random := np.random.default_rng(seed), 3 + seed)
        kernel, task = ClosureKernel(blocks := as_one_block(problem)), Task.of(blocks)
        assert kernel.accepts[0]
        for share_fixed in 0, 0.05, 0.1:
            fixed = problem.integer & (random.random(problem.num_columns) < share_fixed)
            task.lower[fixed] = task.upper[fixed] = random.integers(0, 2, fixed.sum())
            task.cost[:], task.bound[:] = unit * random.normal(size=len(fixed)), np.nan
            kernel.solve(np.array([0]), task)
            answers += [np.isfinite(task.bound[0])] * bool(share_fixed)
            if not share_fixed or answers[-1]:
                task.cost /= unit
                found = [task.bound[0] / unit, task.cost @ task.x]
                assert found == pytest.approx([optimum(problem, task)] * 2, abs=1e-6)
                activity = problem.matrix @ task.x
                assert np.array_equal(activity, activity.clip(*problem.row_bounds))
                assert np.array_equal(task.x, task.x.round().clip(task.lower, task.upper))
    assert np.mean(answers) > 0.3


def test_a_share_that_is_in_two_rows_is_refused():
    problem = block([[1, 1, -1], [1, 1, -1]], ([-np.inf] * 2, [0, 0]), (0, 1), True)
    assert not ClosureKernel(as_one_block(problem)).accepts.any()
