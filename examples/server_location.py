"""Stochastic server location: place servers before it is known which clients will turn up.

    python examples/server_location.py [FILE.cor]

The scenarios share no row, only the first-stage variables. FILE.cor is one of Ntaimo and Sen's
SSLP instances in SIPLIB, with its .sto or .sto.gz file beside it.
"""

import gzip
import sys
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo


def read_smps(path):
    """The core's {column or "rhs": {row: value}}, and each scenario's (probability, changes)."""
    core, section = defaultdict(dict), None
    for line in Path(path).with_suffix(".cor").read_text().splitlines():
        if line[:1].strip():
            section = line.split()[0]
        elif section in ("COLUMNS", "RHS") and line.strip() and "'MARKER'" not in line:
            column, *entries = line.split()
            core[column].update(zip(entries[::2], map(float, entries[1::2]), strict=True))

    plain, scenarios = Path(path).with_suffix(".sto"), []
    with open(plain) if plain.exists() else gzip.open(f"{plain}.gz", "rt") as file:
        for line in file:
            match line.split():
                case ["SC", _name, _parent, probability, _stage]:
                    changes = {}
                    scenarios.append((float(probability), changes))
                case [column, row, value] if scenarios:
                    changes[column, row] = float(value)
    return dict(core), scenarios


def read(path):
    core, scenarios = read_smps(path)
    # Columns x_j place the servers and y_i_j assign the clients. Row c1 limits the number of
    # servers; a row per server and a row per client follow.
    last_assignment = [column for column in core if column.startswith("y_")][-1]
    clients, servers = (range(1, int(count) + 1) for count in last_assignment.split("_")[1:])
    client_rows = [f"c{1 + len(servers) + i}" for i in clients]
    return SimpleNamespace(
        max_servers=-core["rhs"]["c1"],
        capacity=core["x_1"]["c2"],
        overflow_cost=core["x_1_0"]["obj"],
        fixed_cost=[core[f"x_{j}"]["obj"] for j in servers],
        revenue=[[-core[f"y_{i}_{j}"].get("obj", 0) for j in servers] for i in clients],
        demand=[[-core[f"y_{i}_{j}"].get(f"c{1 + j}", 0) for j in servers] for i in clients],
        probability=[probability for probability, _ in scenarios],
        present=[[changes["rhs", row] for row in client_rows] for _, changes in scenarios],
    )


def generate(servers=4, clients=15, scenarios=10, seed=0):
    random = np.random.default_rng(seed)
    demand = random.integers(1, 26, (clients, servers))
    return SimpleNamespace(
        max_servers=servers,
        capacity=round(1.5 * demand.max(axis=1).sum() / servers),
        overflow_cost=1000,
        fixed_cost=random.integers(40, 81, servers).tolist(),
        revenue=demand.tolist(),
        demand=demand.tolist(),
        probability=[1 / scenarios] * scenarios,
        present=random.integers(0, 2, (scenarios, clients)).tolist(),
    )


def build(data):
    model = pyo.ConcreteModel("server location")
    model.SERVERS = pyo.RangeSet(0, len(data.fixed_cost) - 1)
    model.CLIENTS = pyo.RangeSet(0, len(data.demand) - 1)
    model.SCENARIOS = pyo.RangeSet(0, len(data.probability) - 1)
    model.place = pyo.Var(model.SERVERS, domain=pyo.Binary)
    model.assign = pyo.Var(model.SCENARIOS, model.CLIENTS, model.SERVERS, domain=pyo.Binary)
    model.overflow = pyo.Var(model.SCENARIOS, model.SERVERS, domain=pyo.NonNegativeReals)

    model.cost = pyo.Objective(
        expr=sum(data.fixed_cost[j] * model.place[j] for j in model.SERVERS)
        + sum(data.probability[s] * data.overflow_cost * z for (s, _), z in model.overflow.items())
        - sum(data.probability[s] * data.revenue[i][j] * y for (s, i, j), y in model.assign.items())
    )

    model.server_limit = pyo.Constraint(expr=sum(model.place.values()) <= data.max_servers)

    @model.Constraint(model.SCENARIOS, model.SERVERS)
    def capacity(model, s, j):
        load = sum(data.demand[i][j] * model.assign[s, i, j] for i in model.CLIENTS)
        return load - model.overflow[s, j] <= data.capacity * model.place[j]

    @model.Constraint(model.SCENARIOS, model.CLIENTS)
    def serve(model, s, i):
        return sum(model.assign[s, i, j] for j in model.SERVERS) == data.present[s][i]

    return model


def main(path=None):
    model = build(read(path) if path else generate())
    results = pyo.SolverFactory("bundle").solve(model, timelimit=120)

    print(f"{results.solver.termination_condition}: expected cost {pyo.value(model.cost):.2f}")
    print("servers at", *(j for j in model.SERVERS if model.place[j].value > 0.5))


if __name__ == "__main__":
    main(*sys.argv[1:])
