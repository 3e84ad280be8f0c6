"""Pyomo's own tools, which go by tables of solver names."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction


def test_mbigm_drops_an_impossible_disjunct():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    m.way = Disjunction(expr=[[m.x + m.y >= 11], [2 * m.x + m.y <= 3], [m.x + m.y <= 2]])
    m.gain = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    solver = pyo.SolverFactory("bundle")
    pyo.TransformationFactory("gdp.mbigm").apply_to(m, solver=solver, threads=1)
    assert solver.solve(m).problem.lower_bound == pytest.approx(3)


@pytest.mark.parametrize("name", ["bundle", "bundle_persistent"])
def test_the_cut_generator_knows_the_sign_of_our_duals(name):
    from pyomo.contrib.benders.benders_cuts import solver_dual_sign_convention as signs

    solver = pyo.SolverFactory(name)
    assert signs[solver.name] == signs["highs"] and solver.is_persistent()
