"""Lot sizing with setup times: items compete for one machine, with no backlog.

    python examples/lot_sizing.py [FILE]

Without the machine's capacity rows, each item is planned on its own.
FILE is one of the instances of Trigeiro, Thomas and McClain.
"""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

ITEMS_PER_PANEL = 15  # the files continue a wider table of demands below


def read(path):
    numbers = np.array(Path(path).read_text().partition("Bi")[0].split(), dtype=float)
    items, periods = numbers[:2].astype(int)
    header, per_item, demands = np.split(numbers, [4, 4 + 4 * items])
    unit_time, holding_cost, setup_time, setup_cost = per_item.reshape(items, 4).T.tolist()
    panels = np.split(demands, periods * np.arange(ITEMS_PER_PANEL, items, ITEMS_PER_PANEL))
    return SimpleNamespace(
        capacity=float(header[3]),
        unit_time=unit_time,
        holding_cost=holding_cost,
        setup_time=setup_time,
        setup_cost=setup_cost,
        demand=np.hstack([panel.reshape(periods, -1) for panel in panels]).T.tolist(),
    )


def generate(items=8, periods=8, seed=0):
    random = np.random.default_rng(seed)
    demand = random.integers(40, 160, (items, periods))
    setup_time = 10 * random.integers(1, 6, items)
    return SimpleNamespace(
        # Just enough to make everything in the period in which it is needed.
        capacity=int(demand.sum(axis=0).max() + setup_time.sum()),
        unit_time=[1] * items,
        holding_cost=random.integers(1, 5, items).tolist(),
        setup_time=setup_time.tolist(),
        setup_cost=(200 * random.integers(1, 6, items)).tolist(),
        demand=demand.tolist(),
    )


def build(data):
    model = pyo.ConcreteModel("lot sizing")
    model.ITEMS = pyo.RangeSet(0, len(data.demand) - 1)
    model.PERIODS = pyo.RangeSet(0, len(data.demand[0]) - 1)
    model.produce = pyo.Var(model.ITEMS, model.PERIODS, domain=pyo.NonNegativeReals)
    model.stock = pyo.Var(model.ITEMS, model.PERIODS, domain=pyo.NonNegativeReals)
    model.setup = pyo.Var(model.ITEMS, model.PERIODS, domain=pyo.Binary)

    model.cost = pyo.Objective(
        expr=sum(
            data.holding_cost[i] * model.stock[i, t] + data.setup_cost[i] * model.setup[i, t]
            for i, t in model.ITEMS * model.PERIODS
        )
    )

    @model.Constraint(model.ITEMS, model.PERIODS)
    def balance(model, i, t):
        carried_over = model.stock[i, t - 1] if t > 0 else 0
        return carried_over + model.produce[i, t] - model.stock[i, t] == data.demand[i][t]

    @model.Constraint(model.ITEMS, model.PERIODS)
    def needs_setup(model, i, t):
        fits_machine = (data.capacity - data.setup_time[i]) / data.unit_time[i]
        largest_lot = min(sum(data.demand[i][t:]), fits_machine)
        return model.produce[i, t] <= largest_lot * model.setup[i, t]

    @model.Constraint(model.PERIODS)
    def capacity(model, t):
        machine_time = sum(
            data.unit_time[i] * model.produce[i, t] + data.setup_time[i] * model.setup[i, t]
            for i in model.ITEMS
        )
        return machine_time <= data.capacity

    return model


def main(path=None):
    model = build(read(path) if path else generate())
    results = pyo.SolverFactory("bundle").solve(model, timelimit=60)

    print(f"{results.solver.termination_condition}: cost {pyo.value(model.cost):.1f}")
    for i in model.ITEMS:
        print(f"item {i:2}:", *(f"{round(model.produce[i, t].value):4}" for t in model.PERIODS))


if __name__ == "__main__":
    main(*sys.argv[1:])
