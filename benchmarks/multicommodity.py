"""Multicommodity flow and network design, with a flow variable per commodity and arc.

The flow instances are Larsson and Yuan's, the design instances Crainic, Frangioni and Gendron's.
"""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import pyomo.environ as pyo


class Arc(NamedTuple):
    tail: int
    head: int
    unit_cost: int
    capacity: int
    fixed_cost: int = 0


class Commodity(NamedTuple):
    origin: int
    destination: int
    demand: int


class Network(NamedTuple):
    nodes: int
    arcs: list[Arc]
    commodities: list[Commodity]


def read(path):
    lines = [line.split() for line in Path(path).read_text().splitlines() if line.strip()]
    rows = [[int(field) for field in line] for line in lines if line[0].isdigit()]
    # The three sizes stand on one line in the design files and on three in the flow files.
    header_lines = 1 if len(rows[0]) == 3 else 3
    nodes, arcs, _commodities = (size for row in rows[:header_lines] for size in row)
    rows = rows[header_lines:]
    return Network(
        nodes, [Arc(*row[:5]) for row in rows[:arcs]], [Commodity(*row) for row in rows[arcs:]]
    )


def build_flow(network):
    model = _route_commodities(network, "multicommodity flow")
    model.cost = pyo.Objective(expr=_routing_cost(model, network))

    @model.Constraint(model.ARCS)
    def capacity(model, a):
        return sum(model.flow[k, a] for k in model.COMMODITIES) <= network.arcs[a].capacity

    return model


def build_design(network):
    model = _route_commodities(network, "network design")
    model.open = pyo.Var(model.ARCS, domain=pyo.Binary)
    model.cost = pyo.Objective(
        expr=_routing_cost(model, network)
        + sum(arc.fixed_cost * model.open[a] for a, arc in enumerate(network.arcs))
    )

    @model.Constraint(model.ARCS)
    def capacity(model, a):
        load = sum(model.flow[k, a] for k in model.COMMODITIES)
        return load <= network.arcs[a].capacity * model.open[a]

    @model.Constraint(model.COMMODITIES, model.ARCS)
    def forcing(model, k, a):
        most = min(network.commodities[k].demand, network.arcs[a].capacity)
        return model.flow[k, a] <= most * model.open[a]

    return model


def _route_commodities(network, name):
    leaving, entering = defaultdict(list), defaultdict(list)
    for a, arc in enumerate(network.arcs):
        leaving[arc.tail].append(a)
        entering[arc.head].append(a)

    model = pyo.ConcreteModel(name)
    model.NODES = pyo.RangeSet(network.nodes)
    model.ARCS = pyo.RangeSet(0, len(network.arcs) - 1)
    model.COMMODITIES = pyo.RangeSet(0, len(network.commodities) - 1)
    model.flow = pyo.Var(model.COMMODITIES, model.ARCS, domain=pyo.NonNegativeReals)

    @model.Constraint(model.COMMODITIES, model.NODES)
    def balance(model, k, node):
        origin, destination, demand = network.commodities[k]
        outflow = sum(model.flow[k, a] for a in leaving[node])
        net_outflow = sum((-model.flow[k, a] for a in entering[node]), start=outflow)
        return net_outflow == demand * ((node == origin) - (node == destination))

    return model


def _routing_cost(model, network):
    return sum(network.arcs[a].unit_cost * flow for (_, a), flow in model.flow.items())
