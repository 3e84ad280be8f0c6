"""Ahmed and Garcia's dynamic capacity acquisition problems (DCAP in SIPLIB), in extensive form."""

import pyomo.environ as pyo

from examples.server_location import read_smps


def load(path):
    core, scenarios = read_smps(path)
    # Columns x_i_t and u_i_t buy resource i in period t; y_i_j_t and z_j_t place task j.
    last_assignment = [column for column in core if column.startswith("y_")][-1]
    resources, tasks, periods = map(int, last_assignment.split("_")[1:])

    def cost(*name):
        return core["_".join(map(str, name))]["obj"]

    def requirement(s, i, j, t):
        column, row = f"y_{i}_{j}_{t}", f"dem_{i}_{t}"
        return scenarios[s][1].get((column, row), core[column][row])

    model = pyo.ConcreteModel("capacity acquisition")
    model.RESOURCES = pyo.RangeSet(resources)
    model.TASKS = pyo.RangeSet(tasks)
    model.PERIODS = pyo.RangeSet(periods)
    model.SCENARIOS = pyo.RangeSet(0, len(scenarios) - 1)
    model.acquire = pyo.Var(model.RESOURCES, model.PERIODS, domain=pyo.NonNegativeReals)
    model.order = pyo.Var(model.RESOURCES, model.PERIODS, domain=pyo.Binary)
    model.assign = pyo.Var(
        model.SCENARIOS, model.RESOURCES, model.TASKS, model.PERIODS, domain=pyo.Binary
    )
    model.reject = pyo.Var(model.SCENARIOS, model.TASKS, model.PERIODS, domain=pyo.Binary)

    probability = [probability for probability, _ in scenarios]
    model.cost = pyo.Objective(
        expr=sum(cost("x", *index) * x for index, x in model.acquire.items())
        + sum(cost("u", *index) * u for index, u in model.order.items())
        + sum(probability[s] * cost("y", *index) * y for (s, *index), y in model.assign.items())
        + sum(probability[s] * cost("z", *index) * z for (s, *index), z in model.reject.items())
    )

    @model.Constraint(model.RESOURCES, model.PERIODS)
    def needs_order(model, i, t):
        return model.acquire[i, t] <= model.order[i, t]

    @model.Constraint(model.SCENARIOS, model.RESOURCES, model.PERIODS)
    def capacity(model, s, i, t):
        load = sum(requirement(s, i, j, t) * model.assign[s, i, j, t] for j in model.TASKS)
        return load <= sum(model.acquire[i, earlier] for earlier in range(1, t + 1))

    @model.Constraint(model.SCENARIOS, model.TASKS, model.PERIODS)
    def place_task(model, s, j, t):
        return sum(model.assign[s, i, j, t] for i in model.RESOURCES) + model.reject[s, j, t] == 1

    return model
