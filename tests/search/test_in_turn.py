import itertools

import numpy as np
import pytest
from scipy import sparse

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.search.heuristics.in_turn import rounded_in_turn
from pyomo_bundle.structure.problem import Problem


def problem_of(entries, lower, upper, most, integer):
    zero = np.zeros(len(most))
    matrix = sparse.csr_array(np.array(entries, float))
    sides = np.array(lower, float), np.array(upper, float)
    return Problem(zero, 0.0, matrix, *sides, zero, np.array(most, float), np.array(integer, bool))


def rounded(problem, x, upwards):
    order = np.flatnonzero(problem.integer)
    return rounded_in_turn(problem, problem.bounds, np.array(x, float), order, upwards, Budget())


@pytest.mark.parametrize("upwards", [True, False])
def test_a_rounding_that_ends_satisfies_all_rows(upwards):
    ended = 0
    for seed in range(100):
        random = np.random.default_rng(seed)
        entries = random.integers(-2, 3, (5, 8)) * (random.random((5, 8)) < 0.4)
        activity = entries @ random.integers(0, 3, 8)
        lower, upper = (activity + s * random.choice([0, 1, np.inf], 5) for s in (-1, 1))
        problem = problem_of(entries, lower, upper, [2] * 8, [True] * 8)
        if (found := rounded(problem, random.uniform(0, 2, 8), upwards)) is not None:
            ended += 1
            assert np.array_equal(*found)
            assert np.all((lower <= entries @ found[0]) & (entries @ found[0] <= upper)), seed
    assert ended > 50


def test_an_even_guide_becomes_an_assignment():
    pairs = list(itertools.product(range(4), repeat=2))
    entries = [[pair[side] == k for pair in pairs] for side in (0, 1) for k in range(4)]
    problem = problem_of(entries, [1] * 8, [1] * 8, [1] * 16, [True] * 16)
    assert rounded(problem, [0.25] * 16, True)[0].reshape(4, 4).tolist() == np.eye(4).tolist()


@pytest.mark.parametrize(("charge", "discharge", "switch"), [(1, 0, 1), (0, 1, 0)])
def test_a_switch_goes_the_way_that_the_flows_need(charge, discharge, switch):
    problem = problem_of([[1, 0, -9], [0, 1, 9]], [-np.inf] * 2, [0, 9], [9, 9, 1], [0, 0, 1])
    lower, upper = rounded(problem, [charge, discharge, 0.5 - 0.3 * (charge - discharge)], False)
    assert (lower.tolist(), upper.tolist()) == ([0, 0, switch], [9, 9, switch])
