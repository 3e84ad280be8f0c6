"""Calls that work with SolverFactory("highs") give the same here."""

import io
import json
import logging
import pickle

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from plugin_models import SolverFactory, assignment, highs_optimum, production, solve
from pyomo.version import version_info

from pyomo_bundle.plugin.pyomo_versions import SolutionStatus, interface

SENSES = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
HAS_HIGHS = version_info[:3] > (6, 9, 2)  # with the exceptions that it has today
BOTH = pytest.mark.parametrize("name", ["highs", "bundle"] if HAS_HIGHS else ["bundle"])


def pyomos(error):
    return getattr(interface("util"), error, RuntimeError)


def by_name(suffix):
    return {component.name: value for component, value in suffix.items()}


@SENSES
def test_optimum_and_bounds(sense, capfd):
    model = assignment(sense)
    results = solve(model)
    assert capfd.readouterr() == ("", "")
    pyo.assert_optimal_termination(results)
    reported = [pyo.value(model.cost), results.problem.lower_bound, results.problem.upper_bound]
    assert reported == pytest.approx([highs_optimum(model)] * 3, rel=1e-4)
    assert results.problem.sense == sense


@SENSES
@pytest.mark.parametrize("load", [True, False])
def test_duals_and_reduced_costs(sense, load):
    model, reference = production(sense), production(sense)
    pyo.SolverFactory("highs").solve(reference)
    results = solve(model, load_solutions=load, mip_rel_gap=0.1)
    if not load:
        assert model.x[0].value is None
        model.solutions.load_from(results)
    assert model.x.extract_values() == pytest.approx(reference.x.extract_values(), abs=1e-6)
    assert by_name(model.dual) == pytest.approx(by_name(reference.dual), abs=1e-6)
    assert by_name(model.rc) == pytest.approx(by_name(reference.rc), abs=1e-6)


def test_kernel_model_gets_values_and_duals():
    k = pmo.block()
    k.x = pmo.variable()
    k.c = pmo.constraint(2 * k.x >= 3)
    k.goal = pmo.objective(4 * k.x)
    k.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    solve(k)
    assert (k.x.value, k.dual[k.c]) == pytest.approx((1.5, 2))


@pytest.mark.parametrize("load", [True, False])
def test_the_results_of_a_kernel_model_load_into_it(load):
    k = pmo.block()
    k.x = pmo.variable()
    k.c = pmo.constraint(2 * k.x >= 3)
    k.goal = pmo.objective(4 * k.x)
    k.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    results = solve(k, load_solutions=load)
    k.x.value = None
    k.load_solution(results.solution[0])
    assert (k.x.value, k.dual[k.c]) == pytest.approx((1.5, 2))


@pytest.mark.parametrize("load", [True, False])
def test_a_mip_with_a_dual_suffix_gives_its_solution_and_one_warning(load, caplog):
    model = assignment()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.dual[model.once[0]] = 7.0
    results = solve(model, load_solutions=load)
    if not load:
        model.solutions.load_from(results)
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(assignment()))
    assert not model.dual
    assert caplog.text.count("no values for the Suffix 'dual'") == 1


def test_it_owns_up_to_quadratic_costs_but_not_to_quadratic_constraints():
    solver = pyo.SolverFactory("bundle")
    assert solver.has_capability("quadratic_objective")
    assert not solver.has_capability("quadratic_constraint")


def too_small(model):
    model.capacity[0] = model.capacity[1] = 1


def constant_row(model):
    model.x[:, 0].fix(0)


def crossed_bounds(model):
    model.x[0, 0].bounds = (0.2, 0.8)


@BOTH
@pytest.mark.parametrize("spoil", [too_small, constant_row, crossed_bounds])
def test_infeasible_model(name, spoil):
    model = assignment()
    spoil(model)
    with pytest.raises(pyomos("NoFeasibleSolutionError")):
        pyo.SolverFactory(name).solve(model)
    with pytest.raises(pyomos("NoOptimalSolutionError")):
        SolverFactory(name).solve(model)
    results = pyo.SolverFactory(name).solve(model, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert (len(results.solution), model.x[1, 1].value) == (0, None)


@BOTH
def test_unbounded_lp_returns(name):
    model = production(pyo.maximize)
    del model.dual, model.rc
    model.shared.set_value(model.x[0] + model.x[3] <= 13)
    model.x[2].setub(None)
    results = pyo.SolverFactory(name).solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.unbounded


@BOTH
def test_fixed_and_unused_variables(name):
    model = pyo.ConcreteModel()
    model.x, model.y, model.unused = pyo.Var(), pyo.Var(bounds=(0, 1)), pyo.Var(initialize=7)
    model.y.fix(5, skip_validation=True)
    model.c = pyo.Constraint(expr=model.x >= model.y)
    model.cost = pyo.Objective(expr=model.x)
    pyo.SolverFactory(name).solve(model)
    assert (model.x.value, model.y.value, model.unused.value) == (5, 5, 7)
    assert model.unused.stale and not model.x.stale


def test_no_objective_keeps_its_solution():
    model = assignment()
    del model.cost
    model.solutions.load_from(solve(model, load_solutions=False))
    assert [row() for row in model.once.values()] == pytest.approx([1] * 6)


def test_one_solver_follows_edits():
    model, opt = assignment(), pyo.SolverFactory("bundle")
    for edit in (
        lambda: None,
        lambda: model.capacity[0].set_value(9),
        lambda: model.x[1, 0].fix(0),
        lambda: model.fits[2].deactivate(),
        lambda: model.cost.set_sense(pyo.maximize),
    ):
        edit()
        opt.solve(model)
        assert pyo.value(model.cost) == pytest.approx(highs_optimum(model))


def test_solve_relaxation():
    model = assignment()
    solve(model, options={"solve_relaxation": True})
    relaxed = highs_optimum(assignment(domain=pyo.UnitInterval))
    assert pyo.value(model.cost) == pytest.approx(relaxed)


def test_warm_start_is_the_first_incumbent():
    model = assignment(pyo.maximize)
    pyo.SolverFactory("highs").solve(model)
    worst = pyo.value(model.cost)
    model.cost.sense = pyo.minimize
    results = solve(model, warmstart=True, callback=lambda record: True)
    assert results.bundle.history[0].incumbent <= worst + 1e-6


def test_time_limit_with_nothing_found():
    with pytest.raises(pyomos("NoFeasibleSolutionError"), match="Time limit"):
        solve(assignment(), timelimit=0)
    results = solve(assignment(), timelimit=0, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit


def interrupt(*_, **__):
    raise KeyboardInterrupt


@pytest.mark.parametrize("phase", ["persistent.compile_model", "model_solve.find_partitions"])
def test_ctrl_c_before_the_engine_returns(monkeypatch, phase):
    monkeypatch.setattr(f"pyomo_bundle.plugin.{phase}", interrupt)
    results = solve(assignment(pyo.maximize), race=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.resourceInterrupt
    assert results.problem.upper_bound == float("inf")


def test_results_are_written():
    model, text, data = assignment(), io.StringIO(), io.StringIO()
    results = solve(model)
    model.solutions.store_to(results)
    results.write(ostream=text)
    results.write(ostream=data, format="json")
    assert "Termination condition: optimal" in text.getvalue()
    written = json.loads(data.getvalue())["Solution"][1]["Objective"]["cost"]["Value"]
    assert written == pytest.approx(highs_optimum(model))


def test_log_goes_to_the_console_and_the_file(tmp_path, capsys):
    results = solve(assignment(), tee=True, logfile=tmp_path / "log")
    printed = capsys.readouterr().out
    assert printed == (tmp_path / "log").read_text(encoding="utf-8")
    assert str(results.bundle.decomposition) in printed
    assert "calls bound incumbent gap seconds" in " ".join(printed.split())
    assert printed.splitlines()[-1].startswith("Optimal.")


def test_no_structure_is_said_once(caplog):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 2))
    model.cost = pyo.Objective(expr=model.x)
    with caplog.at_level(logging.INFO, "pyomo_bundle"):
        results = solve(model, race=False)
    assert caplog.messages == ["Found no usable structure, solving with HiGHS."]
    assert results.bundle.decomposition is None and results.bundle.lagrangian_bound is None


def test_newer_interface():
    model, reference = production(), production()
    pyo.SolverFactory("highs").solve(reference)
    results = SolverFactory("bundle").solve(model, load_solutions=False)
    assert results.solution_status is SolutionStatus.optimal
    assert results.incumbent_objective == pytest.approx(pyo.value(reference.cost))
    loader = results.solution_loader
    assert loader.get_duals([model.demand]) == {
        model.demand: pytest.approx(reference.dual[reference.demand])
    }
    loader.load_vars([model.x[2]])
    assert (model.x[1].value, model.x[2].value) == (None, pytest.approx(reference.x[2].value))


def test_a_solved_model_with_an_unused_variable_is_stored_and_copied():
    model = production()
    model.unused = pyo.Var()
    results = solve(model)
    model.solutions.store_to(results, False, False)
    assert sorted(results.solution(0).variable) == [f"x[{j}]" for j in range(4)]
    for copy in model.clone(), pickle.loads(pickle.dumps(model)):
        assert pyo.value(copy.cost) == pytest.approx(highs_optimum(model))
