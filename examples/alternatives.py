"""Near-optimal alternatives: how little and how much wind fits within 2% of the least cost?

python examples/alternatives.py
"""

import pyomo.environ as pyo
from capacity_expansion import build, generate


def main(hours=336, slack=0.02):
    model = build(generate(zones=2, hours=hours))
    wind = sum(model.size[:, "wind"])
    model.least_wind = pyo.Objective(expr=wind)
    model.most_wind = pyo.Objective(expr=wind, sense=pyo.maximize)
    solver = pyo.SolverFactory("bundle")
    for goal in model.least_wind, model.most_wind:
        results = solver.solve(model, objectives=[model.cost, goal], objective_tolerances=slack)
        cost, size = results.bundle.objective_values
        print(f"{goal.name}: {size:.1f} at a cost of {cost:,.0f}")


if __name__ == "__main__":
    main()
