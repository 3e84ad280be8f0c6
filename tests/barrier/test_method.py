"""The barrier method against SciPy's HiGHS, on LPs with every kind of row and column."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_bundle.barrier import method, newton
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.structure.problem import Problem


def degenerate_lp(seed):
    """Built around a point and duals that satisfy it, with many ties and repeated rows."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(2, 60, 2)
    entries = random.integers(-3, 4, (rows, columns)) * (random.random((rows, columns)) < 0.15)
    entries[-1], entries[0, 0] = entries[1], 1
    x = random.integers(-5, 6, columns).astype(float)

    def around(values):
        lower, upper = (values + s * random.choice([0, 0, 2, np.inf], len(values)) for s in (-1, 1))
        push = random.integers(0, 3, (2, len(values))) * np.isfinite([lower, upper])
        return lower, upper, (push[0] - push[1]).astype(float)

    (*sides, duals), (*bounds, reduced) = around(entries @ x), around(x)
    row_unit, unit = (10 ** (seed % 2 * random.uniform(-2, 2, n)) for n in (rows, columns))
    return Problem(
        (duals @ entries + reduced) * unit,
        7.0,
        sparse.csr_array(entries * row_unit[:, None] * unit),
        *(side * row_unit for side in sides),
        *(bound / unit for bound in bounds),
        np.zeros(columns, bool),
    )


def optimum(problem):
    rows = LinearConstraint(problem.matrix, *problem.row_bounds)
    return milp(problem.cost, constraints=rows, bounds=Bounds(*problem.bounds)).fun + problem.offset


def answers(problem, budget=None):
    return method.answers(problem, np.ones(problem.num_rows), lambda _: 0.0, budget or Budget())


def test_all_answers_are_true_and_nearly_all_lps_are_solved():
    solved = 0
    for seed in range(200):
        problem = degenerate_lp(seed)
        best = optimum(problem)
        slack = 1e-6 * (1 + abs(best))
        for answer in answers(problem):
            assert answer.bound <= best + slack, seed
            assert answer.x is None or problem.objective(answer.x) >= best - slack, seed
            if answer.verdict is Verdict.OPTIMAL:
                assert problem.objective(answer.x) == pytest.approx(best, abs=slack), seed
                solved += 1
                break
    assert solved >= 190


@pytest.mark.parametrize("seed", range(20))
def test_it_ends_without_a_verdict_where_there_is_no_optimum(seed):
    problem = degenerate_lp(seed)
    below = replace(
        problem,
        matrix=sparse.csr_array(sparse.vstack((problem.matrix, problem.cost[None, :]))),
        row_lower=np.append(problem.row_lower, -np.inf),
        row_upper=np.append(problem.row_upper, optimum(problem) - problem.offset - 1),
    )
    assert all(answer.x is None for answer in answers(below))
    ray = sparse.csr_array(
        sparse.hstack((problem.matrix, problem.matrix[:, :1], -problem.matrix[:, :1]))
    )
    more = {"cost": [1, -2], "lower": [0, 0], "upper": [np.inf] * 2, "integer": [False] * 2}
    more = {name: np.append(getattr(problem, name), values) for name, values in more.items()}
    assert all(answer.bound == -np.inf for answer in answers(replace(problem, matrix=ray, **more)))


def test_a_matrix_without_blocks_is_left_alone(monkeypatch):
    monkeypatch.setattr(newton, "MOST_FLOPS", 1)
    assert not list(answers(degenerate_lp(2)))


def test_it_stops_when_asked():
    steps = answers(degenerate_lp(2), budget := Budget())
    next(steps)
    budget.cancel()
    with pytest.raises(LimitReached):
        next(steps)
