"""The shapes that decomposition tools trip over, each solved inside the decomposition."""

from functools import partial

import engine_checks
import pyomo.environ as pyo
import pytest
from plugin_models import highs_optimum, identical_bins

from examples import generalized_assignment, lot_sizing
from pyomo_bundle import decompose

solve = partial(engine_checks.solve, race=False)
DEMAND, PRICE = [3, 7, 4, 9], [5, 2, 6, 3]


def two_stage(domain=pyo.NonNegativeIntegers):
    m = pyo.ConcreteModel()
    m.S = pyo.RangeSet(0, 3)
    m.build = pyo.Var(domain=domain)
    m.buy = pyo.Var(m.S, domain=pyo.NonNegativeIntegers)
    m.meet = pyo.Constraint(m.S, rule=lambda m, s: 2 * m.build + 3 * m.buy[s] >= DEMAND[s])
    m.cost = pyo.Objective(expr=7 * m.build + sum(PRICE[s] * m.buy[s] for s in m.S))
    decompose(m, by=m.S)
    return m


def free_first_stage():
    return two_stage(pyo.Reals)


def both_kinds_of_coupling():
    m = two_stage()
    m.budget = pyo.Constraint(expr=sum(m.buy.values()) + m.build <= 6)
    return m


def non_anticipativity():
    m = pyo.ConcreteModel()
    m.scenario = pyo.Block(range(4))
    for s, b in m.scenario.items():
        b.build, b.buy = pyo.Var(bounds=(0, 9)), pyo.Var(domain=pyo.NonNegativeIntegers)
        b.meet = pyo.Constraint(expr=2 * b.build + 3 * b.buy >= DEMAND[s])
    m.same = pyo.Constraint([1, 2, 3], rule=lambda m, s: m.scenario[s].build == m.scenario[0].build)
    m.cost = pyo.Objective(expr=sum(2 * b.build + PRICE[s] * b.buy for s, b in m.scenario.items()))
    decompose(m, blocks=m.scenario)
    return m


def three_stages():
    m = pyo.ConcreteModel()
    m.first = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.second = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, 9))
    m.last = pyo.Var(range(4), domain=pyo.NonNegativeReals)
    m.grow = pyo.Constraint([0, 1], rule=lambda m, n: 2 * m.second[n] <= 3 * m.first + 1)
    m.meet = pyo.Constraint(range(4), rule=lambda m, s: m.second[s // 2] + m.last[s] >= DEMAND[s])
    late = sum(PRICE[s] * m.last[s] for s in range(4))
    m.cost = pyo.Objective(expr=6 * m.first + sum(m.second.values()) + late)
    decompose(m, linking=[m.first, m.second])
    return m


def makespan(copied=False):
    m = pyo.ConcreteModel()
    m.x, m.end = pyo.Var(range(2), range(4), domain=pyo.Binary), pyo.Var()
    m.once = pyo.Constraint(range(4), rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.busy = pyo.Constraint(
        range(2),
        rule=lambda m, i: sum((DEMAND, PRICE)[i][j] * m.x[i, j] for j in range(4)) <= m.end,
    )
    m.cost = pyo.Objective(expr=m.end)
    decompose(
        m, **({"coupling": [m.once], "linking": [m.end]} if copied else {"coupling": [m.busy]})
    )
    return m


def copied_makespan():
    return makespan(copied=True)


def unbounded_blocks(domain=pyo.NonNegativeReals):
    """Only the coupling row keeps the profit finite."""
    m = pyo.ConcreteModel()
    m.make, m.feed = pyo.Var(range(4), domain=domain), pyo.Var(range(4), domain=domain)
    m.needs = pyo.Constraint(range(4), rule=lambda m, k: DEMAND[k] * m.make[k] <= 2 * m.feed[k] + 1)
    m.supply = pyo.Constraint(expr=sum(m.feed.values()) <= 10)
    m.profit = pyo.Objective(expr=sum(PRICE[k] * m.make[k] for k in range(4)), sense=pyo.maximize)
    decompose(m, coupling=[m.supply])
    return m


def unbounded_integer_blocks():
    return unbounded_blocks(pyo.NonNegativeIntegers)


def columns_in_coupling_rows_only():
    m = unbounded_blocks()
    m.slack, m.free = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var()
    m.trucks = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.supply.set_value(sum(m.feed.values()) - m.slack - 3 * m.trucks <= 1)
    m.balance = pyo.Constraint(expr=m.free == m.make[0] - m.make[2])
    m.road = pyo.Constraint(expr=(-2, m.free + 2 * m.trucks, 7.5))
    m.redundant = pyo.Constraint(expr=2 * m.free + 4 * m.trucks <= 15)
    m.profit.expr += 11 - 9 * m.slack - 2 * m.trucks - m.make[0] * 4 - m.make[2] * 5
    decompose(m, coupling=[m.supply, m.balance, m.road, m.redundant])
    return m


def optimum_of_zero():
    m = two_stage()
    m.cost.expr -= highs_optimum(m)
    return m


SHAPES = [
    two_stage,
    free_first_stage,
    both_kinds_of_coupling,
    non_anticipativity,
    three_stages,
    makespan,
    copied_makespan,
    unbounded_blocks,
    unbounded_integer_blocks,
    columns_in_coupling_rows_only,
    optimum_of_zero,
    identical_bins,
]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_decomposition_reaches_the_optimum(shape):
    model = shape()
    optimum = highs_optimum(model)
    results = solve(model, rel_gap=0)
    pyo.assert_optimal_termination(results)
    assert results.problem.lower_bound == pytest.approx(optimum, abs=1e-5)
    assert results.problem.upper_bound == pytest.approx(optimum, abs=1e-5)
    assert "highs" not in (results.bundle.bound_source, results.bundle.solution_source)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_points_are_solutions_that_add_up_to_the_aggregate(shape):
    bundle = solve(shape(), target="bound").bundle
    assert bundle.aggregate_violation <= 1e-3
    for block in bundle.decomposition.blocks:
        points = bundle.points(block)
        assert sum(point.weight for point in points) == pytest.approx(1.0)
        for x in block.variables:
            mean = sum(point.weight * point.values[x] for point in points)
            assert mean == pytest.approx(bundle.aggregate[x], abs=1e-9)
        for point in points:
            for x, value in point.values.items():
                x.set_value(value, skip_validation=True)
            assert all(min(row.lslack(), row.uslack()) >= -1e-7 for row in block.constraints)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_start_outside_the_domain_does_not_upset_the_scheduler_of_highs(threads):
    for _ in range(5):  # which thread runs HiGHS first is up to chance
        results = solve(free_first_stage(), target="bound", threads=threads)
        assert results.solver.termination_condition == "other"


def test_an_infeasible_block_is_named():
    m = two_stage()
    m.odd = pyo.Constraint(expr=2 * m.buy[2] == 3)
    results = solve(m, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"
    assert "meet[2]" in results.solver.termination_message


@pytest.mark.parametrize("target", ["bound", "optimal"])
def test_infeasible_coupling_is_proven_and_gives_no_finite_bound(target):
    m = generalized_assignment.build(generalized_assignment.generate(4, 12))
    m.few = pyo.Constraint(expr=sum(next(m.component_objects(pyo.Var)).values()) <= 11.5)
    decompose(m, coupling=[m.assign, m.few])
    results = solve(m, target=target, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"
    assert results.bundle.bound_source == "lagrangian"
    assert results.bundle.lagrangian_bound is None


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_an_unbounded_model_is_told_from_an_infeasible_one_with_a_ray(domain):
    m = unbounded_blocks(domain)
    m.supply.set_value(m.feed[0] + m.feed[1] <= 10)
    assert solve(m, load_solutions=False).solver.termination_condition == "unbounded"
    m.supply.set_value(m.feed[0] + m.feed[1] <= -1)
    assert solve(m, load_solutions=False).solver.termination_condition == "infeasible"


@pytest.mark.parametrize("example", [generalized_assignment, lot_sizing])
@pytest.mark.parametrize(
    ("rows", "objective"), [(1e-4, 1), (1e6, 1), (1, 1e-4), (1, 1e6), (1e6, 1e-4)]
)
@pytest.mark.parametrize("start", ["auto", "zero"])
def test_units_change_neither_the_bound_nor_the_effort(example, rows, objective, start):
    plain, scaled = example.build(example.generate()), example.build(example.generate())
    for row in scaled.component_data_objects(pyo.Constraint):
        lower, upper = (None if limit is None else rows * limit for limit in (row.lb, row.ub))
        row.set_value((lower, rows * row.body, upper))
    next(scaled.component_data_objects(pyo.Objective)).expr *= objective
    expected, found = (solve(m, target="bound", start=start).bundle for m in (plain, scaled))
    assert found.lagrangian_bound == pytest.approx(objective * expected.lagrangian_bound, rel=1e-5)
    assert expected.oracle_calls / 2 <= found.oracle_calls <= 2 * expected.oracle_calls
