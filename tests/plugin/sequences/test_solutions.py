import itertools
import pickle

import pyomo.environ as pyo
import pytest
from plugin_models import SolverFactory, production, solve

from examples import generalized_assignment
from pyomo_bundle.plugin.pyomo_versions import SolutionLoader


def packing(with_set=False):
    m = pyo.ConcreteModel()
    m.n, m.bonus = pyo.Var(range(3), domain=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, 1))
    m.gift = pyo.Var(domain=pyo.Binary)
    m.room = pyo.Constraint(expr=3 * m.n[0] + 4 * m.n[1] + 5 * m.n[2] + m.gift + m.bonus <= 12.5)
    gain = 4.1 * m.n[0] + 5.3 * m.n[1] + 7 * m.n[2] + 0.4 * m.gift + 0.3 * m.bonus
    m.gain = pyo.Objective(expr=gain, sense=pyo.maximize)
    if with_set:
        m.one_kind = pyo.SOSConstraint(var=m.n, sos=1)
    return m


def brute_force(with_set=False):
    gains = [
        4.1 * a + 5.3 * b + 7 * c + 0.4 * gift + 0.3 * min(left, 1)
        for a, b, c, gift in itertools.product(range(5), range(4), range(3), range(2))
        if (left := 12.5 - 3 * a - 4 * b - 5 * c - gift) >= 0
        and not (with_set and (a, b, c).count(0) < 2)
    ]
    return sorted(gains, reverse=True)


@pytest.mark.parametrize(("with_set", "count"), [(False, 8), (True, 30)])
def test_the_best_ones_in_order(with_set, count):
    m = packing(with_set)
    solutions = solve(m, num_solutions=count).bundle.solutions
    assert pyo.value(m.gain) == pytest.approx(solutions[0].objective)
    assert [each.objective for each in solutions] == pytest.approx(brute_force(with_set)[:count])
    for each in solutions:
        each.load()
        assert pyo.value(m.gain) == pytest.approx(each.objective) and m.room.slack() > -1e-6
        assert len(each.values) == 5 and each.values[m.gift] == m.gift.value


def test_they_are_in_pyomo_s_results_and_in_pickles():
    m, expected = packing(), brute_force()
    results = solve(m, num_solutions=3, load_solutions=False)
    assert len(results.solution) == 3
    m.solutions.load_from(results)
    assert pyo.value(m.gain) == pytest.approx(expected[0])
    m.solutions.select(2)
    assert pyo.value(m.gain) == pytest.approx(expected[2])
    pickle.loads(pickle.dumps(results.bundle)).solutions[1].load(m)
    assert pyo.value(m.gain) == pytest.approx(expected[1])
    loader = SolverFactory("bundle").solve(m, num_solutions=3).solution_loader
    assert loader.get_number_of_solutions() == 3
    if hasattr(SolutionLoader, "solution"):
        loader.solution(2).load_vars()
        assert pyo.value(m.gain) == pytest.approx(expected[2])


def test_the_persistent_solver_forbids_nothing_afterwards():
    opt = pyo.SolverFactory("bundle_persistent")
    opt.set_instance(packing())
    assert len(opt.solve(num_solutions=3).bundle.solutions) == 3
    assert opt.solve().problem.lower_bound == pytest.approx(brute_force()[0])


def test_a_solve_that_is_stopped_gives_the_incumbents_that_it_passed():
    m, seen = generalized_assignment.build(generalized_assignment.generate(10, 100)), set()
    results = solve(m, num_solutions=5, callback=lambda r: seen.add(r.incumbent) or len(seen) > 2)
    found = [each.objective for each in results.bundle.solutions]
    assert found == sorted(found) and set(found) >= seen - {None}
    assert "0 of the" in results.solver.termination_message


def test_an_lp_has_one():
    assert len(solve(production(), num_solutions=3).bundle.solutions) == 1
