"""Other Pyomo solvers, and the user's own functions, as block solvers."""

import itertools
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_models import CAPACITY, SIZE, assignment, highs_optimum, production, solve
from pyomo.solvers.plugins.solvers.direct_solver import DirectSolver

from examples import lot_sizing
from pyomo_bundle import decompose
from pyomo_bundle.blocks.highs.lp_branching import Question
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.plugin import block_solver
from pyomo_bundle.plugin.block_solver import PyomoBackend
from pyomo_bundle.plugin.reading.compile import compile_model


@pytest.mark.parametrize("name", ["scip_direct", "scip_persistent", "appsi_highs"])
@pytest.mark.parametrize(
    "build", [assignment, production, lambda: lot_sizing.build(lot_sizing.generate(3, 4))]
)
def test_another_solver_gives_the_same_bound_and_optimum(name, build, monkeypatch):
    answers, answer = [], PyomoBackend.answer
    monkeypatch.setattr(
        PyomoBackend, "answer", lambda *given: answers.append(answer(*given)) or answers[-1]
    )
    bound = solve(build(), target="bound").bundle.lagrangian_bound
    found = solve(build(), target="bound", block_solver=name).bundle
    assert found.lagrangian_bound == pytest.approx(bound, rel=1e-5)
    assert any(reply.x is not None for reply in answers)
    results = solve(build(), block_solver=name)
    pyo.assert_optimal_termination(results)
    assert results.problem.upper_bound == pytest.approx(highs_optimum(build()), rel=1e-4)


def test_an_unbounded_block_still_gives_its_ray():
    model = production()
    model.x[2].setub(None)
    model.cost.expr -= 5 * model.x[2]
    solve(model, block_solver="scip_direct", start="zero")
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model))


def packings(variables):
    agent = variables[0].index()[0]
    sizes = [SIZE[agent][x.index()[1]] for x in variables]
    every = np.array(list(itertools.product((0, 1), repeat=len(sizes))))
    return every[every @ sizes <= CAPACITY[agent]]


def enumerated(variables, costs):
    return min(packings(variables), key=costs.dot)


def with_oracle(oracle, sense=pyo.minimize):
    model = assignment(sense)
    decompose(model, coupling=[model.once], oracles={row: oracle for row in model.fits.values()})
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("passes", [False, True])
def test_an_oracle_solves_its_block_or_passes(sense, passes):
    calls = []

    def oracle(variables, costs):
        calls.append(costs)
        return None if passes and len(calls) % 2 else enumerated(variables, costs)

    model = with_oracle(oracle, sense)
    pyo.assert_optimal_termination(solve(model))
    assert calls and pyo.value(model.cost) == pytest.approx(highs_optimum(assignment(sense)))


@pytest.mark.parametrize(
    ("oracle", "message"),
    [
        (lambda x, c: np.ones(len(x)), r"violates constraint 'fits\[0\]'"),
        (lambda x, c: np.full(len(x), 0.25), r"'x\[0,0\]' the value 0.25"),
        (lambda x, c: [0], "each of its 6 variables"),
        (lambda x, c: c * np.nan, "finite number"),
        (lambda x, c: enumerated(x, -c), "not optimal"),
    ],
)
def test_a_wrong_answer_is_an_error(oracle, message):
    model = with_oracle(oracle)
    with pytest.raises(ValueError, match=message):
        solve(model)
    assert model.x[0, 0].value is None


def test_an_annotation_with_oracles_survives_cloning():
    model = with_oracle(lambda x, c: 1 / 0).clone()
    with pytest.raises(ZeroDivisionError):
        solve(model)


def test_a_classic_direct_solver_gets_the_time_limit_as_an_option(monkeypatch):
    direct = mock.create_autospec(DirectSolver, instance=True)
    monkeypatch.setattr(block_solver, "SolverFactory", lambda name: direct)
    problem = compile_model(production()).problem
    question = Question(problem.cost, problem.bounds, 0.0, Budget(time_limit=50), None)
    PyomoBackend("gurobi_direct", problem).answer(question)
    assert 40 < direct.solve.call_args.kwargs["options"]["TimeLimit"] <= 50
