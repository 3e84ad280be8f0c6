"""Unit commitment with quadratic fuel costs, a convex MIQP that HiGHS cannot take.

python examples/quadratic_commitment.py
"""

import numpy as np
import pyomo.environ as pyo


def generate(units=8, periods=12, seed=0):
    random = np.random.default_rng(seed)
    highest = 10.0 * random.integers(5, 41, units)
    price = random.uniform(15, 45, units)
    load = 0.55 - 0.25 * np.cos(np.linspace(0, 2 * np.pi, periods))
    return {
        "highest": highest,
        "fuel": np.column_stack((0.15 * price * highest, price, 0.2 * price / highest)),
        "up_time": random.integers(1, 5, units),
        "demand": (highest.sum() * load).round(),
    }


def build(data):
    periods = range(len(data["demand"]))
    model = pyo.ConcreteModel("quadratic unit commitment")

    @model.Block(range(len(data["highest"])))
    def unit(block, g):
        highest, (idle, linear, square) = data["highest"][g], data["fuel"][g]
        block.on = pyo.Var(periods, domain=pyo.Binary)
        block.start = pyo.Var(periods, domain=pyo.Binary)
        block.output = pyo.Var(periods, bounds=(0, highest))
        block.rules = pyo.ConstraintList()
        for t in periods:
            on, output, lately = block.on[t], block.output[t], periods[: t + 1]
            block.rules.add(output <= highest * on)
            block.rules.add(output >= 0.3 * highest * on)
            block.rules.add(block.start[t] >= on - (block.on[t - 1] if t else 0))
            block.rules.add(sum(block.start[s] for s in lately[-data["up_time"][g] :]) <= on)
        block.cost = pyo.Expression(
            expr=sum(
                idle * block.on[t] + 5 * highest * block.start[t] + linear * x + square * x**2
                for t, x in block.output.items()
            )
        )

    @model.Constraint(periods)
    def demand(model, t):
        return sum(unit.output[t] for unit in model.unit.values()) == data["demand"][t]

    model.cost = pyo.Objective(expr=sum(unit.cost for unit in model.unit.values()))
    return model


def main():
    model = build(generate())
    results = pyo.SolverFactory("bundle").solve(model, timelimit=120)
    print(f"{results.solver.termination_condition}: cost {pyo.value(model.cost):.0f}")
    for name, unit in model.unit.items():
        print("".join("#" if on.value > 0.5 else "." for on in unit.on.values()), name)


if __name__ == "__main__":
    main()
