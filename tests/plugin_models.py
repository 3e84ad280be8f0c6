"""Small models for the plugin's tests, and HiGHS's answers to them."""

import pyomo.environ as pyo

from pyomo_bundle import decompose
from pyomo_bundle.plugin.pyomo_versions import interface

COST = [[8, 3, 2, 9, 7, 4], [1, 7, 5, 2, 6, 8], [5, 6, 9, 4, 1, 3]]
SIZE = [[2, 3, 3, 1, 4, 2], [3, 1, 2, 4, 2, 3], [1, 2, 4, 3, 3, 4]]
CAPACITY = [5, 6, 5]

SolverFactory = interface("factory").SolverFactory


def assignment(sense=pyo.minimize, domain=pyo.Binary, annotated=True):
    """Six jobs on three agents. Its rules are lambdas, so the model cannot be pickled."""
    m = pyo.ConcreteModel()
    m.agents, m.jobs = pyo.RangeSet(0, 2), pyo.RangeSet(0, 5)
    m.x = pyo.Var(m.agents, m.jobs, domain=domain)
    m.capacity = pyo.Param(m.agents, initialize=dict(enumerate(CAPACITY)), mutable=True)
    m.once = pyo.Constraint(m.jobs, rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.fits = pyo.Constraint(
        m.agents, rule=lambda m, i: sum(SIZE[i][j] * m.x[i, j] for j in m.jobs) <= m.capacity[i]
    )
    m.cost = pyo.Objective(expr=10 + sum(COST[i][j] * m.x[i, j] for i, j in m.x), sense=sense)
    if annotated:
        decompose(m, coupling=[m.once])
    return m


def production(sense=pyo.minimize, annotated=True):
    """An LP of two plants whose primal and dual solutions are unique in either sense."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 10))
    m.first = pyo.Constraint(expr=(2, m.x[0] + 2 * m.x[1] + 1, 9))
    m.second = pyo.Constraint(expr=3 * m.x[2] >= 2 - m.x[3])
    m.shared = pyo.Constraint(expr=m.x[0] + m.x[1] + m.x[2] + 2 * m.x[3] <= 13)
    m.demand = pyo.Constraint(expr=m.x[1] + m.x[2] >= 3)
    m.cost = pyo.Objective(expr=4 * m.x[0] + 3 * m.x[1] + 2 * m.x[2] + 5 * m.x[3] - 7, sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if annotated:
        decompose(m, coupling=[m.shared, m.demand])
    return m


def solve(model, **options):
    return pyo.SolverFactory("bundle").solve(model, **options)


def highs_optimum(model):
    copy = model.clone()
    results = pyo.SolverFactory("highs").solve(copy, options={"mip_rel_gap": 0})
    pyo.assert_optimal_termination(results)
    return pyo.value(next(copy.component_data_objects(pyo.Objective, active=True)))


def identical_bins():
    sizes = [6, 6, 5, 5, 4, 4, 3, 3, 2]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(7), range(9), domain=pyo.Binary)
    m.used = pyo.Var(range(7), domain=pyo.Binary)
    m.once = pyo.Constraint(range(9), rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.fits = pyo.Constraint(
        range(7),
        rule=lambda m, b: sum(s * m.x[b, j] for j, s in enumerate(sizes)) <= 10 * m.used[b],
    )
    m.bins = pyo.Objective(expr=sum(m.used.values()))
    return m
