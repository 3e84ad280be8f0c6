"""Each kernel on badly scaled data, against brute force or rational arithmetic.

A kernel may give a block up, since HiGHS then gets it, but only now and then.
"""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from test_kernels import without_tableau

from pyomo_bundle.blocks.highs.general import GeneralBlock
from pyomo_bundle.blocks.kernels import small_mip
from pyomo_bundle.blocks.kernels.box import BoxKernel
from pyomo_bundle.blocks.kernels.knapsack import KnapsackKernel
from pyomo_bundle.blocks.kernels.network import NetworkKernel
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.big_m import tightened

INF = np.inf


def block(cost, matrix, sides, bounds, integer):
    size = len(cost)
    lower, upper = (np.broadcast_to(side, size).astype(float) for side in bounds)
    rows = sparse.csr_array(np.array(matrix, float).reshape(-1, size))
    sides = (np.array(side, float) for side in sides)
    return Problem(cost, 0.0, rows, *sides, lower, upper, np.full(size, False) | integer)


def wild_costs(random, size, sign=1):
    """Small ones, beside a penalty or two."""
    cost = sign * random.uniform(1e-3, 2e-3, size)
    cost[random.choice(size, 2)] = random.choice([1e6, 1e9, 1e12], 2)
    return cost


def exactly(cost, x):
    return sum(Fraction(c) * Fraction(float(value)) for c, value in zip(cost, x, strict=True))


def box(random):
    cost, upper = wild_costs(random, 6, random.choice([-1, 1], 6)), random.choice([1, 1e12], 6)
    return block(cost, [], ([], []), (0, upper), False), exactly(cost, upper * (cost < 0))


def tenths(random):
    """Some packing fills the capacity exactly, but only in exact arithmetic."""
    weight, cost = random.integers(1, 10, 9), wild_costs(random, 9, -1)
    cost[0], every = -1e9, np.array(list(itertools.product((0, 1), repeat=9)))
    room = weight[0] + weight[1:] @ random.integers(0, 2, 8)
    best = min(exactly(cost, x) for x in every[every @ weight <= room])
    return block(cost, weight / 10, ([-INF], [room / 10]), (0, 1), True), best


def huge_capacity(random):
    """Whole weights of about 1e9, where one unit too many matters."""
    weight, cost = 10**9 + random.integers(0, 4, 8), -random.uniform(1, 2, 8)
    room, every = weight[:3].sum() - 1, np.array(list(itertools.product((0, 1), repeat=8)))
    best = min(exactly(cost, x) for x in every[every @ weight <= room])
    return block(cost, weight, ([-INF], [room]), (0, 1), True), best


def cover(random):
    """Meet a demand from the cheapest sources, some of which have a far bound."""
    cost, weight = wild_costs(random, 7), random.uniform(0.1, 9, 7)
    upper, left, best = (
        np.append(random.choice([3.0, 8.0], 6), random.choice([300, 1e12])),
        Fraction(20),
        0,
    )
    for j in np.argsort(cost / weight):
        taken = min(Fraction(upper[j]), left / Fraction(weight[j]))
        left, best = left - taken * Fraction(weight[j]), best + taken * Fraction(cost[j])
    return block(cost, weight, ([20], [INF]), (0, upper), False), best


def path(random):
    """A shortest path, with penalty arcs and far capacities."""
    nodes = 30
    arcs = [(i, j) for i in range(nodes) for j in range(i + 1, min(i + 4, nodes))]
    cost = wild_costs(random, len(arcs)) * [j - i for i, j in arcs]
    matrix, distance = np.zeros((nodes, len(arcs))), [Fraction(0)] + [INF] * (nodes - 1)
    for k, (i, j) in enumerate(arcs):
        matrix[[i, j], k] = 1, -1
        distance[j] = min(distance[j], distance[i] + Fraction(cost[k]))
    supply = np.zeros(nodes)
    supply[[0, -1]] = 1000, -1000
    upper = random.choice([INF, 1e12], len(arcs))
    return block(cost, matrix, (supply, supply), (0, upper), False), 1000 * distance[-1]


def setups(random):
    """Lot sizing behind a big M, with lost sales. Columns: make, stock, lost, setup."""
    demand, eye, zero = random.uniform(0.1, 50, 4), np.eye(4), np.zeros((4, 4))
    hold, setup, penalty = (
        random.uniform(1e-3, 3),
        random.uniform(5, 90, 4),
        random.choice([1e4, 1e9]),
    )
    matrix = np.block(
        [
            [eye, np.eye(4, k=-1) - eye, eye, zero],
            [eye, zero, zero, -random.choice([1e3, 1e6, 1e9]) * eye],
        ]
    )
    best = min(
        exactly(setup, on)
        + sum(
            Fraction(demand[t])
            * min([Fraction(penalty), *(Fraction(hold) * (t - s) for s in range(t + 1) if on[s])])
            for t in range(4)
        )
        for on in itertools.product((0, 1), repeat=4)
    )
    cost = np.concatenate((np.repeat([0, hold, penalty], 4), setup))
    sides = np.append(demand, [-INF] * 4), np.append(demand, [0] * 4)
    upper = np.repeat([INF, random.choice([INF, 300]), INF, 1], 4)
    return block(cost, matrix, sides, (0, upper), np.arange(16) >= 12), best


def by_kernel(make_kernel):
    def solve(problem):
        one = Partition(np.zeros(problem.num_rows, int), np.zeros(problem.num_columns, int))
        blocks = split(tightened(problem), one)
        kernel, task = make_kernel(blocks), Task.of(blocks)
        assert kernel.accepts[0]
        task.cost[:], task.gap, task.wide_gap = problem.cost, 1e-9, 1e-9
        kernel.solve(np.array([0]), task)
        return task.bound[0], task.x

    return solve


def by_highs(problem):
    solver = GeneralBlock(tightened(problem), {})
    answer = solver.solve(problem.cost, problem.bounds, 1e-9, Budget(), None)
    return answer.bound, answer.x


@pytest.mark.parametrize(
    ("family", "solve", "least_answered"),
    [
        (box, by_kernel(BoxKernel), 40),
        (tenths, by_kernel(KnapsackKernel), 40),
        (huge_capacity, by_kernel(KnapsackKernel), 40),
        (cover, by_kernel(KnapsackKernel), 15),
        (path, by_kernel(NetworkKernel), 38),
        (setups, by_kernel(small_mip.SmallMipKernel), 20),
        (setups, by_kernel(without_tableau), 20),
        (path, by_kernel(without_tableau), 20),
        (cover, by_highs, 40),
        (path, by_highs, 40),
        (setups, by_highs, 40),
    ],
)
def test_bound_and_point_are_exact(monkeypatch, family, solve, least_answered):
    monkeypatch.setattr(small_mip, "WORTH_COMPILING", 0)
    answered = 0
    for seed in range(40):
        problem, optimum = family(np.random.default_rng(seed))
        bound, x = solve(problem)
        if np.isnan(bound):
            continue
        answered += 1
        assert bound <= optimum + 1e-12 * abs(optimum) + 1e-12
        assert bound == pytest.approx(float(optimum), rel=1e-7)
        assert exactly(problem.cost, x) - optimum <= (
            1e-8 if family is tenths else 1e-8 * abs(optimum)
        )
        activity = problem.matrix @ x
        assert np.all(
            np.maximum(problem.row_lower - activity, activity - problem.row_upper) <= 1e-6
        )
    assert answered >= least_answered
