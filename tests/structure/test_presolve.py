import numpy as np
import pytest
from linked_models import generate, reference
from scipy import sparse

from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.presolve import Presolved


def by_highs(problem):
    budget = Budget()
    return Supervisor(budget).run(lambda: Highs(problem).run(budget))


@pytest.mark.parametrize("seed", range(80))
def test_the_optimum_and_its_duals_map_back(seed):
    problem, _ = generate(seed, whole=False)
    presolved, (status, optimum) = Presolved.of(problem), reference(problem)
    answer = by_highs(presolved.problem)
    assert (answer.verdict.name == "OPTIMAL") == (status == "optimal")
    if status == "optimal":
        x, duals = presolved.invert(answer.x), presolved.invert_duals(answer.row_duals)
        assert [answer.bound, problem.objective(x)] == pytest.approx([optimum] * 2, abs=1e-7)
        prices = duals, problem.cost - duals @ problem.matrix
        for value, price, (low, high) in zip(
            (problem.matrix @ x, x), prices, (problem.row_bounds, problem.bounds), strict=True
        ):
            assert np.all((low - 1e-7 <= value) & (value <= high + 1e-7))
            assert value[price > 1e-7] == pytest.approx(low[price > 1e-7], abs=1e-7)
            assert value[price < -1e-7] == pytest.approx(high[price < -1e-7], abs=1e-7)


def test_a_ring_of_aliases_becomes_one_column():
    size = 1000
    ring = sparse.eye_array(size) - sparse.eye_array(size, k=1) - sparse.eye_array(size, k=1 - size)
    zeros, lower = np.zeros(size), np.arange(size) % 7.0
    problem = Problem(-1 + zeros, 0.0, ring.tocsr(), zeros, zeros, lower, zeros + np.inf, zeros > 0)
    small = Presolved.of(problem).problem
    assert small.matrix.shape == (0, 1)
    assert (small.cost[0], small.lower[0]) == (-size, 6)


def test_bounds_that_cross_by_round_off_keep_their_duals():
    """x ≥ 0.1 · 3 and x ≤ 0.3 as rows, of which the first has the price."""
    sides = np.array([0.1 * 3, -np.inf]), np.array([np.inf, 0.3])
    free = np.array([-np.inf]), np.array([np.inf])
    matrix = sparse.csr_array(np.ones((2, 1)))
    presolved = Presolved.of(Problem(np.ones(1), 0.0, matrix, *sides, *free, np.zeros(1, bool)))
    assert presolved.invert_duals(np.zeros(0)).tolist() == [1.0, 0.0]


def test_a_total_of_all_costs_hands_its_cost_to_its_terms():
    """total = 2x + 3y + z, where x + y ≥ 1, and z occurs nowhere else, like the total."""
    matrix = sparse.csr_array([[1.0, -2, -3, -1], [0, 1, 1, 0]])
    sides, zeros = (np.array([0.0, 1]), np.array([0, np.inf])), np.zeros(4)
    problem = Problem(np.eye(4)[0], 0.0, matrix, *sides, zeros, zeros + np.inf, zeros > 0)
    presolved = Presolved.of(problem)
    assert presolved.problem.cost.tolist() == [2, 3]
    answer = by_highs(presolved.problem)
    assert presolved.invert(answer.x).tolist() == [2, 1, 0, 0]
    assert presolved.invert_duals(answer.row_duals).tolist() == [1, 2]
