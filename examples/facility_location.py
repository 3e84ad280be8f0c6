"""Capacitated facility location, solved outright and then by rounding the aggregate by hand.

    python examples/facility_location.py [FILE]

Without the rows that serve the customers, each site is left with a continuous knapsack behind
an on/off decision. FILE is from Beasley's OR-Library or from Klose and Görtz's generator.
"""

import gzip
import sys
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo


def read(path, capacity=8000):
    """`capacity` is for the OR-Library files that leave it to the reader (capa, capb, capc)."""
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as file:
        text = file.read()
    if "[DEPOTS]" in text:
        return parse_klose(text)
    return parse_or_library(text.replace("capacity", str(capacity)))


def parse_or_library(text):
    numbers = np.array(text.split(), dtype=float)
    sites, customers = numbers[:2].astype(int)
    per_site = numbers[2 : 2 + 2 * sites].reshape(sites, 2)
    per_customer = numbers[2 + 2 * sites :].reshape(customers, 1 + sites)
    return SimpleNamespace(
        capacity=per_site[:, 0].tolist(),
        fixed_cost=per_site[:, 1].tolist(),
        demand=per_customer[:, 0].tolist(),
        serving_cost=per_customer[:, 1:].T.tolist(),
    )


def parse_klose(text):
    def table(section):
        _header, *lines = text.partition(section)[2].partition("[")[0].strip().splitlines()
        return [line.split() for line in lines]

    return SimpleNamespace(
        capacity=[float(row[0]) for row in table("[DEPOTS]")],
        fixed_cost=[float(row[1]) for row in table("[DEPOTS]")],
        demand=[float(row[0]) for row in table("[CUSTOMERS]")],
        serving_cost=[[float(cost) for cost in row] for row in table("[MATRIX]")],
    )


def generate(sites=20, customers=60, seed=0):
    """Random points in a square; all sites together could serve the demand three times."""
    random = np.random.default_rng(seed)
    offset = random.random((sites, 1, 2)) - random.random((1, customers, 2))
    demand = random.integers(5, 36, customers)
    size = random.uniform(10, 160, sites)
    capacity = np.ceil(3 * demand.sum() * size / size.sum())
    return SimpleNamespace(
        capacity=capacity.tolist(),
        fixed_cost=(random.uniform(30, 40, sites) * np.sqrt(capacity)).round().tolist(),
        demand=demand.tolist(),
        serving_cost=(10 * np.linalg.norm(offset, axis=2) * demand).round(2).tolist(),
    )


def build(data):
    model = pyo.ConcreteModel("facility location")
    model.SITES = pyo.RangeSet(0, len(data.capacity) - 1)
    model.CUSTOMERS = pyo.RangeSet(0, len(data.demand) - 1)
    model.open = pyo.Var(model.SITES, domain=pyo.Binary)
    model.share = pyo.Var(model.SITES, model.CUSTOMERS, bounds=(0, 1))

    model.cost = pyo.Objective(
        expr=sum(data.fixed_cost[i] * model.open[i] for i in model.SITES)
        + sum(data.serving_cost[i][j] * share for (i, j), share in model.share.items())
    )

    @model.Constraint(model.CUSTOMERS)
    def serve(model, j):
        return sum(model.share[i, j] for i in model.SITES) == 1

    @model.Constraint(model.SITES)
    def capacity(model, i):
        load = sum(data.demand[j] * model.share[i, j] for j in model.CUSTOMERS)
        return load <= data.capacity[i] * model.open[i]

    @model.Constraint(model.SITES, model.CUSTOMERS)
    def only_if_open(model, i, j):
        return model.share[i, j] <= model.open[i]

    return model


def round_sites(model, data, aggregate):
    """Open the sites that the aggregate favours, and more until they can serve the demand."""
    unserved = sum(data.demand)
    for i in sorted(model.SITES, key=lambda i: -aggregate[model.open[i]]):
        if aggregate[model.open[i]] > 0.5 or unserved > 0:
            model.open[i].fix(1)
            unserved -= data.capacity[i]
        else:
            model.open[i].fix(0)


def report(title, model):
    sites = [i for i in model.SITES if model.open[i].value > 0.5]
    print(f"{title}: cost {pyo.value(model.cost):.2f} with sites", *sites)


def main(path=None):
    data = read(path) if path else generate()
    model = build(data)
    solver = pyo.SolverFactory("bundle")

    results = solver.solve(model, timelimit=60)
    report(results.solver.termination_condition, model)

    relaxation = solver.solve(model, target="bound", timelimit=60).bundle
    print(f"Lagrangian bound: {relaxation.lagrangian_bound:.2f}")
    round_sites(model, data, relaxation.aggregate)
    pyo.SolverFactory("highs").solve(model)  # with the sites fixed, a transportation LP is left
    report("rounded by hand", model)


if __name__ == "__main__":
    main(*sys.argv[1:])
