import itertools
import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest
from plugin_models import (
    CAPACITY,
    COST,
    SIZE,
    SolverFactory,
    assignment,
    highs_optimum,
    production,
    solve,
)

from pyomo_bundle.control.outcome import Outcome, Status

SENSES = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])


def dual_function(multipliers, sense):
    """The assignment model's, by listing every load of every agent."""
    best = min if sense == pyo.minimize else max
    total = 10 + sum(multipliers)
    for cost, size, capacity in zip(COST, SIZE, CAPACITY, strict=True):
        loads = (jobs for count in range(7) for jobs in itertools.combinations(range(6), count))
        total += best(
            sum(cost[j] - multipliers[j] for j in jobs)
            for jobs in loads
            if sum(size[j] for j in jobs) <= capacity
        )
    return total


@SENSES
def test_multipliers_give_the_bound(sense):
    model = assignment(sense)
    results = solve(model, target="bound")
    assert results.solver.termination_condition == pyo.TerminationCondition.other
    multipliers = [results.bundle.multipliers[model.once[j]] for j in model.jobs]
    assert results.bundle.lagrangian_bound == pytest.approx(dual_function(multipliers, sense))
    assert sense * results.bundle.lagrangian_bound <= sense * highs_optimum(model) + 1e-6


@SENSES
def test_multipliers_are_signed_as_duals(sense):
    model = production(sense)
    multipliers = solve(model, target="bound").bundle.multipliers
    pyo.SolverFactory("highs").solve(model)
    expected = {row: model.dual[row] for row in (model.shared, model.demand)}
    assert dict(multipliers) == pytest.approx(expected, abs=1e-3)


def test_points_add_up_to_the_aggregate():
    model = assignment()
    bundle = solve(model, target="bound").bundle
    assert len(bundle.decomposition.blocks) == 3
    for number, block in enumerate(bundle.decomposition.blocks):
        points = bundle.points(block)
        assert points == bundle.points(number)
        assert sum(point.weight for point in points) == pytest.approx(1)
        for variable in block.variables:
            mixed = sum(weight * values[variable] for values, weight in points)
            assert mixed == pytest.approx(bundle.aggregate[variable], abs=1e-9)
    with pytest.raises(IndexError, match="0 to 2"):
        bundle.points(3)


def test_aggregate_loads_and_covers_fixed_variables():
    model = assignment()
    model.x[1, 0].fix(1)
    bundle = solve(model, target="bound").bundle
    bundle.load_aggregate()
    assert [row() for row in model.once.values()] == pytest.approx([1] * 6, abs=1e-3)
    assert bundle.aggregate[model.x[1, 0]] == 1


def test_history_is_in_the_users_sense():
    model, seen = assignment(pyo.maximize), []
    bundle = solve(model, callback=seen.append).bundle
    table = pd.DataFrame(bundle.history)
    assert list(table.columns) == ["seconds", "oracle_calls", "bound", "incumbent"]
    assert seen == bundle.history
    assert table.incumbent.max() - 1e-6 <= highs_optimum(model) <= table.bound.min() + 1e-6
    assert {"compile", "detect"} <= bundle.timings.keys()


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_stops_on_request_do_not_raise(factory):
    stopped = factory("bundle").solve(assignment(), callback=lambda record: True)
    assert len(stopped.bundle.history) >= 1
    late = factory("bundle").solve(assignment(), target="bound", time_limit=0)
    assert late.bundle.solution_source is None


def test_results_pickle_without_their_model():
    model = assignment()
    results = solve(model, target="bound")
    aggregate = results.bundle.aggregate
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(results))))
    assert copy.problem.lower_bound == results.problem.lower_bound
    assert str(copy.bundle.decomposition) == str(results.bundle.decomposition)
    assert copy.bundle.aggregate[model.x[0, 1]] == aggregate[model.x[0, 1]]
    assert copy.bundle.multipliers["once[2]"] == results.bundle.multipliers[model.once[2]]
    assert copy.bundle.points(copy.bundle.decomposition.blocks[1]) == copy.bundle.points(1)

    fresh = assignment()
    with pytest.raises(ValueError, match=r"load_aggregate\(model\)"):
        copy.bundle.load_aggregate()
    copy.bundle.load_aggregate(fresh)
    assert [x.value for x in fresh.x.values()] == [aggregate[x] for x in model.x.values()]
    resumed = solve(fresh, target="bound", start=copy.bundle.multipliers)
    assert resumed.bundle.lagrangian_bound >= results.bundle.lagrangian_bound - 1e-6


def test_infeasible_block_is_named():
    model = assignment()
    model.capacity[1] = -1
    results = solve(model, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "'fits[1]'" in results.solver.termination_message


@pytest.mark.parametrize("status", [Status.FEASIBLE, Status.TIME_LIMIT, Status.ERROR])
def test_a_solution_with_a_gap_loads_and_is_not_called_optimal(monkeypatch, status):
    def engine(problem, *_, **__):
        return Outcome(status, bound=-9.0, solution=problem.upper, objective=-2.0)

    monkeypatch.setattr("pyomo_bundle.plugin.model_solve.solve", engine)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 2))
    model.profit = pyo.Objective(expr=model.x, sense=pyo.maximize)
    results = solve(model, load_solutions=False)
    assert not pyo.check_optimal_termination(results)
    assert (results.problem.lower_bound, results.problem.upper_bound) == (2, 9)
    model.solutions.load_from(results)
    assert model.x.value == 2
    newer = SolverFactory("bundle").solve(model, raise_exception_on_nonoptimal_result=False)
    assert not pyo.check_optimal_termination(newer)
