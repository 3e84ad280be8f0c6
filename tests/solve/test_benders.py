import itertools
import pickle
from functools import cache

import linked_models
import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_models import highs_optimum, solve
from pyomo.contrib.solver.common.factory import SolverFactory

from examples import capacity_expansion, server_location
from pyomo_bundle import decompose
from pyomo_bundle.benders import total_cost
from pyomo_bundle.plugin import model_solve
from pyomo_bundle.silent_highs import has_hipo
from pyomo_bundle.solve.race import whole_model


def expansion(hours=168, seed=1, **options):
    return capacity_expansion.build(capacity_expansion.generate(2, hours, seed), **options)


@cache
def optimum(**options):
    return highs_optimum(expansion(**options))


def by_benders(model, **options):
    results = solve(model, race=False, **options)
    assert results.bundle.bound_source == results.bundle.solution_source == "benders"
    assert "highs" not in results.bundle.timings
    return results


@pytest.mark.parametrize("seed", [*range(60), 670, 803, 892])
def test_random_models_in_random_units(seed):
    linked_models.check(seed)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"threads": 1},
        {"block_solver": "highs"},
        {"scaling": "none"},
        {"scaling": "low_rank"},
        {"method": "level"},
        {"max_submodels": 2},
    ],
    ids=str,
)
def test_an_investment_model_is_solved_exactly_without_an_annotation(options):
    model = expansion()
    results = by_benders(model, **options)
    assert results.solver.termination_condition == "optimal"
    assert pyo.value(model.cost) == pytest.approx(optimum(), rel=1e-8)
    assert results.problem.lower_bound == pytest.approx(optimum(), rel=1e-8)
    assert max(record.bound for record in results.bundle.history) <= optimum() * (1 + 1e-9)


def test_the_exact_finish_starts_from_a_centre_that_is_no_solution(monkeypatch):
    calls, plan = itertools.count(), total_cost.FirstStageEvaluation
    monkeypatch.setattr(
        total_cost, "FirstStageEvaluation", lambda *a: plan(*a[:-1], a[-1] and next(calls) < 2)
    )
    model = expansion()
    assert by_benders(model, time_limit=60).solver.termination_condition == "optimal"
    assert pyo.value(model.cost) == pytest.approx(optimum(), rel=1e-8)


def test_prices_are_those_of_highs():
    ours, theirs = expansion(), expansion()
    for model in ours, theirs:
        model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    results = by_benders(ours)
    pyo.SolverFactory("highs").solve(theirs)
    price = theirs.dual[theirs.carbon]
    assert price < 0
    assert ours.dual[ours.carbon] == pytest.approx(price, rel=1e-6)
    assert results.bundle.multipliers[ours.carbon] == pytest.approx(price, rel=1e-6)
    paid = sum(ours.dual[row] * row.ub for row in [*ours.balance.values(), ours.carbon])
    assert paid == pytest.approx(optimum(), rel=1e-7)
    assert min(ours.rc.values()) > -1e-6
    assert max(ours.rc[x] * x.value for x in ours.rc) < 1e-3


def test_the_new_interface_gives_duals_on_request():
    model = expansion()
    duals = SolverFactory("bundle").solve(model, race=False).solution_loader.get_duals()
    paid = sum(duals[row] * row.ub for row in [*model.balance.values(), model.carbon])
    assert paid == pytest.approx(optimum(), rel=1e-7)


def test_whole_units_are_proven_optimal():
    model = expansion(whole_units=True)
    results = solve(model, race=False, rel_gap=1e-7)
    assert results.bundle.bound_source == "benders"
    assert results.solver.termination_condition == "optimal"
    assert pyo.value(model.cost) == pytest.approx(optimum(whole_units=True), rel=1e-4)
    assert results.problem.lower_bound <= optimum(whole_units=True) * (1 + 1e-9)
    assert results.bundle.lagrangian_bound <= optimum() * (1 + 1e-9)


def test_the_subtrees_of_a_scenario_tree_are_the_blocks():
    random, m, branches, goods = np.random.default_rng(0), pyo.ConcreteModel(), 4, range(3)
    nodes = range(sum(branches**stage for stage in range(5)))
    m.make, m.stock, m.buy = (pyo.Var(nodes, goods, bounds=(0, None)) for _ in range(3))
    m.rows, chance = pyo.ConstraintList(), [1.0]
    for n in nodes[1:]:
        up = (n - 1) // branches
        chance.append(chance[up] / branches)
        for g in goods:
            supply = m.stock[up, g] + m.make[up, g] + m.buy[n, g]
            m.rows.add(supply - m.stock[n, g] == random.uniform(5, 15))
    for n in nodes:
        m.rows.add(sum(m.make[n, g] + m.stock[n, g] + m.buy[n, g] / 9 for g in goods) <= 33)
    spent = (chance[n] * (m.make[n, g] + m.stock[n, g] / 5 + 4 * m.buy[n, g]) for n, g in m.buy)
    m.cost = pyo.Objective(expr=sum(spent))
    found = by_benders(m).bundle.decomposition
    assert max(x.index()[0] for x in found.linking) <= branches
    assert pyo.value(m.cost) == pytest.approx(highs_optimum(m), rel=1e-8)


def test_chunks_of_hours_are_the_blocks():
    model = expansion()
    decompose(model, by=model.HOURS, chunk=50)
    found = by_benders(model).bundle.decomposition
    hours = [sorted({x.index()[1] for x in block.variables}) for block in found.blocks]
    assert hours == [list(range(start, min(start + 50, 168))) for start in range(0, 168, 50)]
    assert pyo.value(model.cost) == pytest.approx(optimum(), rel=1e-8)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"by": "HOURS", "chunk": 0}, "whole number from 1"),
        ({"by": "HOURS", "chunk": 2.5}, "whole number from 1"),
        ({"chunk": 24}, "Name that Set as by="),
        ({"by": "UNORDERED", "chunk": 24}, "ordered=True"),
    ],
)
def test_a_bad_chunk_is_refused(keywords, message):
    model = expansion(hours=4)
    model.UNORDERED = pyo.Set(initialize=[1, 2], ordered=False)
    by = model.component(keywords["by"]) if "by" in keywords else None
    with pytest.raises(ValueError, match=message):
        decompose(model, by=by, chunk=keywords["chunk"])


def test_the_aggregate_and_the_points_are_the_plan():
    model = expansion()
    bundle = by_benders(model).bundle
    [point] = bundle.points(1)
    assert point.weight == 1 and model.size[0, "wind"] in point.values
    assert all(x.value == value == bundle.aggregate[x] for x, value in point.values.items())
    assert bundle.aggregate_violation < 1e-6
    assert pickle.loads(pickle.dumps(bundle)).lagrangian_bound == pytest.approx(optimum())


def test_a_gap_a_target_a_cap_and_a_callback_each_end_the_solve_early():
    exact = by_benders(expansion()).bundle.oracle_calls
    for options, ending in (
        ({"rel_gap": 0.02}, "optimal"),
        ({"target": "bound", "dual_tol": 0.02}, "other"),
        ({"max_iterations": 5}, "maxIterations"),
        ({"callback": lambda record: record.oracle_calls > 5}, "resourceInterrupt"),
    ):
        results = solve(expansion(), race=False, load_solutions=False, **options)
        assert results.solver.termination_condition == ending
        assert results.bundle.oracle_calls < exact
        assert results.problem.lower_bound <= optimum()


def test_a_checkpoint_and_a_second_solve_start_from_the_plan(tmp_path):
    model, solver, path = expansion(), pyo.SolverFactory("bundle"), tmp_path / "plan.npz"
    cold = solver.solve(model, race=False, checkpoint=path).bundle
    for warm in by_benders(expansion(), checkpoint=path), solver.solve(model, race=False):
        first = next(record for record in warm.bundle.history if record.incumbent is not None)
        assert first.oracle_calls <= 1 and first.incumbent == pytest.approx(optimum(), rel=1e-8)
        assert warm.bundle.oracle_calls < cold.oracle_calls


def test_a_deterministic_solve_repeats_with_any_threads():
    runs = [by_benders(expansion(), deterministic=True, threads=threads) for threads in (1, 2)]
    assert [r[1:] for r in runs[0].bundle.history] == [r[1:] for r in runs[1].bundle.history]


def test_copies_can_still_be_asked_for():
    model = expansion(hours=24)
    decompose(model, by=model.HOURS, chunk=12)
    results = solve(model, linking_strategy="copies", target="bound", max_iterations=3)
    assert "dual" in results.bundle.timings and "benders" not in results.bundle.timings


def test_blocks_with_integers_start_from_the_relaxation():
    model = server_location.build(server_location.generate())
    relaxed = model.clone()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(relaxed)
    early = solve(model, linking_strategy="benders", target="bound", max_iterations=1)
    weakest = highs_optimum(relaxed)
    assert early.bundle.lagrangian_bound >= weakest - 2e-3 * abs(weakest)
    solve(model, linking_strategy="benders", race=False)
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model), rel=1e-4)


def test_a_large_lp_without_blocks_goes_to_hipo(monkeypatch):
    if not has_hipo():
        pytest.skip("highspy-extras is not installed")
    asked, job = [], whole_model.HighsJob
    monkeypatch.setattr("pyomo_bundle.parameters.SMALL_MODEL", 100)
    monkeypatch.setattr(whole_model, "HighsJob", lambda *a: asked.append(a[1]["solver"]) or job(*a))
    monkeypatch.setattr(model_solve, "find_partitions", lambda *_: iter(()))
    monkeypatch.setattr("pyomo_bundle.barrier.newton.MOST_FLOPS", 0)
    model = expansion()
    assert solve(model).bundle.bound_source == "highs"
    assert set(asked) == {"hipo"}
    assert pyo.value(model.cost) == pytest.approx(optimum(), rel=1e-8)


def test_many_short_stretches_over_several_years(monkeypatch):
    """As in a huge model, the master is sparse, and the barrier method solves the cuts."""
    monkeypatch.setattr("pyomo_bundle.structure.detection.linking.STRETCH", 40)
    monkeypatch.setattr("pyomo_bundle.structure.detection.linking.MAX_CUT", 2000)
    monkeypatch.setattr("pyomo_bundle.nonsmooth.master.normal.COLUMN_COST", 0)
    monkeypatch.setattr("pyomo_bundle.parameters.SMALL_MODEL", 1000)
    monkeypatch.setattr("pyomo_bundle.benders.cuts.BARRIER_SECONDS", 0.0)
    model = capacity_expansion.build_years(3, zones=2, hours=288)
    results = solve(model, race=False, rel_gap=1e-5)
    assert results.bundle.bound_source == "benders" and pyo.check_optimal_termination(results)
    assert len(results.bundle.decomposition.blocks) > 50
    optimum = highs_optimum(model)
    assert optimum * (1 - 1e-5) <= results.problem.lower_bound <= optimum * (1 + 1e-9)
    assert results.problem.upper_bound == pytest.approx(optimum, rel=1e-5)
