"""Capacity expansion: size plants, batteries and lines for a year of hours under a carbon cap.

    python examples/capacity_expansion.py [HOURS [YEARS]] [--units] [--compare]

Each size occurs in every hour, and the batteries tie each hour to the one before. With --units,
gas plants and lines come in whole units. Over several years, demand grows, the cap falls, and what
is built stays. With --compare, HiGHS then gets five times our seconds.
"""

import sys
import time
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

# Euros for one MW (or MWh of battery) and year, and the MW in a whole unit.
YEARLY_COST = {"solar": 42e3, "wind": 118e3, "gas": 62e3, "battery": 13e3, "line": 21e3}
UNIT_SIZE = {"gas": 150, "line": 100}
EFFICIENCY, LINE_EFFICIENCY, BATTERY_HOURS = 0.94, 0.98, 4
LOST_LOAD, TONNES_PER_MWH = 3000, 0.37
GROWTH, DISCOUNT, TIGHTENING = 1.03, 0.95, 5  # the last is how many final caps the cap falls by


def generate(zones=3, hours=336, seed=0):
    """Zones on a ring, with MW of demand and the available share of sun and wind in each hour."""
    random, hour = np.random.default_rng(seed), np.arange(hours)
    daylight, summer = -np.cos(hour * np.pi / 12), -np.cos(hour * np.pi / 4380)

    def weather(memory):
        noise = random.normal(size=(zones, hours + 3 * memory)) + random.normal(size=(1, 1))
        kernel = np.exp(-np.arange(3 * memory + 1) / memory)
        series = np.array([np.convolve(row, kernel, "valid") for row in noise])
        return (series - series.mean(axis=1, keepdims=True)) / np.linalg.norm(kernel)

    peak = random.uniform(400, 1200, (zones, 1))
    demand = peak * (0.75 + 0.15 * daylight - 0.06 * summer + 0.03 * weather(3))
    sun = np.maximum(daylight + 0.25 * summer, 0) * np.clip(0.6 + 0.18 * weather(20), 0.1, 0.8)
    wind = random.uniform(0.25, 0.42, (zones, 1)) - 0.06 * summer + 0.24 * weather(14)
    return SimpleNamespace(
        demand=demand.round(1).tolist(),
        available={"solar": sun.round(3).tolist(), "wind": wind.clip(0, 1).round(3).tolist()},
        fuel_cost=random.uniform(65, 95, zones).round(1).tolist(),
        carbon_cap=float(0.05 * TONNES_PER_MWH * demand.sum()),
    )


def build(data, whole_units=False):
    model, hours = pyo.ConcreteModel("capacity expansion"), len(data.demand[0])
    model.ZONES = pyo.RangeSet(0, len(data.demand) - 1)
    model.HOURS = pyo.RangeSet(0, hours - 1)
    model.size = pyo.Var(model.ZONES, list(YEARLY_COST), domain=pyo.NonNegativeReals)
    for name in "green", "gas", "charge", "discharge", "level", "forward", "backward", "lost":
        model.add_component(name, pyo.Var(model.ZONES, model.HOURS, domain=pyo.NonNegativeReals))

    @model.Constraint(model.ZONES, model.HOURS)
    def balance(m, z, t):
        before, after = m.ZONES.prevw(z), m.ZONES.nextw(z)
        imports = LINE_EFFICIENCY * (m.forward[before, t] + m.backward[after, t])
        supply = m.green[z, t] + m.gas[z, t] + m.discharge[z, t] + m.lost[z, t] + imports
        return supply - m.charge[z, t] - m.forward[z, t] - m.backward[z, t] == data.demand[z][t]

    @model.Constraint(model.ZONES, model.HOURS)
    def weather(m, z, t):
        shares = data.available.items()
        return m.green[z, t] <= sum(share[z][t] * m.size[z, kind] for kind, share in shares)

    @model.Constraint(model.ZONES, model.HOURS)
    def storage(m, z, t):
        change = EFFICIENCY * m.charge[z, t] - m.discharge[z, t] / EFFICIENCY
        return m.level[z, t] == m.level[z, m.HOURS.prevw(t)] + change

    @model.Constraint(
        model.ZONES, model.HOURS, ["gas", "level", "charge", "discharge", "forward", "backward"]
    )
    def within_size(m, z, t, name):
        limit = {
            "gas": m.size[z, "gas"],
            "level": m.size[z, "battery"],
            "forward": m.size[z, "line"],
            "backward": m.size[m.ZONES.prevw(z), "line"],
        }.get(name)
        limit = m.size[z, "battery"] / BATTERY_HOURS if limit is None else limit
        return m.component(name)[z, t] <= limit

    model.carbon = pyo.Constraint(expr=TONNES_PER_MWH * sum(model.gas.values()) <= data.carbon_cap)

    if whole_units:
        model.units = pyo.Var(model.ZONES, list(UNIT_SIZE), domain=pyo.NonNegativeIntegers)

        @model.Constraint(model.ZONES, list(UNIT_SIZE))
        def in_units(m, z, kind):
            return m.size[z, kind] == UNIT_SIZE[kind] * m.units[z, kind]

    investment = sum(YEARLY_COST[kind] * size for (_, kind), size in model.size.items())
    fuel = sum(data.fuel_cost[z] * gas for (z, _), gas in model.gas.items())
    lost_load = LOST_LOAD * sum(model.lost.values())
    model.cost = pyo.Objective(expr=hours / 8760 * investment + fuel + lost_load)
    return model


def build_years(years, zones=3, hours=336, seed=0, whole_units=False):
    """A Block for each year, with weather of its own."""
    model, first = pyo.ConcreteModel("capacity expansion"), generate(zones, hours, seed)
    model.year = pyo.Block(range(years))
    for year, block in model.year.items():
        data = generate(zones, hours, seed + year)
        data.demand = (np.array(first.demand) * GROWTH**year).round(1).tolist()
        data.carbon_cap = first.carbon_cap * (1 + TIGHTENING * (1 - (year + 1) / years))
        block.transfer_attributes_from(build(data, whole_units))
        block.cost.deactivate()

    @model.Constraint(range(1, years), range(zones), list(YEARLY_COST))
    def stays(m, year, z, kind):
        return m.year[year].size[z, kind] >= m.year[year - 1].size[z, kind]

    model.cost = pyo.Objective(expr=sum(DISCOUNT**y * b.cost.expr for y, b in model.year.items()))
    return model


def main(*arguments):
    numbers = [int(word) for word in arguments if word.isdigit()]
    hours, years = numbers + [336, 1][len(numbers) :]
    model = build_years(years, hours=hours, whole_units="--units" in arguments)
    started = time.perf_counter()
    results = pyo.SolverFactory("bundle").solve(model, race=False)
    seconds = time.perf_counter() - started

    print(results.bundle.decomposition)
    status = results.solver.termination_condition
    print(f"{status}: {pyo.value(model.cost):,.0f} euros, in {seconds:.1f} s")
    for kind in YEARLY_COST:
        print(f"{kind:>8}", *(f"{size.value:9.0f}" for size in model.year[years - 1].size[:, kind]))

    if "--compare" in arguments:
        started = time.perf_counter()
        results = pyo.SolverFactory("highs").solve(
            model, timelimit=5 * seconds, load_solutions=False
        )
        seconds = time.perf_counter() - started
        print(f"HiGHS: {results.solver.termination_condition} after {seconds:.1f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
