import contextlib
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_bundle.benders import recourse
from pyomo_bundle.benders.simplex import Simplex
from pyomo_bundle.blocks.tools import Tools
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.two_stage import SecondStage

PENALTY = 50.0


def block(random, spread):
    """General rows, and then rows of one column, over two first-stage columns."""
    m, bounds, n = random.integers(1, 30), random.integers(0, 9), random.integers(2, 40)
    general = random.integers(-3, 4, (m, n)) * (random.random((m, n)) < 3 / n + 0.05)
    # One bound row a column, since of several only the most violated is charged.
    single = np.eye(n)[random.permutation(n)[:bounds]] * random.choice([-1, 1])
    matrix = np.vstack((general * 10 ** random.uniform(-spread, spread, (m, n)), single))
    size = len(matrix)
    middle = random.integers(-2, 6, size) * 1.0
    sides = middle - random.choice([0, 2, np.inf], size), middle + random.choice([0, np.inf], size)
    upper = random.choice([0, 4, np.inf], n)
    cost = random.integers(0, 9, n) - 4.0 * np.isfinite(upper)
    inner = Problem(cost, 0.0, sparse.csr_array(matrix), *sides, np.zeros(n), upper, upper < 0)
    technology = sparse.csr_array(random.integers(-1, 2, (size, 2)) * 1.0)
    return SecondStage(inner, technology, np.array([0, size]), np.array([m]), np.array([0, n]))


def by_scipy(stage, x, penalty=None):
    """The block's optimum; with a penalty, its rows may be missed."""
    inner, used = stage.inner, stage.technology @ x
    matrix = np.vstack((inner.matrix.toarray(), -inner.matrix.toarray()))
    sides = np.append(inner.row_upper - used, used - inner.row_lower)
    matrix, sides = matrix[np.isfinite(sides)], sides[np.isfinite(sides)]
    slacks = len(sides) if penalty else 0
    found = linprog(
        np.append(inner.cost, [penalty] * slacks),
        np.hstack((matrix, -np.eye(len(sides))[:, :slacks])),
        sides,
        bounds=[*zip(*inner.bounds, strict=True), *[(0, None)] * slacks],
    )
    return found.fun if found.status == 0 else np.inf


@pytest.mark.parametrize("use_kernel", [True, False])
@pytest.mark.parametrize("spread", [0, 2])
def test_values_are_exact_where_feasible_and_cuts_hold_everywhere(use_kernel, spread):
    random, exact = np.random.default_rng(spread), 0
    for _ in range(25):
        stage, points = block(random, spread), random.uniform(-3, 3, (4, 2))
        ceilings = np.array([by_scipy(stage, x, 2 * PENALTY) for x in points])
        with contextlib.closing(recourse.Recourse(stage, Tools(use_kernel, {}), 1)) as lp:
            for x in points:
                answers = lp.solve(x, PENALTY, Budget())
                cut = answers.value[0] - (points - x) @ (answers.duals @ stage.technology)
                assert np.all(cut <= ceilings + 1e-6 * (1 + abs(ceilings)))
                if answers.violation[0] < 1e-9:
                    exact += 1
                    assert answers.value[0] == pytest.approx(by_scipy(stage, x), abs=1e-6)
                    assert answers.value[0] == pytest.approx(stage.inner.cost @ answers.x, abs=1e-6)
    assert exact


def test_the_kernel_needs_no_help(monkeypatch):
    monkeypatch.setattr(recourse, "ElasticBlock", None)
    random = np.random.default_rng(5)
    for _ in range(200):
        stage = block(random, 0.5)
        with contextlib.closing(recourse.Recourse(stage, recourse.Tools(True, {}), 1)) as lp:
            for x in random.uniform(-3, 3, (3, 2)):
                assert np.isfinite(lp.solve(x, 1e3, Budget()).value[0])


def test_a_limit_stops_the_kernel_within_a_block(monkeypatch):
    """The block's solve stalls until it is interrupted."""
    stage, budget, values = block(np.random.default_rng(1), 0), Budget(), []
    solve, interrupt, was_told = Simplex.solve, Simplex.interrupt, threading.Event()

    def stall(*arguments):
        budget.cancel()
        assert was_told.wait(60)
        work = solve(*arguments)
        values.append(arguments[-1].value[0])
        return work

    def tell(simplex, interrupted):
        interrupt(simplex, interrupted)
        if interrupted:
            was_told.set()

    monkeypatch.setattr(Simplex, "solve", stall)
    monkeypatch.setattr(Simplex, "interrupt", tell)
    lp = recourse.Recourse(stage, Tools(True, {}), 1)
    with contextlib.closing(lp), pytest.raises(LimitReached):
        lp.solve(np.zeros(2), PENALTY, budget)
    assert len(values) == 1 and np.isnan(values[0])
