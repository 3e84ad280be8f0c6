"""The models behind the files in `fixtures/`. Changing them voids those files."""

import json
import pickle
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from pyomo_bundle import decompose, minimize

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


def stocking(domain=pyo.NonNegativeReals):
    """Three depots are stocked before one of twelve scenarios shows the demand of four towns."""
    m, scenarios, depots, towns = pyo.ConcreteModel(), range(12), range(3), range(4)
    m.stock = pyo.Var(depots, domain=domain, bounds=(0, 90))
    m.ship = pyo.Var(scenarios, depots, towns, bounds=(0, None))
    m.short = pyo.Var(scenarios, towns, bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for s in scenarios:
        for i in depots:
            m.rows.add(sum(m.ship[s, i, :]) <= m.stock[i])
        for j in towns:
            m.rows.add(sum(m.ship[s, :, j]) + m.short[s, j] >= 5.5 + (7 * s + 11 * j) % 23)
    shipping = sum((1 + (2 * i + 3 * j) % 5) * x for (_, i, j), x in m.ship.items())
    stock = sum((4 + i) * m.stock[i] for i in depots)
    m.cost = pyo.Objective(expr=stock + (shipping + 20 * sum(m.short.values())) / len(scenarios))
    decompose(m, linking=[m.stock])
    return m


def assignment():
    m, agents, jobs = pyo.ConcreteModel(), range(4), range(24)
    m.x = pyo.Var(agents, jobs, domain=pyo.Binary)
    m.once, m.room = pyo.ConstraintList(), pyo.ConstraintList()
    size = {(i, j): 5 + (13 * i + 7 * j + i * j) % 21 for i, j in m.x}
    for j in jobs:
        m.once.add(sum(m.x[:, j]) == 1)
    for i in agents:
        m.room.add(sum(size[i, j] * m.x[i, j] for j in jobs) <= 68)
    m.cost = pyo.Objective(expr=sum((40 - size[k] + (3 * k[1] + k[0]) % 7) * m.x[k] for k in m.x))
    decompose(m, coupling=[m.once])
    return m


# The solves whose checkpoint and history are stored: the model, and the options.
SOLVES = {
    "plan": (stocking, {}),
    "copies": (stocking, {"linking_strategy": "copies"}),
    "whole_plan": (partial(stocking, pyo.NonNegativeIntegers), {}),
    "assignment": (assignment, {}),
}


def write_fixtures(folder):
    """Run with a release installed: `python tests/stored_models.py tests/fixtures/release_X`."""

    def solve(model, **options):
        solver = pyo.SolverFactory("bundle")
        return solver.solve(model, deterministic=True, race=False, **options)

    folder.mkdir()
    results = solve(dispatch(), checkpoint=folder / "checkpoint_in_watts.npz")
    stored = {
        "results": results,
        "unloaded_results": solve(dispatch(), load_solutions=False),
        "model": dispatch(),
        "point": pickle.loads(pickle.dumps(results)).bundle.points(0),
        "block": pickle.loads(pickle.dumps(results)).bundle.decomposition.blocks[0],
        "minimize": minimize(lambda x: (abs(x[0] - 2), np.sign(x - 2)), [0.0]),
    }
    for name, value in stored.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    histories = {}
    for name, (build, options) in SOLVES.items():
        bundle = solve(build(), checkpoint=folder / f"{name}.npz", **options).bundle
        records = [record[1:] for record in bundle.history]
        histories[name] = {"lagrangian_bound": bundle.lagrangian_bound, "history": records}
    (folder / "histories.json").write_text(json.dumps(histories) + "\n")


if __name__ == "__main__":
    write_fixtures(Path(sys.argv[1]))
