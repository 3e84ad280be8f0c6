"""Vehicle routing with time windows, in the three-index form.

    python examples/vehicle_routing.py [a file in Solomon's format] [customers]

Each vehicle is a block, and a path with two resources. Only the visits tie the vehicles together.
"""

import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo


def generate(customers=30, seed=0):
    """A row for the depot and each customer: x, y, demand, earliest, latest and service time."""
    random = np.random.default_rng(seed)
    places = random.integers(0, 71, (customers, 2))
    away = np.ceil(np.linalg.norm(places - 35, axis=1))
    middle = random.uniform(away, 220 - away).round()
    windows = np.maximum(middle - 30, 0), np.minimum(middle + 30, 220 - away)
    demand, service = random.integers(5, 36, customers), np.full(customers, 10)
    return np.vstack(([35, 35, 0, 0, 230, 0], np.column_stack((places, demand, *windows, service))))


def read(path, customers=100):
    return np.loadtxt(Path(path).read_text().splitlines()[9:])[: customers + 1, 1:]


def build(table, vehicles=None, capacity=200):
    """Routes run from node 0 to a copy of it, and a vehicle that stays goes there directly."""
    end, table = len(table), np.vstack((table, table[0]))
    demand, earliest, latest, service = table[:, 2:].T.tolist()
    distance = (
        np.floor(10 * np.linalg.norm(table[:, None, :2] - table[:, :2], axis=2)) / 10
    ).tolist()
    nodes, customers, fleet = range(end + 1), range(1, end), range(vehicles or 2 + end // 4)
    arcs = [
        (i, j)
        for i in nodes[:-1]
        for j in nodes[1:]
        if i != j and earliest[i] + service[i] + distance[i][j] <= latest[j]
    ]
    after = {i: [j for tail, j in arcs if tail == i] for i in nodes}
    before = {j: [i for i, head in arcs if head == j] for j in nodes}

    model = pyo.ConcreteModel()
    model.drives = drives = pyo.Var(fleet, arcs, domain=pyo.Binary)
    model.time = pyo.Var(fleet, nodes, bounds=lambda m, k, i: (earliest[i], latest[i]))

    def leaves(k, i):
        return sum(drives[k, i, j] for j in after[i])

    @model.Constraint(customers)
    def visited(m, i):
        return sum(leaves(k, i) for k in fleet) == 1

    @model.Constraint(fleet)
    def starts(m, k):
        return leaves(k, 0) == 1

    @model.Constraint(fleet, customers)
    def goes_on(m, k, j):
        return sum(drives[k, i, j] for i in before[j]) == leaves(k, j)

    @model.Constraint(fleet)
    def fits(m, k):
        return sum(demand[i] * leaves(k, i) for i in customers) <= capacity

    @model.Constraint(fleet, arcs)
    def takes_time(m, k, i, j):
        trip = service[i] + distance[i][j]
        big_m = max(latest[i] + trip - earliest[j], 0)
        return m.time[k, i] + trip - m.time[k, j] <= big_m * (1 - drives[k, i, j])

    model.length = pyo.Objective(expr=sum(distance[i][j] * drives[k, i, j] for k, i, j in drives))
    return model


def main(path=None, customers=25):
    model = build(read(path, int(customers)) if path else generate())
    results = pyo.SolverFactory("bundle").solve(model, timelimit=60, tee=True)

    print(f"{results.solver.termination_condition}: length {pyo.value(model.length):.1f}")
    following = {(k, i): j for k, i, j in model.drives if model.drives[k, i, j].value > 0.5}
    for k in model.starts:
        route = [0]
        while (k, route[-1]) in following:
            route.append(following[k, route[-1]])
        if route[2:]:
            print(f"vehicle {k}:", *route[1:-1])


if __name__ == "__main__":
    main(*sys.argv[1:])
