"""The Newton matrix of the interior master, against NumPy."""

import numpy as np
import pytest

from pyomo_bundle.nonsmooth.master import normal
from pyomo_bundle.nonsmooth.rows import SparseRows


@pytest.mark.parametrize(("stretches", "is_sparse"), [(10, False), (400, True)])
def test_an_arrow_is_solved_the_cheaper_way(stretches, is_sparse):
    random, width = np.random.default_rng(0), 5 + 2 * (stretches + 1)
    slopes = np.zeros((3 * stretches, width))
    for cut, slope in enumerate(slopes):
        slope[:5], slope[5 + 2 * (cut // 3) :][:4] = random.normal(size=5), random.normal(size=4)
    weights, metric = random.uniform(1, 100, len(slopes)), random.uniform(0.1, 1, width)
    rows, free = SparseRows.from_matrix(slopes), random.random(width) < 0.9
    side = random.normal(size=width) * free

    group = random.permutation(stretches)[np.arange(len(slopes)) // 3]
    products = (rows, weights, group), (rows, -weights / 3, group)
    step = normal.factoriser(rows, group, free)(products, metric)(side)

    matrix = (2 / 3 * slopes.T * weights @ slopes + np.diag(metric))[np.ix_(free, free)]
    assert step[free] == pytest.approx(np.linalg.solve(matrix, side[free]), abs=1e-8)
    assert not step[~free].any()
    assert (np.argmin(normal.work(rows)) == 1) == is_sparse
