"""The tree over a binary first stage, against HiGHS on the whole model.

`python tests/solve/test_integer_scenarios.py FIRST LAST` tries more seeds.
"""

import sys
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import pytest

from examples import server_location
from pyomo_bundle import decompose
from pyomo_bundle.solve.candidates import Candidates
from pyomo_bundle.solve.lagrangian import LagrangianDecomposition
from pyomo_bundle.solve.searching import Searching


def random_model(seed):
    """Some first stages leave a scenario no solution, and now and then all of them do."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    plants, scenarios, unit = range(random.integers(2, 7)), range(4), 10.0 ** random.integers(-3, 5)
    m.open = pyo.Var(plants, domain=pyo.Binary)
    m.lots = pyo.Var(scenarios, range(3), domain=pyo.Integers, bounds=(0, 4))
    m.extra = pyo.Var(scenarios, bounds=(0, random.choice([1, 50]) * unit))
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(m.open.values()) <= random.integers(1, 6))

    def weighted(variables, low, high):
        return sum(round(random.uniform(low, high), 2) * x for x in variables)

    for s in scenarios:
        m.rows.add(weighted(m.lots[s, :], 1, 4) <= weighted(m.open.values(), 1, 8) + 1)
        m.rows.add(weighted(m.lots[s, :], 1, 4) + m.extra[s] / unit >= random.uniform(2, 12))
        m.rows.add(weighted(m.lots[s, :], -2, 2) + weighted(m.open.values(), -1, 1) <= 2)
    cost = weighted(m.open.values(), -1, 9) + weighted(m.lots.values(), -3, 3)
    cost += weighted(m.extra.values(), 1, 5) / unit + random.choice([0, 40])
    sign = random.choice([1, -1])
    m.cost = pyo.Objective(expr=sign * cost, sense=pyo.minimize if sign > 0 else pyo.maximize)
    decompose(m, linking=[m.open])
    return m


def solve_by_tree(model, **options):
    """The dual stops after its first step, and nothing rounds it."""
    with (
        mock.patch.object(LagrangianDecomposition, "applies", lambda self: not self._seconds),
        mock.patch.object(LagrangianDecomposition, "is_held_up", True),
        mock.patch.object(Candidates, "is_exhaustive", True),
        mock.patch.object(Searching, "follow"),
    ):
        options = {"race": False, **options}
        return pyo.SolverFactory("bundle").solve(model, options=options, load_solutions=False)


def check(model):
    """Returns where the bound came from."""
    results = solve_by_tree(model, rel_gap=0)
    expected = pyo.SolverFactory("highs").solve(
        model, options={"mip_rel_gap": 0}, load_solutions=False
    )
    assert results.solver.termination_condition == expected.solver.termination_condition
    if pyo.check_optimal_termination(expected):
        model.solutions.load_from(expected)
        ours = [results.problem.lower_bound, results.problem.upper_bound]
        assert ours == pytest.approx([pyo.value(model.cost)] * 2, abs=1e-4)
        assert results.bundle.lagrangian_bound is not None
    return results.bundle.bound_source


def test_random_models_have_highs_verdict():
    sources = [check(random_model(seed)) for seed in range(30)]
    assert sources.count("benders") > 15


def test_the_tree_proves_the_optimum_of_server_location():
    assert check(server_location.build(server_location.generate())) == "benders"


if __name__ == "__main__":
    for number in range(*map(int, sys.argv[1:])):
        try:
            check(random_model(number))
        except AssertionError as error:
            print(number, repr(error))
