import pyomo.environ as pyo
import pytest
from plugin_models import SolverFactory, assignment, production, solve

from examples import generalized_assignment
from pyomo_bundle.blocks.highs.general import QUICK_MIP
from pyomo_bundle.plugin import model_solve
from pyomo_bundle.plugin.options import highs_options
from pyomo_bundle.plugin.options.resolve import resolve
from pyomo_bundle.plugin.reading.compile import compile_model
from pyomo_bundle.search.sub_mip import FROM_A_START, LIGHT


@pytest.fixture
def calls(monkeypatch):
    """The settings, time limit and hints of each solve."""
    seen, engine = [], model_solve.solve

    def spy(problem, partitions, settings, hints, budget, observers):
        seen.append((settings, settings.time_limit, hints))
        return engine(problem, partitions, settings, hints, budget, observers)

    monkeypatch.setattr(model_solve, "solve", spy)
    return seen


def test_every_way_to_give_an_option(calls):
    model = assignment()
    solve(model, rel_gap=0.01)
    solve(model, options={"mip_rel_gap": 0.01})
    solve(model, options_string="mipgap=0.01")
    solve(model, highs_options={"mip_rel_gap": 0.01})
    pyo.SolverFactory("bundle", options={"rel_gap": 0.01}, solver_io="python").solve(model)
    for give in (
        lambda opt: opt.options.update(rel_gap=0.01),
        lambda opt: setattr(opt.options, "mipgap", 0.01),
        lambda opt: setattr(opt, "options", {"rel_gap": 0.01}),
        lambda opt: setattr(opt.config, "rel_gap", 0.01),
        lambda opt: opt.set_options("rel_gap=0.01 threads=1"),
    ):
        opt = pyo.SolverFactory("bundle")
        give(opt)
        opt.solve(model)
    SolverFactory("bundle", rel_gap=0.01).solve(model)
    SolverFactory("bundle").solve(model, solver_options={"mip_rel_gap": 0.01})
    assert [settings.rel_gap for settings, _, _ in calls] == [0.01] * 12


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_options_of_a_call_override_and_do_not_persist(calls, factory):
    opt = factory("bundle", scaling="none")
    opt.solve(assignment(), timelimit=50, options={"scaling": "diagonal", "presolve": "off"})
    opt.solve(assignment())
    seen = [(settings.scaling, settings.highs_options, limit) for settings, limit, _ in calls]
    assert seen == [("diagonal", {"presolve": "off"}, 50), ("none", {}, None)]


def test_solver_options_override_the_defaults_of_the_config(calls):
    opt = SolverFactory("bundle")
    opt.config.solver_options["dual_tol"] = 0.01
    opt.solve(assignment())
    assert calls[0][0].dual_tol == 0.01


def test_highs_options_get_their_own_types(calls):
    solve(assignment(), options="random_seed=3 mip_detect_symmetry=False mip_heuristic_effort=0.5")
    expected = {"random_seed": 3, "mip_detect_symmetry": False, "mip_heuristic_effort": 0.5}
    assert calls[0][0].highs_options == expected


def test_a_callback_in_the_config_is_stored_and_not_called():
    direct, nested = [], []
    SolverFactory("bundle", callback=direct.append).solve(assignment())
    opt = SolverFactory("bundle")
    opt.config.solver_options["callback"] = nested.append
    opt.solve(assignment())
    assert direct[-1].incumbent == pytest.approx(nested[-1].incumbent)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limt": 3}, "Did you mean 'time_limit'"),
        ({"highs_options": {"presolv": "off"}}, "Did you mean 'presolve'"),
        ({"zzz": 1}, "The options are target"),
        ({"presolve": "maybe"}, "HiGHS does not accept 'maybe'"),
        ({"random_seed": 1.5}, "HiGHS does not accept 1.5"),
        ({"mip_heuristic_effort": 7}, "HiGHS does not accept 7"),
        ({"highs_options": 3}, "must be a dict"),
        ({"target": "best"}, "'bound' or 'feasible' or 'optimal'"),
        ({"mipgap": -1}, "'mipgap' must be a number, 0 or more"),
        ({"time_limit": float("nan")}, "must be a number"),
        ({"threads": 1.5}, "whole number"),
        ({"dual_tol": 0}, "above 0"),
        ({"bundle_size": 1}, "2 or more, or 'auto'"),
        ({"method": "newton"}, "must be 'proximal'"),
        ({"scaling": "full"}, "must be 'diagonal' or 'low_rank' or 'none'"),
        ({"block_solver": "no_such_solver"}, "no_such_solver"),
        ({"checkpoint": 3}, "checkpoint"),
        ({"client": "localhost"}, "Client"),
        ({"callback": 1}, "must be a function"),
        ({"suffixes": ["urc"]}, "'dual', 'rc' and 'slack'"),
        ({"start": {"nothing": 1}}, "not a constraint of this model"),
        ({"options": "threads 2"}, "threads=value"),
    ],
)
def test_bad_option_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        solve(assignment(), **options)


def test_start_is_put_in_the_sense_of_the_minimisation(calls):
    model = production(pyo.maximize)
    solve(model, start={model.shared: 2.5})
    rows = [constraint.name for constraint in compile_model(model).constraints]
    start = dict(zip(rows, calls[0][2].multipliers, strict=True))
    assert start == {"first": 0, "second": 0, "shared": -2.5, "demand": 0}


def test_start_needs_single_constraints_and_numbers():
    model = assignment()
    with pytest.raises(ValueError, match="single constraints"):
        solve(model, start={model.once: 1})
    with pytest.raises(ValueError, match=r"'once\[0\]' a finite number"):
        solve(model, start={model.once[0]: None})


@pytest.mark.parametrize("race", [True, False])
@pytest.mark.parametrize("limit", [{"objective_target": 1e6}, {"mip_max_improving_sols": 1}])
def test_highs_limits_end_the_whole_solve(race, limit):
    model = generalized_assignment.build(generalized_assignment.generate(10, 200))
    results = pyo.SolverFactory("bundle").solve(model, race=race, rel_gap=0, options=limit)
    assert results.solver.termination_condition == "maxIterations"
    assert results.problem.lower_bound < pyo.value(model.cost) < 1e6


@pytest.mark.parametrize("value", [2**32, 1e10, "1e30"])
def test_a_huge_limit_of_highs_means_none(value):
    assert resolve({"mip_max_nodes": value}).highs_options["mip_max_nodes"] == 2**31 - 1


def test_highs_knows_every_option_that_we_give_it():
    assert all(map(highs_options.exists, QUICK_MIP | LIGHT | FROM_A_START))


def test_auto_updates_can_be_set_in_the_config():
    solver = pyo.SolverFactory("bundle")
    solver.config.auto_updates.update_vars = False
    pyo.assert_optimal_termination(solver.solve(assignment()))
