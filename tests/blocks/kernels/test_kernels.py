"""Every kernel against SciPy's copy of HiGHS, over a sequence of costs and bounds."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_bundle.blocks.kernels import small_mip
from pyomo_bundle.blocks.kernels.box import BoxKernel
from pyomo_bundle.blocks.kernels.knapsack import KnapsackKernel
from pyomo_bundle.blocks.kernels.network import NetworkKernel
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem


def block(matrix, limits, bounds, integer):
    size = np.shape(matrix)[1]
    lower, upper = (np.broadcast_to(b, size).astype(float) for b in bounds)
    row_lower, row_upper = (np.array(limit, float) for limit in limits)
    matrix, integer = sparse.csr_array(np.array(matrix, float)), np.full(size, False) | integer
    return Problem(np.zeros(size), 0.0, matrix, row_lower, row_upper, lower, upper, integer)


def sided(random, activity, senses):
    """Row limits near this activity."""
    sense = random.choice(list(senses), len(activity))
    below, above = random.integers(-1, 4, (2, len(activity))) * (sense != "=")
    lower, upper = activity - below, np.maximum(activity + above, activity - below)
    return np.where(sense == "<", -np.inf, lower), np.where(sense == ">", np.inf, upper)


def box(random):
    lower = random.integers(-3, 2, 6)
    return block(np.zeros((0, 6)), ([], []), (lower, lower + 2), random.random(6) < 0.5)


def knapsack(random, integer, senses, whole_weights=True):
    size = random.integers(2, 25)
    weight = random.integers(1, 40, size) + (not whole_weights) * random.random(size).round(3)
    weight = weight * random.choice([1, 1, 1, -1], size)
    lower = random.integers(-1, 1, size) * (random.random() < 0.3)
    upper = lower + random.choice([1, 1, 1, 7], size)
    limits = sided(random, np.array([weight @ random.integers(lower, upper + 1)]), senses)
    return block([weight], limits, (lower, upper), integer)


def choice(random):
    return block([np.full(7, 3.0)], sided(random, np.array([6.0]), "="), (0, 1), True)


def switched(random, integer):
    size = random.integers(3, 12)
    main = np.append(random.integers(1, 20, size), -random.integers(20, 60))
    most = np.hstack((np.eye(size), -random.integers(1, 4, (size, 1))))
    least = np.hstack((-np.eye(size), np.ones((size, 1))))[: random.integers(3)]
    matrix = np.vstack((main, most, least))
    limits = np.full(len(matrix), -np.inf), np.zeros(len(matrix))
    is_switch = np.arange(size + 1) == size
    return block(matrix, limits, (0, np.where(is_switch, 1, np.inf)), is_switch | integer)


def network(random, integer):
    nodes, arcs = random.integers(2, 12), random.integers(3, 40)
    matrix = np.zeros((nodes + 1, arcs))
    for arc in range(arcs):
        matrix[random.choice(nodes + 1, 2, replace=False), arc] = 1, -1
    matrix = matrix[:nodes][matrix[:nodes].any(axis=1)]
    lower = random.integers(-1, 2, arcs)
    upper = lower + random.integers(0, 5, arcs) + (not integer) * random.random(arcs)
    limits = np.array(sided(random, matrix @ random.integers(lower, upper // 1 + 1), "===<>r"))
    factor = random.choice([1, 1, -1, 4], len(matrix))
    return block(
        matrix * factor[:, None], np.sort(limits * factor, axis=0), (lower, upper), integer
    )


def general(random):
    rows, size = random.integers(2, 9), random.integers(3, 14)
    matrix = random.integers(-6, 10, (rows, size)) * (random.random((rows, size)) < 0.6)
    matrix[:, 0] += ~matrix.any(axis=1)
    lower = random.integers(-2, 1, size)
    upper = lower + random.integers(1, 5, size)
    limits = sided(random, matrix @ random.integers(lower, upper + 1), "<<>=r")
    return block(matrix, limits, (lower, upper), random.random(size) < 0.7)


def without_tableau(problem):
    with mock.patch.object(small_mip, "MAX_TABLEAU_ROWS", 0):
        return small_mip.SmallMipKernel(problem)


FAMILIES = {
    "box": (BoxKernel, box),
    "integer knapsack": (KnapsackKernel, lambda random: knapsack(random, True, "<>")),
    "real weights": (KnapsackKernel, lambda random: knapsack(random, True, "<>", False)),
    "continuous knapsack": (KnapsackKernel, lambda random: knapsack(random, False, "<>=r")),
    "choice": (KnapsackKernel, choice),
    "switched continuous": (KnapsackKernel, lambda random: switched(random, False)),
    "switched integer": (KnapsackKernel, lambda random: switched(random, True)),
    "flow": (NetworkKernel, lambda random: network(random, False)),
    "integer flow": (NetworkKernel, lambda random: network(random, True)),
    "small MIP": (small_mip.SmallMipKernel, general),
    "sparse MIP": (without_tableau, general),
    "sparse LP": (without_tableau, lambda random: network(random, False)),
}


def optimum(problem, task, presolve=False):
    rows = LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper)
    result = milp(
        task.cost,
        constraints=rows if problem.num_rows else None,
        bounds=Bounds(task.lower, task.upper),
        integrality=problem.integer,
        options={"mip_rel_gap": 0, "presolve": presolve},
    )
    assert result.status in (0, 2)
    return np.inf if result.status == 2 else result.fun


@pytest.mark.parametrize("family", FAMILIES)
@seed(0)
@settings(max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 2**32))
def test_a_kernel_finds_the_optimum(monkeypatch, family, number):
    monkeypatch.setattr(small_mip, "WORTH_COMPILING", 0)
    make_kernel, make_block = FAMILIES[family]
    random = np.random.default_rng(number)
    problem = make_block(random)
    size = problem.num_columns
    kernel = make_kernel(
        split(problem, Partition(np.zeros(problem.num_rows, int), np.zeros(size, int)))
    )
    x, flags = np.zeros(size), np.zeros((2, 1), bool)
    bounds = problem.lower.copy(), problem.upper.copy()
    task = Task(
        np.zeros(size), *bounds, 1e-9, 1e-9, False, Budget(), x, *flags, np.zeros(1), x.copy()
    )
    for step in range(4):
        task.cost[:] = random.normal(size=size).round(step) * 10
        task.bound[:], task.warm[:] = np.nan, step % 2
        if step == 2:
            fixed = (random.random(size) < 0.2) & np.isfinite(task.upper)
            task.lower[fixed] = task.upper[fixed] = np.floor(task.upper[fixed])
            task.has_point[:] = False
        expected = optimum(problem, task)
        if expected == np.inf and not kernel.accepts[0]:
            return
        assert kernel.accepts[0]

        kernel.solve(np.array([0]), task)

        if expected == np.inf:
            assert not task.bound[0] < np.inf  # the network kernel leaves this verdict to HiGHS
            continue
        assert task.bound[0] == pytest.approx(expected, abs=2e-4)
        assert task.cost @ x == pytest.approx(task.bound[0], abs=1e-7)
        assert np.all((task.lower - 1e-9 <= x) & (x <= task.upper + 1e-9))
        assert np.all(x[problem.integer] == np.round(x[problem.integer]))
        activity = problem.matrix @ x
        assert np.all(
            (problem.row_lower - 1e-6 <= activity) & (activity <= problem.row_upper + 1e-6)
        )


@pytest.mark.parametrize(
    ("make_kernel", "problem"),
    [
        (KnapsackKernel, block([[2, 3, 5]], ([4], [4]), (0, 1), True)),
        (KnapsackKernel, block([[2, 3, 5, 1], [1, 1, 1, 1]], ([0, 0], [4, 2]), (0, 1), False)),
        (NetworkKernel, block([[1, 1, 0], [0, 1, 1], [1, 0, 1]], ([1] * 3, [1] * 3), (0, 1), True)),
        (NetworkKernel, block([[1, -1, 0], [0, 1, -1]], ([0.5, 0], [1.5, 0]), (0, 3), True)),
        (NetworkKernel, block([[1, -2, 0], [0, 1, -1]], ([0, 0], [0, 0]), (0, 3), False)),
    ],
    ids=["equation", "two rows", "odd cycle", "fractional supply", "gains"],
)
def test_a_block_that_only_looks_alike_is_refused(make_kernel, problem):
    partition = Partition(np.zeros(problem.num_rows, int), np.zeros(problem.num_columns, int))
    assert not make_kernel(split(problem, partition)).accepts.any()
