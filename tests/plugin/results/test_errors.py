"""Errors carry the reason, the advice that fits it, and the results."""

import pickle

import pyomo.environ as pyo
import pytest
from plugin_models import SolverFactory, assignment, production, solve

from pyomo_bundle.plugin.pyomo_versions import NoDualsError, NoFeasibleSolutionError


def test_an_infeasible_model_leads_to_its_conflict():
    m = assignment()
    m.capacity[1] = -1
    with pytest.raises(NoFeasibleSolutionError, match=r"^Infeasible.*conflict\(\)") as raised:
        solve(m)
    error = raised.value
    assert "time_limit" not in str(error)
    assert error.results.solver.termination_condition == "infeasible"
    assert error.results.bundle.conflict().constraints == [m.fits[1]]
    with pytest.raises(NoFeasibleSolutionError) as raised:
        SolverFactory("bundle").solve(m, raise_exception_on_nonoptimal_result=False)
    assert raised.value.results.termination_condition.name == "provenInfeasible"
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_a_time_limit_leads_to_no_conflict():
    with pytest.raises(NoFeasibleSolutionError, match=r"^Time limit.*time_limit") as raised:
        solve(assignment(), time_limit=0)
    assert "conflict" not in str(raised.value)


def test_only_a_model_with_integers_is_told_to_fix_them():
    opt = pyo.SolverFactory("bundle")
    opt.solve(assignment())
    with pytest.raises(NoDualsError, match=r"^Optimal.*fixed_duals=True") as raised:
        opt.load_duals()
    assert raised.value.results.bundle.solutions
    opt.solve(production(), time_limit=0, load_solutions=False)
    with pytest.raises(NoDualsError, match=r"^Time limit.*solved exactly") as raised:
        opt.load_duals()
    assert "integer" not in str(raised.value)
