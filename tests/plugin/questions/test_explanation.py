import pickle

import pyomo.environ as pyo
import pytest
from plugin_models import assignment, solve

from examples import capacity_expansion
from pyomo_bundle import decompose


def test_it_says_who_did_the_work_on_which_structure():
    bundle = solve(assignment(), race=False).bundle
    text = bundle.explain()
    assert "3 blocks" in text and "(once)" in text and "agents = " in text
    assert "HiGHS on the whole model" not in text and "the Lagrangian dual ended at" in text
    assert "Time:" in text and "Try:" in text and len(text.splitlines()) < 10
    assert pickle.loads(pickle.dumps(bundle)).explain() == text


def test_it_does_not_pass_off_highs_s_work():
    text = solve(assignment(annotated=False)).bundle.explain()
    assert "The bound is from HiGHS on the whole model" in text and "No decomposition" in text


def test_stretches_are_named_by_their_hours():
    m = capacity_expansion.build(capacity_expansion.generate(zones=2, hours=96))
    decompose(m, by=m.HOURS, chunk=48)
    text = solve(m, linking_strategy="benders", race=False).bundle.explain()
    assert "HOURS = 0 to 47" in text or "HOURS = 48 to 95" in text


def units():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block([16, 17])
    for name, unit in m.unit.items():
        unit.x = pyo.Var(range(2), domain=pyo.Binary)
        unit.odd = pyo.Constraint(expr=2 * unit.x[0] + 2 * unit.x[1] == name - 16)
    m.cap = pyo.Constraint(expr=sum(unit.x[0] for unit in m.unit.values()) <= 1)
    m.cost = pyo.Objective(expr=m.cap.body)
    decompose(m, coupling=[m.cap])
    return m


def agents():
    m = assignment()
    m.capacity[1] = -1
    return m


@pytest.mark.parametrize(("build", "name"), [(units, "unit[17]"), (agents, "agents = 1")])
def test_an_infeasible_block_is_named_as_the_user_knows_it(build, name):
    results = solve(build(), load_solutions=False, race=False)
    assert f"({name}) has no solution" in results.solver.termination_message
    assert "conflict()" in results.bundle.explain()
