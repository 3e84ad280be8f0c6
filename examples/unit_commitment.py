"""Unit commitment: schedule power plants to meet demand and reserve at least cost.

    python examples/unit_commitment.py [FILE]

Without the demand and reserve rows, each unit is scheduled on its own. The formulation is that of
Knueven, Ostrowski and Watson. FILE is a JSON case of the IEEE PES library pglib-uc (CC BY 4.0).
"""

import gzip
import json
import sys
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo


def read(path):
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as file:
        return json.load(file)


def generate(units=10, periods=12, seed=0):
    """A day with one peak, in the layout of pglib-uc; every unit starts at its lowest output."""
    random = np.random.default_rng(seed)

    def unit():
        highest = 10 * int(random.integers(5, 41))
        lowest = 0.3 * highest
        price, rest = random.uniform(15, 45), int(random.integers(1, 5))
        return {
            "must_run": 0,
            "power_output_minimum": lowest,
            "power_output_maximum": highest,
            "ramp_up_limit": 0.5 * highest,
            "ramp_down_limit": 0.5 * highest,
            "ramp_startup_limit": 0.6 * highest,
            "ramp_shutdown_limit": 0.6 * highest,
            "time_up_minimum": rest,
            "time_down_minimum": rest,
            "unit_on_t0": 1,
            "power_output_t0": lowest,
            "time_up_t0": rest,
            "time_down_t0": 0,
            "startup": [{"lag": rest, "cost": 5 * highest}, {"lag": rest + 3, "cost": 9 * highest}],
            "piecewise_production": [
                {"mw": mw, "cost": round(price * (0.15 * highest + mw + 0.2 * mw**2 / highest))}
                for mw in (lowest, 0.7 * highest, highest)
            ],
        }

    thermal = {f"unit{number}": unit() for number in range(units)}
    installed = sum(unit["power_output_maximum"] for unit in thermal.values())
    demand = installed * (0.6 - 0.25 * np.cos(np.linspace(0, 2 * np.pi, periods)))
    wind = installed * random.uniform(0, 0.1, periods)
    return {
        "time_periods": periods,
        "demand": demand.round().tolist(),
        "reserves": (0.05 * demand).round().tolist(),
        "thermal_generators": thermal,
        "renewable_generators": {
            "wind": {
                "power_output_minimum": [0] * periods,
                "power_output_maximum": wind.round().tolist(),
            }
        },
    }


def add_commitment(block, unit, periods):
    """When the unit runs, and from how cold it starts."""
    block.on = pyo.Var(periods, domain=pyo.Binary)
    block.start = pyo.Var(periods, domain=pyo.Binary)
    block.stop = pyo.Var(periods, domain=pyo.Binary)
    block.start_from = pyo.Var(range(len(unit["startup"])), periods, domain=pyo.Binary)
    up_time = min(unit["time_up_minimum"], len(periods))
    down_time = min(unit["time_down_minimum"], len(periods))

    for t in periods:
        if unit["must_run"] or (
            unit["unit_on_t0"] and unit["time_up_t0"] + t < unit["time_up_minimum"]
        ):
            block.on[t].setlb(1)
        if not unit["unit_on_t0"] and unit["time_down_t0"] + t < unit["time_down_minimum"]:
            block.on[t].setub(0)

    @block.Constraint(periods)
    def switch(block, t):
        was_on = block.on[t - 1] if t > 0 else unit["unit_on_t0"]
        return block.on[t] - was_on == block.start[t] - block.stop[t]

    @block.Constraint(periods[max(up_time - 1, 0) :])
    def stay_on(block, t):
        return sum(block.start[t - ago] for ago in range(up_time)) <= block.on[t]

    @block.Constraint(periods[max(down_time - 1, 0) :])
    def stay_off(block, t):
        return sum(block.stop[t - ago] for ago in range(down_time)) <= 1 - block.on[t]

    @block.Constraint(periods)
    def one_category(block, t):
        return block.start[t] == sum(block.start_from[s, t] for s in range(len(unit["startup"])))

    block.still_warm = pyo.ConstraintList()
    for s, (category, colder) in enumerate(pairwise(unit["startup"])):
        lags = range(category["lag"], colder["lag"])
        for t in periods:
            if t + 1 >= colder["lag"]:
                stopped_lately = sum(block.stop[t - lag] for lag in lags)
                block.still_warm.add(block.start_from[s, t] <= stopped_lately)
            elif unit["time_down_t0"] + t >= colder["lag"]:
                block.start_from[s, t].setub(0)


def add_dispatch(block, unit, periods):
    """How much the unit produces above its lowest output, and how much it holds in reserve."""
    lowest, highest = unit["power_output_minimum"], unit["power_output_maximum"]
    lost_at_start = max(highest - unit["ramp_startup_limit"], 0)
    lost_at_stop = max(highest - unit["ramp_shutdown_limit"], 0)
    curve = unit["piecewise_production"]
    block.extra = pyo.Var(periods, domain=pyo.NonNegativeReals)
    block.reserve = pyo.Var(periods, domain=pyo.NonNegativeReals)
    block.weight = pyo.Var(range(len(curve)), periods, bounds=(0, 1))

    def previous_extra(t):
        if t > 0:
            return block.extra[t - 1]
        return unit["unit_on_t0"] * (unit["power_output_t0"] - lowest)

    if unit["unit_on_t0"] and lost_at_stop > 0:
        headroom = highest - unit["power_output_t0"]
        block.first_stop = pyo.Constraint(expr=lost_at_stop * block.stop[0] <= headroom)

    @block.Constraint(periods)
    def limit_after_start(block, t):
        available = (highest - lowest) * block.on[t] - lost_at_start * block.start[t]
        return block.extra[t] + block.reserve[t] <= available

    @block.Constraint(periods[:-1])
    def limit_before_stop(block, t):
        available = (highest - lowest) * block.on[t] - lost_at_stop * block.stop[t + 1]
        return block.extra[t] + block.reserve[t] <= available

    @block.Constraint(periods)
    def ramp_up(block, t):
        return block.extra[t] + block.reserve[t] - previous_extra(t) <= unit["ramp_up_limit"]

    @block.Constraint(periods)
    def ramp_down(block, t):
        return previous_extra(t) - block.extra[t] <= unit["ramp_down_limit"]

    @block.Constraint(periods)
    def weights_sum(block, t):
        return block.on[t] == sum(block.weight[k, t] for k in range(len(curve)))

    @block.Constraint(periods)
    def on_curve(block, t):
        return block.extra[t] == sum(
            (point["mw"] - curve[0]["mw"]) * block.weight[k, t] for k, point in enumerate(curve)
        )


def build(data):
    thermal, renewable = data["thermal_generators"], data["renewable_generators"]
    periods = range(data["time_periods"])

    model = pyo.ConcreteModel("unit commitment")
    model.PERIODS = pyo.Set(initialize=periods)
    model.UNITS = pyo.Set(initialize=list(thermal))
    model.RENEWABLES = pyo.Set(initialize=list(renewable))

    def forecast(model, name, t):
        source = renewable[name]
        return source["power_output_minimum"][t], source["power_output_maximum"][t]

    model.renewable = pyo.Var(model.RENEWABLES, model.PERIODS, bounds=forecast)

    @model.Block(model.UNITS)
    def unit(block, name):
        add_commitment(block, thermal[name], periods)
        add_dispatch(block, thermal[name], periods)
        curve, startup = thermal[name]["piecewise_production"], thermal[name]["startup"]
        idle_cost = curve[0]["cost"]
        block.cost = pyo.Expression(
            expr=sum(idle_cost * on for on in block.on.values())
            + sum((curve[k]["cost"] - idle_cost) * x for (k, _), x in block.weight.items())
            + sum(startup[s]["cost"] * x for (s, _), x in block.start_from.items())
        )

    @model.Constraint(model.PERIODS)
    def demand(model, t):
        from_units = sum(
            thermal[name]["power_output_minimum"] * unit.on[t] + unit.extra[t]
            for name, unit in model.unit.items()
        )
        from_renewables = sum(model.renewable[name, t] for name in model.RENEWABLES)
        return from_units + from_renewables == data["demand"][t]

    @model.Constraint(model.PERIODS)
    def reserve(model, t):
        return sum(unit.reserve[t] for unit in model.unit.values()) >= data["reserves"][t]

    model.cost = pyo.Objective(expr=sum(unit.cost for unit in model.unit.values()))
    return model


def main(path=None):
    model = build(read(path) if path else generate())
    results = pyo.SolverFactory("bundle").solve(model, timelimit=120)

    print(f"{results.solver.termination_condition}: cost {pyo.value(model.cost):.0f}")
    for name, unit in model.unit.items():
        print("".join("#" if on.value > 0.5 else "." for on in unit.on.values()), name)


if __name__ == "__main__":
    main(*sys.argv[1:])
