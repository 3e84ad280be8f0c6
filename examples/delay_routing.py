"""Route messages through a network at the least total delay (Kleinrock).

    python examples/delay_routing.py

A link with capacity c and load x delays by x / (c − x). Without the rows that add up the loads,
each message takes a shortest path.
"""

import numpy as np
import pyomo.environ as pyo


def generate(nodes=12, messages=20, seed=0):
    """A ring in both directions, with chords."""
    random = np.random.default_rng(seed)
    pairs = {(i, (i + step) % nodes) for i in range(nodes) for step in (1, -1, 3)}
    capacity = {link: float(random.uniform(1, 2) * messages) for link in sorted(pairs)}
    ends = [random.choice(nodes, 2, replace=False).tolist() for _ in range(messages)]
    traffic = [(source, sink, float(random.uniform(1, 5))) for source, sink in ends]
    return {"nodes": nodes, "capacity": capacity, "traffic": traffic}


def build(data):
    capacity, traffic = data["capacity"], data["traffic"]
    model = pyo.ConcreteModel("delay routing")
    model.NODES = pyo.Set(initialize=range(data["nodes"]))
    model.LINKS = pyo.Set(initialize=list(capacity))
    model.MESSAGES = pyo.Set(initialize=range(len(traffic)))
    model.flow = pyo.Var(model.MESSAGES, model.LINKS, domain=pyo.NonNegativeReals)
    model.traffic = pyo.Var(model.LINKS, bounds=lambda _, i, j: (0, 0.99 * capacity[i, j]))

    @model.Constraint(model.MESSAGES, model.NODES)
    def balance(model, k, node):
        source, sink, amount = traffic[k]
        leaving = sum(model.flow[k, i, j] for i, j in model.LINKS if i == node)
        entering = sum(model.flow[k, i, j] for i, j in model.LINKS if j == node)
        return leaving - entering == amount * ((node == source) - (node == sink))

    @model.Constraint(model.LINKS)
    def total(model, i, j):
        return sum(model.flow[k, i, j] for k in model.MESSAGES) <= model.traffic[i, j]

    model.delay = pyo.Objective(
        expr=sum(x / (capacity[link] - x) for link, x in model.traffic.items())
    )
    return model


def main():
    model = build(generate())
    results = pyo.SolverFactory("bundle").solve(model)
    print(f"{results.solver.termination_condition}: delay {pyo.value(model.delay):.6f}")


if __name__ == "__main__":
    main()
