"""The answer does not depend on units, and nothing is claimed that is not checked."""

import itertools

import disguised_models
import numpy as np
import pyomo.environ as pyo
import pytest
from engine_checks import solve
from plugin_models import highs_optimum
from scipy.optimize import linprog

from examples import generalized_assignment
from pyomo_bundle import decompose
from pyomo_bundle.blocks.highs.adapter import Highs, Verdict
from pyomo_bundle.lagrangian.dual import Dual
from pyomo_bundle.nonsmooth.methods.method import Method, State


def ending(results):
    return str(results.solver.termination_condition)


@pytest.mark.parametrize("seed", range(36))
def test_a_disguise_changes_neither_status_nor_optimum(seed):
    """Each solution must also survive fixing variables at its values."""
    expected = disguised_models.reference(seed)
    assert disguised_models.fault(seed, "optimal", expected) is None
    assert disguised_models.fault(seed, "optimal", expected, annotated=False) is None
    if disguised_models.FAMILIES[seed % 6] is not disguised_models.disjunctions:  # those are slow
        assert disguised_models.fault(seed, "bound", expected) is None


@pytest.mark.parametrize("seed", [1062, 1674, 1872])
def test_a_capacity_that_only_a_coefficient_of_1e_minus_17_ties_in_keeps_its_size(seed):
    assert disguised_models.fault(seed, "optimal") is None


@pytest.mark.parametrize("seed", [2754, 3498])
def test_fixing_may_leave_only_a_coefficient_of_1e_minus_17_between_two_halves(seed):
    assert disguised_models.fault(seed, "optimal") is None


@pytest.mark.parametrize("seed", [1424, 2174])
def test_a_block_may_miss_a_row_by_the_rounding_of_its_big_m(seed):
    assert disguised_models.fault(seed, "bound") is None


def test_a_bound_that_never_binds_is_left_out_although_its_variable_seems_large():
    assert disguised_models.fault(4644, "bound") is None


@pytest.mark.parametrize("annotated", [True, False])
def test_nothing_leaks_past_a_big_m_that_would_switch_it_on_in_a_second_solve(annotated):
    assert disguised_models.fault(3757, "optimal", annotated=annotated, deterministic=True) is None


@pytest.mark.parametrize("seed", [3965, 4619])
def test_a_ray_is_found_beside_a_large_penalty(seed):
    assert disguised_models.fault(seed, "bound") is None


def test_fixed_tenths_fill_a_capacity_exactly():
    weights, m = [0.7, 0.1, 0.1, 0.4], pyo.ConcreteModel()
    m.x = pyo.Var(range(2), range(4), domain=pyo.Binary)
    m.fits = pyo.Constraint(
        range(2), rule=lambda m, i: sum(w * m.x[i, j] for j, w in enumerate(weights)) <= 0.9 - i / 2
    )
    m.once = pyo.Constraint(range(4), rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.cost = pyo.Objective(expr=sum((j + 1) * m.x[1, j] for j in range(4)))
    for j in range(3):
        m.x[0, j].fix(1)
    decompose(m, coupling=[m.once])
    assert solve(m).problem.upper_bound == 4


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9, 1e12])
def test_a_row_holds_as_it_was_written(size):
    m = pyo.ConcreteModel()
    m.y = pyo.Var(domain=pyo.Binary)
    m.needed, m.cost = pyo.Constraint(expr=size * m.y >= 0.25), pyo.Objective(expr=m.y)
    assert (ending(solve(m)), m.y.value) == ("optimal", 1)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("fixed", [False, True])
def test_a_small_violation_is_infeasible_in_any_unit(unit, fixed):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=1)
    m.x.fixed = fixed
    m.needed, m.cost = pyo.Constraint(expr=unit * m.x >= 1.001 * unit), pyo.Objective(expr=m.x)
    assert ending(solve(m, load_solutions=False)) == "infeasible"


def capacity_plan(power=1.0, money=1.0, lost_load=1e4, constant=0.0, far=None, **split):
    """Two plants to size for four hours; blocks are unbounded at high prices."""
    share, load, m = [[0.3, 0.8, 0.1, 0.6], [0.95] * 4], [420, 610, 380, 550], pyo.ConcreteModel()
    m.size, m.lost = pyo.Var(range(2), bounds=(0, far)), pyo.Var(range(4), bounds=(0, far))
    m.make = pyo.Var(range(2), range(4), bounds=(0, far))
    m.limit = pyo.Constraint(
        m.make.index_set(), rule=lambda m, p, h: m.make[p, h] <= share[p][h] * m.size[p]
    )
    m.meet = pyo.Constraint(
        range(4), rule=lambda m, h: sum(m.make[:, h]) + m.lost[h] == load[h] * power
    )
    cost = 45 * m.size[0] + 110 * m.size[1] + 2 * sum(m.make[0, :]) + 35 * sum(m.make[1, :])
    m.cost = pyo.Objective(
        expr=money / power * (cost + lost_load * sum(m.lost.values())) + constant
    )
    if split:
        decompose(m, **split)
    return m


@pytest.mark.parametrize("split", [{"coupling": ["meet"]}, {"linking": ["size"]}])
@pytest.mark.parametrize(("power", "money"), [(1e3, 1e-6), (1e-3, 1), (1, 1e-6), (1e-6, 100)])
@pytest.mark.parametrize("far", [None, 1e12])
def test_an_investment_lp_gets_its_bound_and_its_prices(split, power, money, far):
    plain = capacity_plan()
    plain.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(plain)
    optimum, m = money * pyo.value(plain.cost), capacity_plan(power, money, 1e9, far=far, **split)
    bound = solve(m, target="bound")
    assert ending(bound) == "other"
    assert optimum * (1 - 1e-5) <= bound.problem.lower_bound <= optimum * (1 + 1e-9)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve(m).problem.upper_bound == pytest.approx(optimum, rel=1e-9)
    for h in m.meet:
        assert m.dual[m.meet[h]] * power / money == pytest.approx(
            plain.dual[plain.meet[h]], rel=1e-6
        )


@pytest.mark.parametrize(("lost_load", "constant"), [(1e9, 0), (1e12, 0), (1e3, 1e13)])
def test_a_penalty_that_is_paid_leaves_the_other_prices_alone(lost_load, constant):
    def solved(solver, lost_load, constant):
        m = capacity_plan(lost_load=lost_load, constant=constant, coupling=["meet"])
        m.make[0, 2].setub(0), m.make[1, 2].setub(100)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
        return [m.dual[m.meet[h]] for h in (0, 1, 3)] + [x.value for x in m.size.values()]

    assert solved("bundle", lost_load, constant) == pytest.approx(solved("highs", 1e3, 0), rel=1e-6)


@pytest.mark.parametrize("target", ["optimal", "bound"])
def test_a_far_bound_that_does_bind_is_kept(target):
    m = capacity_plan(coupling=["meet"])
    optimum = highs_optimum(m)
    m.gift = pyo.Var(bounds=(0, 1e12))
    m.tied = pyo.Constraint(expr=m.gift >= m.size[0])
    m.cost.expr -= 1e-6 * m.gift
    assert solve(m, target=target).problem.lower_bound == pytest.approx(optimum - 1e6, rel=1e-5)


@pytest.mark.parametrize("warmstart", [False, True])
def test_jobs_do_not_overlap_behind_a_big_m(warmstart):
    hours, m = [0.25, 0.75, 1.5], pyo.ConcreteModel()
    m.start = pyo.Var(range(3), bounds=(0, None), initialize=0)
    m.before = pyo.Var(list(itertools.permutations(range(3), 2)), domain=pyo.Binary, initialize=1)
    m.rows = pyo.ConstraintList()
    for i, j in m.before:
        m.rows.add(m.start[i] + hours[i] <= m.start[j] + 1e9 * (1 - m.before[i, j]))
        m.rows.add(m.before[i, j] + m.before[j, i] >= 1)
    m.cost = pyo.Objective(expr=sum(m.start.values()))
    assert ending(solve(m, warmstart=warmstart)) == "optimal"
    assert [x.value for x in m.start.values()] == pytest.approx([0, 0.25, 1], abs=1e-6)


@pytest.mark.parametrize("curvature", [1e-12, 1e-8, 1e8])
def test_a_square_of_any_flatness_has_its_minimum(curvature):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=curvature * m.x**2 - 3 * m.x)
    assert ending(solve(m)) == "optimal"
    assert pyo.value(m.cost) == pytest.approx(-2.25 / curvature, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_rows_that_add_up_to_a_contradiction_are_infeasible(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    rows = random.integers(-9, 10, (14, 14)) * 10.0 ** random.integers(-1, 3, (14, 14))
    sides = random.integers(100, 900, 14)
    rows, sides = np.vstack((rows, -rows.sum(axis=0))), np.append(sides, -sides.sum() - 50)
    assert linprog(np.zeros(14), rows, sides).status in (2, 4)
    m.x = pyo.Var(range(14), domain=pyo.NonNegativeReals)
    m.rows = pyo.Constraint(range(15), rule=lambda m, i: rows[i] @ list(m.x.values()) <= sides[i])
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    assert ending(solve(m, load_solutions=False)) == "infeasible"


def undecomposed(model):
    decompose(model, blocks=[model])
    return model


def assignment():
    return generalized_assignment.build(generalized_assignment.generate(3, 9))


@pytest.mark.parametrize(
    "option",
    [
        {"user_objective_scale": 3},
        {"user_bound_scale": 2},
        {"small_matrix_value": 50},
        {"dual_feasibility_tolerance": 100},
        {"mip_feasibility_tolerance": 0.4},
    ],
)
def test_an_option_of_highs_does_not_change_the_optimum(option):
    results = solve(assignment(), options=option, block_solver="highs")
    assert ending(results) == "optimal"
    assert results.problem.upper_bound == pytest.approx(highs_optimum(assignment()))


def test_an_option_that_would_change_the_model_is_refused():
    with pytest.raises(ValueError, match="infinite_bound"):
        solve(capacity_plan(far=1e16), options={"infinite_bound": 1e15})


def one_row():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.NonNegativeIntegers)
    m.row = pyo.Constraint(expr=3 * m.x[0] + 5 * m.x[1] >= 7)
    m.cost = pyo.Objective(expr=4 * m.x[0] + 7 * m.x[1] + 100)
    return m


def test_an_objective_bound_does_not_make_a_model_infeasible():
    results = solve(one_row(), options={"objective_bound": 105}, load_solutions=False)
    assert ending(results) != "infeasible"
    assert results.problem.lower_bound <= 111


def test_a_stalled_dual_is_not_called_solved(monkeypatch):
    monkeypatch.setattr(Method, "iterate", lambda self, stop: State.STALLED)
    results = solve(assignment(), target="bound", start="zero")
    assert ending(results) == "error"
    assert "stalled" in results.solver.termination_message


@pytest.mark.crashes
def test_an_internal_error_is_a_message_and_highs_goes_on(monkeypatch):
    monkeypatch.setattr(Dual, "run", lambda *_: [][0])
    assert "IndexError" in solve(assignment(), target="bound").solver.termination_message
    assert solve(assignment()).problem.upper_bound == pytest.approx(highs_optimum(assignment()))


@pytest.mark.parametrize("lie", [Verdict.INFEASIBLE, Verdict.UNBOUNDED, Verdict.OPTIMAL])
def test_what_highs_claims_of_an_lp_is_checked(monkeypatch, lie):
    optimum, honest, calls = highs_optimum(capacity_plan()), Highs.run, itertools.count()

    def run(self, *arguments, **keywords):
        answer = honest(self, *arguments, **keywords)
        if next(calls) < 2 and answer.x is not None:
            answer.verdict, answer.bound, answer.x = lie, 2 * answer.bound, 2 * answer.x
        return answer

    monkeypatch.setattr(Highs, "run", run)
    results = solve(undecomposed(capacity_plan()))
    assert ending(results) == "optimal"
    assert results.problem.lower_bound == pytest.approx(optimum, rel=1e-9)


def test_numbers_beyond_double_precision_are_named():
    """y is 1e17 + 1, which no double is, so no point passes the check."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1e17, 1e17)), pyo.Var(domain=pyo.Integers)
    m.z = pyo.Var(domain=pyo.Integers, bounds=(1, 1))
    m.n = pyo.Var(domain=pyo.Integers, bounds=(1e17, 1e17))
    m.step = pyo.Constraint(expr=m.y - m.n - m.z == 0)
    m.cost = pyo.Objective(expr=m.y - m.x)
    results = solve(m, load_solutions=False, time_limit=20)
    assert ending(results) in ("error", "feasible")
    assert "the bound 1 of variable 'z' to the bound 1e+17" in results.solver.termination_message
