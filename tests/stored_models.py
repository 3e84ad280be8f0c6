"""The models behind the files in `fixtures/`. Changing them voids those files."""

import pyomo.environ as pyo

from pyomo_bundle import decompose

FUEL, ENERGY, LOAD = [[5, 9, 4], [7, 3, 8]], [130, 150], [90, 110, 60]


def dispatch(domain=pyo.NonNegativeReals):
    """In watts and millions, without rules, so that the model itself pickles."""
    m = pyo.ConcreteModel()
    m.make = pyo.Var(range(2), range(3), domain=domain, bounds=(0, 1e8))
    m.energy, m.meet = pyo.ConstraintList(), pyo.ConstraintList()
    for p, most in enumerate(ENERGY):
        m.energy.add(sum(m.make[p, :]) <= 1e6 * most)
    for h, load in enumerate(LOAD):
        m.meet.add(sum(m.make[:, h]) == 1e6 * load)
    m.cost = pyo.Objective(expr=1e-12 * sum(FUEL[p][h] * x for (p, h), x in m.make.items()))
    decompose(m, coupling=[m.meet])
    return m
