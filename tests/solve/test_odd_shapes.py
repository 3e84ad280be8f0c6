"""Constants that cancel, far origins, kinks and rounding errors."""

from itertools import product

import numpy as np
import odd_models
import pyomo.environ as pyo
import pytest
from plugin_models import solve

from pyomo_bundle import decompose


@pytest.mark.parametrize("family", odd_models.FAMILIES)
@pytest.mark.parametrize("seeds", [range(0, 5), range(6, 14), range(14, 24)], ids=str)
def test_families_that_we_were_not_built_for(family, seeds):
    assert "optimal" in [odd_models.check(family, seed, time_limit=60) for seed in seeds]


def test_a_cost_that_has_all_but_vanished_does_not_slow_the_dual():
    assert odd_models.check(odd_models.at_the_edge, 158, time_limit=60) == "other"


@pytest.mark.parametrize("money", [1e-6, 1, 1e3])
@pytest.mark.parametrize("options", [{}, {"race": False}, {"target": "bound"}], ids=str)
def test_a_penalty_on_what_is_not_served(money, options):
    random, agents, jobs = np.random.default_rng(3), range(3), range(7)
    size = random.integers(5, 25, (3, 7))
    cost = (money * (30 - size + random.random((3, 7)))).tolist()
    optimum = min(
        sum(cost[i][j] for j, i in enumerate(plan))
        for plan in product(agents, repeat=7)
        if np.bincount(plan, size[plan, jobs]).max() <= 35
    )
    m = pyo.ConcreteModel()
    m.x = pyo.Var(agents, jobs, domain=pyo.Binary)
    m.once = pyo.Constraint(jobs, rule=lambda m, j: sum(m.x[:, j]) <= 1)
    m.room = pyo.Constraint(agents, rule=lambda m, i: sum(size[i] * list(m.x[i, :])) <= 35)
    unserved = sum(1e9 * money * (1 - sum(m.x[:, j])) for j in jobs)
    m.cost = pyo.Objective(expr=sum(cost[i][j] * m.x[i, j] for i, j in m.x) + unserved)
    found = solve(m, **options).problem
    assert 0.9 * optimum <= found.lower_bound <= optimum * (1 + 1e-6)
    assert "target" in options or found.upper_bound == pytest.approx(optimum, rel=1e-4)


def test_the_aggregate_and_its_points_are_in_the_users_own_times():
    model = odd_models.berths(5, 1.7e9, 100)
    bundle = solve(model, target="bound", linking_strategy="copies").bundle
    for values in bundle.aggregate, *(point.values for point in bundle.points(0)):
        assert values[model.start[0]] == pytest.approx(1.7e9, abs=3000)


@pytest.mark.parametrize("name", ["mip_feasibility_tolerance", "primal_feasibility_tolerance"])
def test_a_loose_tolerance_of_highs_leaves_the_bound_true(name):
    choices = np.array(list(product([0, 1], repeat=9)))
    for seed in range(15):
        weight = (random := np.random.default_rng(seed)).uniform(0.5, 2, (2, 9))
        gain, room = weight.mean(0) + random.uniform(0, 0.01, 9), weight.sum(1) / 2
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(9), domain=pyo.Binary)
        m.room = pyo.ConstraintList()
        for row, most in zip(weight, room, strict=True):
            m.room.add(sum(row * list(m.x.values())) <= most)
        m.gain = pyo.Objective(expr=sum(gain * list(m.x.values())), sense=pyo.maximize)
        best = (choices @ gain)[(choices @ weight.T <= room).all(1)].max()
        assert solve(m, options={name: 0.05}).problem.upper_bound >= best - 1e-6


@pytest.mark.parametrize("bounds", [(-5, 5), (None, None)])
@pytest.mark.parametrize("kink", [0.1, 0.7, 1.9, 3.3])
def test_the_minimum_at_a_kink(bounds, kink):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds)
    m.row, m.cost = pyo.Constraint(expr=m.x >= -4), pyo.Objective(expr=abs(m.x - kink))
    pyo.assert_optimal_termination(solve(m))
    assert m.x.value == pytest.approx(kink)


@pytest.mark.parametrize("is_plain", [True, False])
def test_a_log_that_is_held_at_zero_ends(is_plain):
    m = pyo.ConcreteModel()
    m.x, m.y, m.rows = pyo.Var(bounds=(0, None)), pyo.Var(), pyo.ConstraintList()
    m.rows.add(m.x + m.y <= 0)
    m.rows.add(m.y >= (0 if is_plain else m.x))
    m.cost = pyo.Objective(expr=-pyo.log(m.x))
    ending = solve(m, load_solutions=False, time_limit=60).solver.termination_condition
    assert ending in ("error", "feasible")


def test_a_stop_before_a_far_bound_is_not_called_unbounded():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1e10, 0)), pyo.Var(bounds=(0, 4))
    m.row, m.cost = pyo.Constraint(expr=m.x - m.y <= -2), pyo.Objective(expr=m.x + 3 * m.y)
    results = solve(m, callback=lambda record: record.incumbent is not None, load_solutions=False)
    assert results.solver.termination_condition in ("resourceInterrupt", "optimal")
    assert results.problem.lower_bound <= -1e10


@pytest.mark.parametrize("race", [True, False])
def test_endless_integers_of_the_wrong_parity_are_infeasible(race):
    m = pyo.ConcreteModel()
    m.n, m.rows = pyo.Var(range(3), domain=pyo.Integers), pyo.ConstraintList()
    m.rows.add(m.n[0] == 2 * m.n[1])
    m.rows.add(m.n[0] + 6 * m.n[2] == 5)
    results = solve(m, race=race, time_limit=4, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"


def test_a_block_of_nothing_but_a_free_copy_is_bounded():
    m = pyo.ConcreteModel()
    m.first, m.copy, m.n = pyo.Var(), pyo.Var(range(3)), pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.same = pyo.Constraint(range(3), rule=lambda m, s: m.copy[s] == m.first)
    m.need = pyo.Constraint(expr=7 * m.copy[1] + m.n == -31)
    m.cost = pyo.Objective(expr=-13 * m.copy[1])
    decompose(m, linking=[m.first])
    assert solve(m, target="bound").problem.lower_bound == pytest.approx(13 * 31 / 7, rel=1e-5)
