"""Generalized assignment: give every job to one agent, within the agents' capacities.

    python examples/generalized_assignment.py [FILE]

Without the rows that assign the jobs, each agent is left with a knapsack problem.
FILE is one of the instances of Chu and Beasley or of Yagiura et al.
"""

import gzip
import sys
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo


def read(path):
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as file:
        agents, jobs, *numbers = map(int, file.read().split())
    cost, use = np.reshape(numbers[:-agents], (2, agents, jobs))
    return SimpleNamespace(cost=cost.tolist(), use=use.tolist(), capacity=numbers[-agents:])


def generate(agents=8, jobs=24, seed=0):
    """Type D, the hard kind: the cheaper an agent does a job, the more capacity it takes."""
    random = np.random.default_rng(seed)
    use = random.integers(1, 101, (agents, jobs))
    cost = 111 - use + random.integers(-10, 11, (agents, jobs))
    capacity = (0.8 * use.sum(axis=1) / agents).astype(int)
    return SimpleNamespace(cost=cost.tolist(), use=use.tolist(), capacity=capacity.tolist())


def build(data):
    model = pyo.ConcreteModel("generalized assignment")
    model.AGENTS = pyo.RangeSet(0, len(data.cost) - 1)
    model.JOBS = pyo.RangeSet(0, len(data.cost[0]) - 1)
    model.x = pyo.Var(model.AGENTS, model.JOBS, domain=pyo.Binary)

    model.cost = pyo.Objective(expr=sum(data.cost[i][j] * x for (i, j), x in model.x.items()))

    @model.Constraint(model.JOBS)
    def assign(model, j):
        return sum(model.x[i, j] for i in model.AGENTS) == 1

    @model.Constraint(model.AGENTS)
    def capacity(model, i):
        return sum(data.use[i][j] * model.x[i, j] for j in model.JOBS) <= data.capacity[i]

    return model


def main(path=None):
    model = build(read(path) if path else generate())
    results = pyo.SolverFactory("bundle").solve(model, tee=True, timelimit=60)

    print(f"{results.solver.termination_condition}: cost {pyo.value(model.cost):.0f}")
    for i in model.AGENTS:
        print(f"agent {i} does jobs", *(j for j in model.JOBS if model.x[i, j].value > 0.5))


if __name__ == "__main__":
    main(*sys.argv[1:])
