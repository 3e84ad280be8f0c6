"""What each recogniser assumes, broken in turn. A kernel then declines, or is right all the same.

| Kernel | It assumes | Broken by |
|---|---|---|
| box | no rows; a finite end where each cost points | endless, integers, costs |
| line | equations of two columns, in a tree; no integers | sense, entry, row, integers |
| knapsack | one main row; bounded items of one kind; a switch of 0 or 1 | all |
| network | ±1 up to a factor; two ends; finite lower bounds; whole data for integers | all |
| lot sizing | a path of equations; 0 ≤ x ≤ M·y with y of 0 or 1; no binding limits | all |
| closure | rows x ≤ y or x + s ≤ y, with s in no other; bounds of 0 and 1 | all |
| thermal | binaries in a chain; small, bounded dispatches; no binding ramps | all |
| small MIP | bounded integers; a finite end where each cost points | endless, costs |

`python tests/blocks/kernels/test_assumptions.py FIRST LAST` runs further seeds.
"""

import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import test_closure
import test_kernels as plain
import test_line
import test_lot_sizing
import test_thermal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_bundle.blocks.kernels import small_mip
from pyomo_bundle.blocks.kernels.box import BoxKernel
from pyomo_bundle.blocks.kernels.closure import ClosureKernel
from pyomo_bundle.blocks.kernels.knapsack import KnapsackKernel
from pyomo_bundle.blocks.kernels.line import LineKernel
from pyomo_bundle.blocks.kernels.lot_sizing import LotSizingKernel
from pyomo_bundle.blocks.kernels.network import NetworkKernel
from pyomo_bundle.blocks.kernels.thermal.kernel import ThermalKernel
from pyomo_bundle.blocks.task import Task


def general_kernel(blocks):
    with mock.patch.object(small_mip, "WORTH_COMPILING", 0):
        return small_mip.SmallMipKernel(blocks)


def diagram_kernel(blocks):
    kernel = ThermalKernel(blocks, general_kernel(blocks))
    kernel._is_easy[:] = False
    return kernel


def either(*choices):
    return lambda random: choices[random.integers(len(choices))](random)


KERNELS = {
    "box": (BoxKernel, plain.box),
    "line": (LineKernel, test_line.converter),
    "knapsack": (
        KnapsackKernel,
        either(
            lambda random: plain.knapsack(random, random.random() < 0.5, "<>=r"),
            lambda random: plain.switched(random, random.random() < 0.5),
            plain.choice,
        ),
    ),
    "network": (NetworkKernel, lambda random: plain.network(random, random.random() < 0.5)),
    "lot sizing": (LotSizingKernel, lambda random: test_lot_sizing.item(random)[0]),
    "closure": (ClosureKernel, test_closure.precedences),
    "thermal": (
        diagram_kernel,
        either(
            lambda random: test_thermal.one_binary(random, 5, summed=random.random() < 0.5),
            lambda random: test_thermal.any_chain(random, 5),
        ),
    ),
    "small MIP": (general_kernel, plain.general),
}


def some(random, size):
    """One of them, or about a quarter."""
    return (np.arange(size) == random.integers(max(size, 1))) | (
        random.random(size) < random.choice([0, 0.25])
    )


def moved(name, change):
    def move(problem, random):
        values = getattr(problem, name)
        new = np.where(some(random, len(values)), change(problem, random), values)
        return replace(problem, **{name: new})

    return move


def with_matrix(change):
    def move(problem, random):
        matrix = problem.matrix.toarray()
        if matrix.size:
            change(matrix, random)
        return replace(problem, matrix=sparse.csr_array(matrix))

    return move


def scale_entry(matrix, random):
    matrix.flat[random.choice(np.flatnonzero(matrix))] *= random.choice([-1, 2, 0.5, -3])


def add_entry(matrix, random):
    matrix.flat[random.integers(matrix.size)] = random.choice([-1, 1, 2.5])


def add_row(problem, random):
    row = random.choice([-1.0, 1.0], problem.num_columns) * some(random, problem.num_columns)
    side = random.integers(3)
    return replace(
        problem,
        matrix=sparse.csr_array(sparse.vstack((problem.matrix, sparse.csr_array(row[None])))),
        row_lower=np.append(problem.row_lower, random.choice([side, -np.inf])),
        row_upper=np.append(problem.row_upper, side),
    )


def shift_sides(problem, random):
    shift = random.choice([-2, -0.5, 0.5, 3]) * some(random, problem.num_rows)
    return replace(
        problem, row_lower=problem.row_lower + shift, row_upper=problem.row_upper + shift
    )


def finite(values):
    return np.where(np.isfinite(values), values, 0.0)


BREAKS = {
    "costs": lambda problem, random: problem,
    "below zero": moved("lower", lambda p, random: p.lower - random.integers(1, 4)),
    "above zero": moved("lower", lambda p, random: np.minimum(finite(p.lower) + 1, p.upper)),
    "low limit": moved("upper", lambda p, random: finite(p.lower) + random.choice([0, 1, 2.5])),
    "high limit": moved("upper", lambda p, random: p.upper + 2),
    "endless below": moved("lower", lambda p, random: -np.inf),
    "endless above": moved("upper", lambda p, random: np.inf),
    "integers": moved("integer", lambda p, random: ~p.integer),
    "sense below": moved("row_lower", lambda p, r: finite(p.row_upper) - r.choice([0, 2, np.inf])),
    "sense above": moved("row_upper", lambda p, r: finite(p.row_lower) + r.choice([0, 2, np.inf])),
    "sides": shift_sides,
    "coefficient": with_matrix(scale_entry),
    "entry": with_matrix(add_entry),
    "row": add_row,
}


def optimum(problem, cost, box=np.inf):
    """The better of two runs, since either can miss it. Infinite if there is none."""
    rows = LinearConstraint(problem.matrix, *problem.row_bounds) if problem.num_rows else None
    bounds = Bounds(*np.clip(problem.bounds, -box, box))
    given = {"constraints": rows, "bounds": bounds, "integrality": problem.integer}
    runs = (
        milp(cost, options={"mip_rel_gap": 0, "presolve": presolve, "time_limit": 5}, **given)
        for presolve in (False, True)
    )
    return min(np.inf if run.fun is None else run.fun for run in runs)


def is_answered(name, broken, seed):
    (make_kernel, make_block), random = KERNELS[name], np.random.default_rng(seed)
    problem = BREAKS[broken](make_block(random), random)
    if random.random() < 0.3:
        problem = BREAKS[random.choice(list(BREAKS))](problem, random)
    lower = np.where(problem.integer, np.ceil(problem.lower), problem.lower)
    upper = np.where(problem.integer, np.floor(problem.upper), problem.upper)
    problem = replace(problem, lower=lower, upper=upper)
    if np.any(lower > upper) or np.any(problem.row_lower > problem.row_upper):
        return False
    kernel, task = make_kernel(blocks := test_lot_sizing.as_one_block(problem)), Task.of(blocks)
    if not kernel.accepts[0]:
        return False
    signs = random.choice(
        [1, 0, -1], len(lower), p=random.choice([[0.9, 0.05, 0.05], [0.4, 0.3, 0.3]])
    )
    task.cost[:] = cost = signs * random.integers(1, 30, len(lower))
    kernel.solve(np.array([0]), task)
    bound, case = task.bound[0], (name, broken, seed)
    if bound == -np.inf:
        assert optimum(problem, cost, 1e6) < optimum(problem, cost, 1e5) - 1, case
    elif not np.isnan(bound):
        assert bound == pytest.approx(optimum(problem, cost, 1e6), rel=1e-5, abs=1e-2), case
    if np.isfinite(bound):
        x, activity = task.x, problem.matrix @ task.x
        assert cost @ x == pytest.approx(bound, rel=1e-7, abs=1e-6), case
        assert x == pytest.approx(problem.rounded(x).clip(lower, upper), abs=1e-8), case
        assert activity == pytest.approx(activity.clip(*problem.row_bounds), abs=1e-6), case
    return not np.isnan(bound)


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_declines_or_is_right(name):
    answers = [is_answered(name, broken, seed) for broken in BREAKS for seed in range(12)]
    assert 10 < sum(answers) < len(answers)


if __name__ == "__main__":
    for name in KERNELS:
        answered = 0
        for broken in BREAKS:
            for seed in range(*map(int, sys.argv[1:3])):
                try:
                    answered += is_answered(name, broken, seed)
                except AssertionError as fault:
                    print(fault)
        print(f"{name}: {answered} answered", flush=True)
