"""The lot-sizing kernel against SciPy's copy of HiGHS, on items in any order and units."""

import numpy as np
import pytest
from test_kernels import block, optimum

from pyomo_bundle.blocks.kernels.lot_sizing import LotSizingKernel
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition


def item(random, cyclic=False):
    """Columns: lots, setups, stock, backlog and purchases. The last two may be fixed at zero."""
    periods = random.integers(3, 8)
    eye, zero, before = np.eye(periods), np.zeros((periods, periods)), np.eye(periods, k=-1)
    before[0, -1] = cyclic
    demand = random.integers(0, 5, periods) * random.uniform(1, 9, periods)
    demand[0] -= random.choice([0, 0, 25])
    has_backlog, kept = random.random() < 0.4, random.choice([1, 0.9])
    carried, capacity = kept * before - eye, random.choice([500, 500, 500, 30])
    matrix = np.block(
        [
            [eye, zero, carried, -carried * (np.arange(periods) < periods - 1), eye],
            [eye, -capacity * eye, zero, zero, zero],
        ]
    )
    sides = np.array([np.append(demand, [-np.inf] * periods), np.append(demand, [0] * periods)])
    lower = np.repeat([0, 0, random.choice([0, 0, 2]), 0, 0], periods)
    upper = np.repeat([900, 1, 900, 900 * has_backlog, random.choice([0, 900])], periods)
    typical = np.repeat([2, 40, 1, 3, 9], periods)
    integer = np.repeat(np.arange(5) == 1, periods)
    rows, columns = random.permutation(2 * periods), random.permutation(5 * periods)
    factor = random.choice([-1, 1], 2 * periods) * random.uniform(0.1, 10, 2 * periods)
    unit = np.where(integer, 1, random.uniform(0.1, 10, 5 * periods))
    used = columns[matrix.any(axis=0)[columns]]
    problem = block(
        (factor[:, None] * matrix * unit)[rows][:, used],
        np.sort(factor * sides, axis=0)[:, rows],
        ((lower / unit)[used], (upper / unit)[used]),
        integer[used],
    )
    return problem, (typical * unit)[used]


def as_one_block(problem):
    one = Partition(np.zeros(problem.num_rows, int), np.zeros(problem.num_columns, int))
    return split(problem, one)


def check(seeds):
    """Returns the share of solves that the kernel answered."""
    answered = 0
    for seed in seeds:
        problem, typical = item(random := np.random.default_rng(seed))
        kernel, task = LotSizingKernel(blocks := as_one_block(problem)), Task.of(blocks)
        assert kernel.accepts[0]
        task.cost[:] = typical * random.uniform(-0.1, 2, len(typical))
        fixed = problem.integer & (random.random(len(typical)) < 0.2)
        task.lower[fixed] = task.upper[fixed] = random.integers(0, 2, fixed.sum())
        kernel.solve(np.array([0]), task)
        if np.isnan(task.bound[0]):
            continue
        answered += 1
        assert task.bound[0] == pytest.approx(optimum(problem, task), rel=1e-5, abs=1e-3)
        assert task.cost @ task.x == pytest.approx(task.bound[0], rel=1e-12)
        assert np.all((task.lower <= task.x) & (task.x <= task.upper))
        activity = problem.matrix @ task.x
        assert np.all(np.abs(activity.clip(problem.row_lower, problem.row_upper) - activity) < 1e-9)
    return answered / len(seeds)


def test_the_plan_is_optimal_or_given_up():
    assert check(range(120)) > 0.6


def test_stock_that_goes_round_is_refused():
    problem, _ = item(np.random.default_rng(0), cyclic=True)
    assert not LotSizingKernel(as_one_block(problem)).accepts.any()


@pytest.mark.parametrize(
    ("rows", "upper_sides"),
    [
        ([[1, 0, -9, 0], [0, 1, -9, 0]], [0, 0]),
        ([[1, 0, -9, 0], [0, 1, 0, -9]], [0, 1]),
        ([[1, 0, -9, 0], [0, -1, 0, 2]], [0, 0]),
    ],
    ids=["shared setup", "free part of a lot", "smallest lot"],
)
def test_other_rows_are_refused(rows, upper_sides):
    sides = [3, -np.inf, -np.inf], [3, *upper_sides]
    problem = block([[1, 1, 0, 0], *rows], sides, (0, [9, 9, 1, 1]), np.arange(4) > 1)
    assert not LotSizingKernel(as_one_block(problem)).accepts.any()
