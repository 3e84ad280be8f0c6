"""Against brute force, and against HiGHS with the limits written by hand."""

import itertools
import math

import pyomo.environ as pyo
import pytest
from plugin_models import COST, SIZE, SolverFactory, assignment, highs_optimum, production, solve

from examples import generalized_assignment


def with_three(annotated=True):
    m = assignment(annotated=annotated)
    m.work = pyo.Objective(expr=sum(SIZE[i][j] * m.x[i, j] for i, j in m.x))
    m.first_agent = pyo.Objective(expr=sum(m.x[0, :]), sense=pyo.maximize)
    m.first_agent.deactivate()
    return m


def brute_force(tolerances):
    plans = [
        (
            10 + sum(COST[i][j] for j, i in enumerate(p)),
            sum(SIZE[i][j] for j, i in enumerate(p)),
            -p.count(0),
        )
        for p in itertools.product(range(3), repeat=6)
        if all(sum(SIZE[i][j] for j in range(6) if p[j] == i) <= (5, 6, 5)[i] for i in range(3))
    ]
    limits = []
    for k, tolerance in enumerate([*tolerances, 0]):
        limits.append((best := min(p[k] for p in plans)) + tolerance * abs(best))
        plans = [p for p in plans if p[k] <= limits[-1]]
    return limits


@pytest.mark.parametrize("tolerances", [(0, 0), (0.4, 0), (0.6, 0.3)])
@pytest.mark.parametrize("race", [True, False])
def test_each_is_held_while_the_next_is_optimised(tolerances, race):
    m = with_three()
    order, before = [m.cost, m.work, m.first_agent], list(m.component_objects(active=True))
    results = solve(m, objectives=order, objective_tolerances=list(tolerances), race=race)
    values, limits = results.bundle.objective_values, brute_force(tolerances)
    assert values == pytest.approx([pyo.value(each) for each in order])
    assert values[0] <= limits[0] and values[1] <= limits[1] and values[2] == -limits[2]
    assert results.problem.lower_bound == pytest.approx(results.problem.upper_bound, rel=1e-4)
    assert results.problem.lower_bound == values[2]
    assert list(m.component_objects(active=True)) == before


def test_an_lp_in_the_other_interfaces():
    m, by_hand = production(), production()
    by_hand.near = pyo.Constraint(
        expr=by_hand.cost.expr <= highs_optimum(m) + 0.5 * abs(highs_optimum(m))
    )
    by_hand.cost.set_value(-by_hand.x[0])
    opt = pyo.SolverFactory("bundle_persistent")
    opt.set_instance(m)
    m.most = pyo.Objective(expr=-m.x[0])
    options = {"objectives": [m.cost, m.most], "objective_tolerances": 0.5}
    expected = pytest.approx(highs_optimum(by_hand))
    assert opt.solve(**options).problem.upper_bound == expected and len(m.dual) == 4
    assert SolverFactory("bundle").solve(m, **options).incumbent_objective == expected


def test_an_early_end_proves_nothing_about_the_last_objective():
    m = generalized_assignment.build(generalized_assignment.generate(10, 100))
    m.extra = pyo.Var(bounds=(1, 2))
    m.other = pyo.Objective(expr=m.extra + sum(m.x[0, :]))
    results = solve(m, objectives=[m.cost, m.other], callback=lambda r: r.incumbent is not None)
    assert results.solver.termination_condition == "resourceInterrupt"
    assert "at objective 'cost'" in results.solver.termination_message
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, m.other())


def test_what_is_refused():
    m = with_three()
    m.square = pyo.Objective(expr=m.x[0, 0] ** 2)
    for options, message in (
        ({"objectives": m.cost}, "a list of different, single Objectives"),
        ({"objectives": [m.cost, m.work], "objective_tolerances": [0, 0, 0]}, "3 numbers"),
        ({"objectives": [m.square, m.cost]}, "'square' is nonlinear"),
        ({"objectives": [m.cost, (other := with_three()).work]}, "another model"),
        ({}, "objectives="),
    ):
        with pytest.raises(ValueError, match=message):
            solve(m, **options)
    assert other is not m
