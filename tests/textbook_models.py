"""Small seeded models of the classic families, each with the decomposition that it should get."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.environ as pyo


@dataclass
class Case:
    model: pyo.ConcreteModel
    num_blocks: int
    coupling: tuple = ()
    linking: tuple = ()


def table(low, high, *sets, seed=0):
    """A random whole number for each index."""
    keys = list(product(*sets)) if len(sets) > 1 else list(sets[0])
    numbers = np.random.default_rng(seed).integers(low, high, len(keys))
    return dict(zip(keys, numbers.tolist(), strict=True))


def new_model(**sizes):
    m = pyo.ConcreteModel()
    for name, size in sizes.items():
        m.add_component(name, pyo.RangeSet(0, size - 1))
    return m


def case(m, num_blocks, coupling=(), linking=()):
    variables = list(m.component_data_objects(pyo.Var))
    costs = table(1, 30, range(len(variables)), seed=99)
    m.cost = pyo.Objective(expr=sum(costs[k] * x for k, x in enumerate(variables)))
    return Case(m, num_blocks, tuple(coupling), tuple(linking))


def sensed(body, rhs, cover):
    return body >= rhs if cover else body == rhs


def assignment(agents, jobs, cover=False, resources=1, total=False):
    m = new_model(I=agents, J=jobs, R=resources)
    use = table(5, 25, m.I, m.J, m.R)
    m.x = pyo.Var(m.J, m.I, domain=pyo.Binary)
    m.job = pyo.Constraint(m.J, rule=lambda m, j: sensed(sum(m.x[j, :]), 1, cover))
    m.room = pyo.Constraint(
        m.I,
        m.R,
        rule=lambda m, i, r: sum(use[i, j, r] * m.x[j, i] for j in m.J) <= 25 + 15 * jobs // agents,
    )
    if total:
        m.total = pyo.Constraint(expr=sum(m.x.values()) >= jobs)
    return case(m, agents, [m.job, m.total] if total else [m.job])


def bin_packing(bins, items, forcing=False, ordered=False):
    m = new_model(B=bins, I=items)
    size = table(20, 70, m.I)
    m.x, m.used = pyo.Var(m.I, m.B, domain=pyo.Binary), pyo.Var(m.B, domain=pyo.Binary)
    m.item = pyo.Constraint(m.I, rule=lambda m, i: sum(m.x[i, :]) == 1)
    m.room = pyo.Constraint(
        m.B, rule=lambda m, b: sum(size[i] * m.x[i, b] for i in m.I) <= 100 * m.used[b]
    )
    if forcing:
        m.forcing = pyo.Constraint(m.I, m.B, rule=lambda m, i, b: m.x[i, b] <= m.used[b])
    if ordered:
        m.order = pyo.Constraint(range(1, bins), rule=lambda m, b: m.used[b] <= m.used[b - 1])
    return case(m, bins, [m.item, m.order] if ordered else [m.item])


def lot_sizing(items, periods, setup_times=True, overtime=False):
    m = new_model(I=items, T=periods)
    demand, setup_time = table(0, 90, m.I, m.T), table(5, 30, m.I)
    m.make = pyo.Var(m.T, m.I, domain=pyo.NonNegativeReals)
    m.stock = pyo.Var(m.T, m.I, domain=pyo.NonNegativeReals)
    m.setup = pyo.Var(m.T, m.I, domain=pyo.Binary)
    m.extra = pyo.Var(m.T, domain=pyo.NonNegativeReals)

    @m.Constraint(m.T, m.I)
    def balance(m, t, i):
        return (m.stock[t - 1, i] if t else 0) + m.make[t, i] == demand[i, t] + m.stock[t, i]

    @m.Constraint(m.T)
    def capacity(m, t):
        setups = sum(setup_times * setup_time[i] * m.setup[t, i] for i in m.I)
        return sum(m.make[t, :]) + setups <= 120 * items + (m.extra[t] if overtime else 0)

    m.forcing = pyo.Constraint(m.T, m.I, rule=lambda m, t, i: m.make[t, i] <= 500 * m.setup[t, i])
    return case(m, items, [m.capacity])


def location(sites, clients, capacity=True, forcing=True, total=False, medians=0, cover=False):
    m = new_model(I=sites, J=clients)
    demand, room = table(5, 35, m.J), table(40, 80, m.I)
    m.x = pyo.Var(m.I, m.J, domain=pyo.Binary if medians else pyo.UnitInterval)
    m.open = pyo.Var(m.I, domain=pyo.Binary)
    m.serve = pyo.Constraint(m.J, rule=lambda m, j: sensed(sum(m.x[:, j]), 1, cover))
    coupling = [m.serve]
    if capacity:
        m.room = pyo.Constraint(
            m.I, rule=lambda m, i: sum(demand[j] * m.x[i, j] for j in m.J) <= room[i] * m.open[i]
        )
    if forcing:
        m.forcing = pyo.Constraint(m.I, m.J, rule=lambda m, i, j: m.x[i, j] <= m.open[i])
    if total:
        m.total = pyo.Constraint(expr=sum(room[i] * m.open[i] for i in m.I) >= sum(demand.values()))
        coupling.append(m.total)
    if medians:
        m.count = pyo.Constraint(expr=sum(m.open.values()) == medians)
        coupling.append(m.count)
    return case(m, sites, coupling)


def _network(nodes, commodities):
    m = new_model(N=nodes, K=commodities)
    random = np.random.default_rng(0)
    arcs = {(v, (v + step) % nodes) for v in m.N for step in (1, -1, *random.integers(1, nodes, 2))}
    m.A = pyo.Set(initialize=sorted((int(v), int(w)) for v, w in arcs))
    m.flow = pyo.Var(m.A, m.K, domain=pyo.NonNegativeReals)

    @m.Constraint(m.N, m.K)
    def balance(m, v, k):
        supply = 7 * ((v == k % nodes) - (v == (k + 2) % nodes))
        return sum(m.flow[v, :, k]) - sum(m.flow[:, v, k]) == supply

    return m


def multicommodity(nodes, commodities, slacks=False):
    m = _network(nodes, commodities)
    m.slack = pyo.Var(m.A, domain=pyo.NonNegativeReals)

    @m.Constraint(m.A)
    def capacity(m, v, w):
        load = sum(m.flow[v, w, :])
        return load + m.slack[v, w] == 20 if slacks else load <= 20

    return case(m, commodities, [m.capacity])


def network_design(nodes, commodities):
    m = _network(nodes, commodities)
    m.open = pyo.Var(m.A, domain=pyo.Binary)
    m.capacity = pyo.Constraint(m.A, rule=lambda m, v, w: sum(m.flow[v, w, :]) <= 20 * m.open[v, w])
    m.forcing = pyo.Constraint(
        m.A, m.K, rule=lambda m, v, w, k: m.flow[v, w, k] <= 7 * m.open[v, w]
    )
    return case(m, len(m.A), [m.balance])


def transport(sources, sinks, products):
    m = new_model(I=sources, J=sinks, K=products)
    m.x = pyo.Var(m.I, m.J, m.K, domain=pyo.NonNegativeReals)
    m.supply = pyo.Constraint(m.I, m.K, rule=lambda m, i, k: sum(m.x[i, :, k]) <= 10 * sinks)
    m.demand = pyo.Constraint(m.J, m.K, rule=lambda m, j, k: sum(m.x[:, j, k]) >= 10)
    m.lane = pyo.Constraint(m.I, m.J, rule=lambda m, i, j: sum(m.x[i, j, :]) <= 6 * products)
    return case(m, products, [m.lane])


def commitment(units, periods):
    m = new_model(G=units, T=periods)
    most, up_time = table(80, 200, m.G), table(2, 9, m.G)

    @m.Block(m.G)
    def unit(b, g):
        b.on, b.start, b.stop = (pyo.Var(m.T, domain=pyo.Binary) for _ in range(3))
        b.power, b.spare = (pyo.Var(m.T, domain=pyo.NonNegativeReals) for _ in range(2))
        b.rules = pyo.ConstraintList()
        for t in m.T:
            recent = range(max(0, t - up_time[g] + 1), t + 1)
            b.rules.add(b.on[t] - (b.on[t - 1] if t else 0) == b.start[t] - b.stop[t])
            b.rules.add(sum(b.start[s] for s in recent) <= b.on[t])
            b.rules.add(sum(b.stop[s] for s in recent) <= 1 - b.on[t])
            b.rules.add(b.power[t] + b.spare[t] <= most[g] * b.on[t])
            b.rules.add(b.power[t] >= 20 * b.on[t])
            if t:
                b.rules.add(pyo.inequality(-60, b.power[t] - b.power[t - 1], 60))

    m.demand = pyo.Constraint(m.T, rule=lambda m, t: sum(m.unit[:].power[t]) == 50 * units)
    m.reserve = pyo.Constraint(m.T, rule=lambda m, t: sum(m.unit[:].spare[t]) >= 5 * units)
    return case(m, units, [m.demand, m.reserve])


def _add_recourse(b, place, clients, seed):
    demand, present = table(1, 25, range(clients), place), table(0, 2, range(clients), seed=seed)
    b.y = pyo.Var(range(clients), list(place), domain=pyo.Binary)
    b.over = pyo.Var(list(place), domain=pyo.NonNegativeReals)
    b.serve = pyo.Constraint(range(clients), rule=lambda b, i: sum(b.y[i, :]) == present[i])

    @b.Constraint(list(place))
    def room(b, j):
        return sum(demand[i, j] * b.y[i, j] for i in range(clients)) - b.over[j] <= 60 * place[j]


def servers(sites, clients, scenarios, budget=False):
    m = new_model(J=sites, S=scenarios)
    m.place = pyo.Var(m.J, domain=pyo.Binary)
    m.limit = pyo.Constraint(expr=sum(m.place.values()) <= sites - 1)
    m.scenario = pyo.Block(m.S, rule=lambda b, s: _add_recourse(b, m.place, clients, s))
    if budget:
        m.budget = pyo.Constraint(m.J, rule=lambda m, j: sum(m.scenario[:].over[j]) <= 50)
    return case(m, scenarios, [m.budget] if budget else [], [m.place])


def split_servers(sites, clients, scenarios, tie):
    """Each scenario has its own first stage, tied to the first, the previous or a common one."""
    m = new_model(J=sites, S=scenarios)
    m.common = pyo.Var(m.J, domain=pyo.Binary)
    for s in m.S:
        b = pyo.Block()
        m.add_component(f"Scenario{s}", b)
        b.place = pyo.Var(m.J, domain=pyo.Binary)
        b.limit = pyo.Constraint(expr=sum(b.place.values()) <= sites - 1)
        _add_recourse(b, b.place, clients, s)
    place = [m.component(f"Scenario{s}").place for s in m.S]

    @m.Constraint(m.S, m.J)
    def same(m, s, j):
        if tie == "common":
            return place[s][j] == m.common[j]
        if tie == "mean":
            return scenarios * place[s][j] == sum(other[j] for other in place)
        if s == 0:
            return pyo.Constraint.Skip
        return place[s][j] == place[0 if tie == "first" else s - 1][j]

    return case(m, scenarios, [m.same])


def acquisition(resources, tasks, periods, scenarios):
    """Each scenario falls into its periods, and `order` occurs in the first stage only."""
    m = new_model(I=resources, J=tasks, T=periods, S=scenarios)
    need = table(2, 30, m.J, m.T, m.S)
    m.buy = pyo.Var(m.I, m.T, domain=pyo.NonNegativeReals)
    m.order = pyo.Var(m.I, m.T, domain=pyo.Binary)
    m.y = pyo.Var(m.I, m.J, m.T, m.S, domain=pyo.Binary)
    m.miss = pyo.Var(m.J, m.T, m.S, domain=pyo.Binary)
    m.ordered = pyo.Constraint(m.I, m.T, rule=lambda m, i, t: m.buy[i, t] <= 20 * m.order[i, t])
    m.task = pyo.Constraint(
        m.J, m.T, m.S, rule=lambda m, j, t, s: sum(m.y[:, j, t, s]) + m.miss[j, t, s] == 1
    )

    @m.Constraint(m.I, m.T, m.S)
    def room(m, i, t, s):
        bought = sum(m.buy[i, earlier] for earlier in range(t + 1))
        return sum(need[j, t, s] * m.y[i, j, t, s] for j in m.J) <= bought

    return case(m, scenarios, [], [m.buy, m.order])


def multistage(branches, stages, items):
    """Lot sizing on a scenario tree, written scenario by scenario."""
    m = new_model(S=branches ** (stages - 1), T=stages, I=items)
    m.make = pyo.Var(m.S, m.T, m.I, domain=pyo.NonNegativeReals)
    m.stock = pyo.Var(m.S, m.T, m.I, domain=pyo.NonNegativeReals)
    m.setup = pyo.Var(m.S, m.T, m.I, domain=pyo.Binary)
    m.rules, m.same = pyo.ConstraintList(), pyo.ConstraintList()
    for s, t in product(m.S, m.T):
        first = s - s % branches ** (stages - 1 - t)
        m.rules.add(sum(m.make[s, t, :]) <= 40 * items)
        for i in m.I:
            before = m.stock[s, t - 1, i] if t else 0
            m.rules.add(before + m.make[s, t, i] - m.stock[s, t, i] == 10 + (first + i) % 17)
            m.rules.add(m.make[s, t, i] <= 90 * m.setup[s, t, i])
            if s != first:
                m.same.add(m.make[s, t, i] == m.make[first, t, i])
    return case(m, len(m.S), [m.same])


def scenario_tree(branches, stages, items):
    """Lot sizing on a scenario tree, written node by node."""
    m = new_model(N=sum(branches**t for t in range(stages)), I=items)
    m.make = pyo.Var(m.N, m.I, domain=pyo.NonNegativeReals)
    m.stock = pyo.Var(m.N, m.I, domain=pyo.NonNegativeReals)
    m.setup = pyo.Var(m.N, m.I, domain=pyo.Binary)
    m.capacity = pyo.Constraint(m.N, rule=lambda m, n: sum(m.make[n, :]) <= 40 * items)
    m.forcing = pyo.Constraint(m.N, m.I, rule=lambda m, n, i: m.make[n, i] <= 90 * m.setup[n, i])

    @m.Constraint(m.N, m.I)
    def balance(m, n, i):
        before = m.stock[(n - 1) // branches, i] if n else 0
        return before + m.make[n, i] - m.stock[n, i] == 10 + (n + i) % 17

    return case(m, items, [m.capacity])


def uncertain_commitment(units, periods, scenarios):
    """`start` occurs in the first stage only."""
    m = new_model(G=units, T=periods, S=scenarios)
    m.on, m.start = pyo.Var(m.G, m.T, domain=pyo.Binary), pyo.Var(m.G, m.T, domain=pyo.Binary)
    m.power = pyo.Var(m.G, m.T, m.S, domain=pyo.NonNegativeReals)
    m.rules = pyo.ConstraintList()
    for g, t in product(m.G, m.T):
        m.rules.add(m.on[g, t] - (m.on[g, t - 1] if t else 0) <= m.start[g, t])
        m.rules.add(sum(m.start[g, u] for u in range(max(0, t - 2), t + 1)) <= m.on[g, t])
        for s in m.S:
            m.rules.add(m.power[g, t, s] <= (90 + g) * m.on[g, t])
            m.rules.add(m.power[g, t, s] >= 20 * m.on[g, t])
            if t:
                m.rules.add(m.power[g, t, s] - m.power[g, t - 1, s] <= 50)
    m.demand = pyo.Constraint(m.T, m.S, rule=lambda m, t, s: sum(m.power[:, t, s]) == 100 + s)
    return case(m, units, [m.demand])


def shared_capacity(plants, periods, budget=False):
    """All plants get the same size, and perhaps draw on one budget."""
    m = new_model(K=plants, T=periods)
    m.volume = pyo.Var(domain=pyo.NonNegativeReals)
    m.make, m.stock = (pyo.Var(m.K, m.T, domain=pyo.NonNegativeReals) for _ in range(2))
    m.setup = pyo.Var(m.K, m.T, domain=pyo.Binary)
    m.rules = pyo.ConstraintList()
    for k, t in product(m.K, m.T):
        m.rules.add((m.stock[k, t - 1] if t else 0) + m.make[k, t] == m.stock[k, t] + 5 + k + t)
        m.rules.add(m.make[k, t] <= 200 * m.setup[k, t])
        m.rules.add(m.make[k, t] + m.stock[k, t] <= m.volume)
    if budget:
        m.budget = pyo.Constraint(m.T, rule=lambda m, t: sum(m.setup[:, t]) <= plants // 2)
    return case(m, plants, [m.budget] if budget else [], [m.volume])


def medians(points):
    """A point is a median if it is assigned to itself."""
    m = new_model(N=points)
    m.x = pyo.Var(m.N, m.N, domain=pyo.Binary)
    m.serve = pyo.Constraint(m.N, rule=lambda m, i: sum(m.x[i, :]) == 1)
    m.count = pyo.Constraint(expr=sum(m.x[j, j] for j in m.N) == 3)
    pairs = [(i, j) for i, j in product(m.N, m.N) if i != j]
    m.forcing = pyo.Constraint(pairs, rule=lambda m, i, j: m.x[i, j] <= m.x[j, j])
    return case(m, points, [m.serve, m.count])


def cutting_stock(rolls, widths):
    m = new_model(R=rolls, W=widths)
    width = table(10, 45, m.W)
    m.cut = pyo.Var(m.R, m.W, domain=pyo.NonNegativeIntegers)
    m.used = pyo.Var(m.R, domain=pyo.Binary)
    m.demand = pyo.Constraint(m.W, rule=lambda m, w: sum(m.cut[:, w]) >= 4 + w)
    m.least = pyo.Constraint(expr=sum(m.used.values()) >= 3)
    m.roll = pyo.Constraint(
        m.R, rule=lambda m, r: sum(width[w] * m.cut[r, w] for w in m.W) <= 100 * m.used[r]
    )
    return case(m, rolls, [m.demand, m.least])


def makespan(machines, jobs):
    """The makespan is in relaxed rows only, so it needs no copies."""
    m = new_model(I=machines, J=jobs)
    time = table(3, 40, m.I, m.J)
    m.x, m.end = pyo.Var(m.I, m.J, domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeReals)
    m.job = pyo.Constraint(m.J, rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.busy = pyo.Constraint(
        m.I, rule=lambda m, i: sum(time[i, j] * m.x[i, j] for j in m.J) <= m.end
    )
    return case(m, jobs, [m.busy])


def independent(parts, size):
    m = new_model(K=parts, R=size, J=2 * size)
    weight = table(1, 20, m.K, m.R, m.J)
    m.x = pyo.Var(m.K, m.J, domain=pyo.Binary)
    m.rows = pyo.Constraint(
        m.K, m.R, rule=lambda m, k, r: sum(weight[k, r, j] * m.x[k, j] for j in m.J) >= 8 * size
    )
    return case(m, parts)


def unstructured(rows, columns, per_row, cover=False, seed=0):
    m = new_model(R=rows, J=columns)
    random = np.random.default_rng(seed)
    m.x = pyo.Var(m.J, domain=pyo.Binary)

    @m.Constraint(m.R)
    def rows(m, r):
        chosen = random.choice(columns, random.integers(*per_row), replace=False).tolist()
        return sum((1 if cover else int(random.integers(1, 9))) * m.x[j] for j in chosen) >= 1

    return case(m, 0)
