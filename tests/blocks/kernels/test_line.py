"""The kernel for converters, against SciPy's copy of HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog
from test_kernels import block
from test_lot_sizing import as_one_block

from pyomo_bundle.blocks.kernels.line import LineKernel
from pyomo_bundle.blocks.task import Task


def converter(random):
    size = random.integers(2, 6)
    matrix = np.zeros((size - 1, size))
    for row in range(size - 1):
        ends = [random.integers(row + 1), row + 1]
        matrix[row, ends] = random.choice([-1, 1], 2) * random.uniform(0.1, 10, 2)
    sides = matrix @ random.uniform(-1, 4, size)
    bounds = random.choice([0, -np.inf], size), random.choice([5, np.inf, np.inf, np.inf], size)
    bounds[1][0] = np.inf
    return block(matrix[:, random.permutation(size)], (sides, sides), bounds, False)


def test_it_finds_the_optimum_or_a_ray():
    endings = set()
    for seed in range(150):
        problem = converter(random := np.random.default_rng(seed))
        kernel, task = LineKernel(blocks := as_one_block(problem)), Task.of(blocks)
        assert kernel.accepts[0]
        task.cost[:] = cost = random.normal(size=problem.num_columns)
        kernel.solve(np.array([0]), task)
        rows = {"A_eq": problem.matrix, "b_eq": problem.row_lower}
        expected = linprog(cost, **rows, bounds=np.transpose(problem.bounds))
        endings.add(expected.status)
        if expected.status == 2:
            assert np.isnan(task.bound[0])
            continue
        assert problem.matrix @ task.x == pytest.approx(problem.row_lower)
        if expected.status == 0:
            assert [task.bound[0], cost @ task.x] == pytest.approx([expected.fun] * 2)
        else:
            assert task.bound[0] == -np.inf and cost @ task.ray < 0
            assert problem.matrix @ task.ray == pytest.approx(0 * problem.row_lower, abs=1e-12)
            assert np.isinf(np.where(task.ray > 0, problem.upper, problem.lower)).all()
    assert endings == {0, 2, 3}


def test_a_cycle_beside_a_free_column_is_refused():
    problem = block([[1, 2, 0], [3, 1, 0]], ([1, 1], [1, 1]), (0, np.inf), False)
    assert not LineKernel(as_one_block(problem)).accepts.any()
