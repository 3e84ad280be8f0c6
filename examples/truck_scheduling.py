"""Truck scheduling: move pallets between three warehouses to where they will be needed.

    python examples/truck_scheduling.py [FILE]

A linear program after the one in Helmberg and Pichler, "Dynamic scaling and submodel selection
in bundle methods for convex optimization" (2017). Each product and each truck is a flow in its
own time-expanded network, and only the room on the trucks ties them together.

The paper's instances do not come with it. FILE is JSON in the layout that `generate` returns;
`generate(products=800, trucks=5, periods=360)` has the paper's size, a million arcs.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

WAREHOUSES = range(3)
LANES = [(a, b) for a in WAREHOUSES for b in WAREHOUSES if a != b]
DRIVING_HOURS = [[0, 0.8, 1.2], [0.8, 0, 1.0], [1.2, 1.0, 0]]
SHORTAGE_ODDS = [0.95, 0.7, 0.4, 0.1]  # that each further quarter of the peak demand is ordered


def read(path):
    return json.loads(Path(path).read_text())


def generate(products=30, trucks=3, periods=48, seed=0):
    """One day in which the trucks have room for only a part of the moves that would pay."""
    random = np.random.default_rng(seed)
    window = round(0.39 * periods)

    def product():
        release = int(random.integers(0, periods - window + 1))
        peak_demand = random.integers(1, 13, len(WAREHOUSES))
        stock = random.integers(0, 3, len(WAREHOUSES))
        stock[random.choice(WAREHOUSES)] += peak_demand.sum()
        return {
            "release": release,
            "due": release + window,
            "reviews": [release + window * third // 3 - 1 for third in (1, 2, 3)],
            "stock": stock.tolist(),
            "handling_cost": round(random.uniform(0.5, 1.5), 2),
            "shortage": [
                [[peak / len(SHORTAGE_ODDS), round(penalty * odds, 2)] for odds in SHORTAGE_ODDS]
                for peak, penalty in zip(
                    peak_demand.tolist(), random.uniform(2, 20, len(WAREHOUSES)), strict=True
                )
            ],
        }

    return {
        "periods": periods,
        "driving_time": [[round(hours * periods / 24) for hours in row] for row in DRIVING_HOURS],
        "products": [product() for _ in range(products)],
        "trucks": [
            {
                "home": k % len(WAREHOUSES),
                "room": round(random.uniform(0.3, 0.4) * products / trucks, 1),
                "cost_per_period": round(random.uniform(8, 12) * products / trucks / periods, 3),
            }
            for k in range(trucks)
        ],
    }


def build(data):
    products, trucks, periods = data["products"], data["trucks"], data["periods"]
    driving_time = [[max(1, time) for time in row] for row in data["driving_time"]]

    def trips(start, end):
        return [(a, b, t) for a, b in LANES for t in range(start, end - driving_time[a][b])]

    def nodes(start, end):
        return [(w, t) for w in WAREHOUSES for t in range(start, end)]

    def net_departures(moves, w, t):
        others = [v for v in WAREHOUSES if v != w]
        leaving = [(w, v, t) for v in others]
        arriving = [(v, w, t - driving_time[v][w]) for v in others]
        return sum(moves[trip] for trip in leaving if trip in moves) - sum(
            moves[trip] for trip in arriving if trip in moves
        )

    model = pyo.ConcreteModel("truck scheduling")
    model.PRODUCTS = pyo.RangeSet(0, len(products) - 1)
    model.TRUCKS = pyo.RangeSet(0, len(trucks) - 1)

    @model.Block(model.PRODUCTS)
    def product(block, p):
        product = products[p]
        release, due, shortage = product["release"], product["due"], product["shortage"]
        block.ship = pyo.Var(trips(release, due), domain=pyo.NonNegativeReals)
        block.store = pyo.Var(nodes(release, due), domain=pyo.NonNegativeReals)
        # At a review, the stock fills segments (pallets, cost per missing pallet) that lie
        # beside the storage arc. The costliest fills first, so the cost is convex in the stock.
        block.cover = pyo.Var(
            [
                (w, t, s)
                for w in WAREHOUSES
                for t in product["reviews"]
                for s in range(len(shortage[w]))
            ],
            bounds=lambda _, w, t, s: (0, shortage[w][s][0]),
        )

        def stock(w, t):
            if t < release:
                return product["stock"][w]
            if t in product["reviews"]:
                return block.store[w, t] + sum(
                    block.cover[w, t, s] for s in range(len(shortage[w]))
                )
            return block.store[w, t]

        @block.Constraint(nodes(release, due))
        def balance(block, w, t):
            return stock(w, t) + net_departures(block.ship, w, t) == stock(w, t - 1)

        block.cost = pyo.Expression(
            expr=sum(product["handling_cost"] * pallets for pallets in block.ship.values())
            + sum(shortage[w][s][1] * (x.ub - x) for (w, _, s), x in block.cover.items())
        )

    @model.Block(model.TRUCKS)
    def truck(block, k):
        home, cost_per_period = trucks[k]["home"], trucks[k]["cost_per_period"]
        block.drive = pyo.Var(trips(0, periods), bounds=(0, 1))
        block.wait = pyo.Var(nodes(0, periods), bounds=(0, 1))

        @block.Constraint(nodes(0, periods))
        def balance(block, w, t):
            waited = block.wait[w, t - 1] if t > 0 else int(w == home)
            return block.wait[w, t] + net_departures(block.drive, w, t) == waited

        block.cost = pyo.Expression(
            expr=sum(
                cost_per_period * driving_time[a][b] * drive
                for (a, b, _), drive in block.drive.items()
            )
        )

    cargo = defaultdict(list)
    for block in model.product.values():
        for trip, pallets in block.ship.items():
            cargo[trip].append(pallets)

    @model.Constraint(sorted(cargo))
    def capacity(model, *trip):
        room = sum(trucks[k]["room"] * model.truck[k].drive[trip] for k in model.TRUCKS)
        return sum(cargo[trip]) <= room

    model.cost = pyo.Objective(expr=sum(model.product[:].cost) + sum(model.truck[:].cost))
    return model


def main(path=None):
    model = build(read(path) if path else generate())
    results = pyo.SolverFactory("bundle").solve(model, tee=True)

    print(f"{results.solver.termination_condition}: cost {pyo.value(model.cost):.1f}")
    for a, b in LANES:
        pallets = sum(model.product[:].ship[a, b, :].value)
        print(f"warehouse {a} to {b}: {pallets:.1f} pallets")


if __name__ == "__main__":
    main(*sys.argv[1:])
