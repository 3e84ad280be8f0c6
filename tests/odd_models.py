"""Three families that the solver was not built for, each under options drawn by lot.

`python tests/odd_models.py FIRST LAST` lists the seeds on which the solver is wrong.
"""

import math
import sys
from itertools import combinations, pairwise
from random import Random

import numpy as np
import pyomo.environ as pyo

from pyomo_bundle import decompose


def by_highs(model):
    """The status and the optimum. The second run tells infeasible from unbounded."""
    solver, options = pyo.SolverFactory("highs"), {"mip_rel_gap": 0, "time_limit": 20}
    results = solver.solve(model, options=options, load_solutions=False)
    if pyo.check_optimal_termination(results):
        model.solutions.load_from(results)
        return "optimal", pyo.value(model.cost)
    model.cost.expr = 0 * model.cost.expr
    results = pyo.SolverFactory("highs").solve(model, options=options, load_solutions=False)
    return "unbounded" if pyo.check_optimal_termination(results) else "infeasible", None


def berths(seed, epoch, penalty):
    """Ships call at berths, at times counted from an epoch, or are turned away at a penalty."""
    r = Random(seed)
    ships, quays, tick = range(r.randint(2, 4)), range(r.randint(1, 2)), r.choice([1, 60])
    arrives = [epoch + tick * r.randint(0, 12) for _ in ships]
    takes, wait = [tick * r.randint(2, 9) for _ in ships], tick * r.randint(3, 25)
    m, big, by_bounds = pyo.ConcreteModel(), 60 * tick, r.random() < 0.5
    m.start = pyo.Var(ships, domain=r.choice([pyo.NonNegativeReals, pyo.Reals, pyo.Integers]))
    m.end, m.late = pyo.Var(ships), pyo.Var(ships, bounds=(0, None))
    m.at = pyo.Var(quays, ships, domain=pyo.Binary)
    m.first = pyo.Var(quays, list(combinations(ships, 2)), domain=pyo.Binary)
    m.rows, m.once = pyo.ConstraintList(), pyo.ConstraintList()
    for s in ships:
        if by_bounds:
            m.start[s].bounds = arrives[s], arrives[s] + wait
        else:
            m.rows.add((arrives[s], m.start[s], arrives[s] + wait))
        m.rows.add(m.end[s] == m.start[s] + takes[s])
        m.rows.add(m.late[s] >= m.end[s] - (arrives[s] + 8 * tick))
        m.once.add(sum(m.at[:, s]) <= 1)
    for (q, a, b), first in m.first.items():
        apart = big * (2 - m.at[q, a] - m.at[q, b])
        m.rows.add(m.end[a] <= m.start[b] + apart + big * (1 - first))
        m.rows.add(m.end[b] <= m.start[a] + apart + big * first)
    m.refused = pyo.Expression(expr=sum(1 - sum(m.at[:, s]) for s in ships))
    cost = sum(r.randint(1, 9) / 4 * x for x in (*m.at.values(), *m.late.values()))
    cost += sum(r.choice([0, 1, 2]) * (m.start[s] - arrives[s]) for s in ships)
    m.cost = pyo.Objective(expr=cost + penalty * m.refused)
    if r.random() < 0.5:
        decompose(m, coupling=[m.once], linking=[m.start, m.end, m.late])
    return m


def from_long_ago(seed):
    r = Random(-seed)
    epoch, penalty = r.choice([0, 1e6, 1.7e9, 1.7e12]), r.choice([1e5, 1e7, 1e9])
    _, optimum = by_highs(twin := berths(seed, 0, 1e5))
    refused = round(pyo.value(twin.refused))
    return berths(seed, epoch, penalty), "optimal", optimum + refused * (penalty - 1e5)


def markets(seed):
    """Contracts in whole lots, and then trades in each scenario. Some just break even."""
    r, m = Random(seed), pyo.ConcreteModel()
    goods, cases = range(r.randint(2, 3)), range(r.randint(2, 6))
    m.lots = pyo.Var(goods, domain=r.choice([pyo.Reals, pyo.Reals, pyo.Integers]))
    m.held, m.sold = pyo.Var(cases, goods), pyo.Var(cases, goods, bounds=(0, None))
    m.bought, m.swap = (pyo.Var(cases, goods, bounds=(0, None)) for _ in range(2))
    m.rows, m.quota, cost = pyo.ConstraintList(), pyo.ConstraintList(), 0
    m.rows.add(sum(m.lots.values()) <= r.choice([-1, 5, 9, 20, 20, 20]))
    for g in goods:
        m.rows.add(m.lots[g] >= r.choice([0, 0, 0, -3, 1]))
        cost += round(r.uniform(20, 90), 1) * m.lots[g]
    for s in cases:
        price, kept = round(r.uniform(10, 90), 1), r.choice([0.35, 0.55, 0.7, 0.9])
        for g in goods:
            m.rows.add(m.held[s, g] == r.choice([1, 2.5, 0.1]) * m.lots[g])
            m.rows.add(m.sold[s, g] == kept * m.bought[s, g])
            margin = r.choice([0] * 30 + [1] * 30 + [-1])
            cost += (round(price * kept, 6) + margin) * m.bought[s, g] - price * m.sold[s, g]
            supply = m.held[s, g] + m.swap[s, g] - 0.8 * m.swap[s, goods[g - 1]]
            m.rows.add(supply >= r.randint(0, 4))
            cost += r.randint(1, 30) * m.swap[s, g]
    if r.random() < 0.5:
        m.quota.add(sum(m.swap.values()) <= r.randint(0, 12 * len(cases)))
    m.cost = pyo.Objective(expr=cost + r.choice([0, 0, 1e7]))
    if r.random() < 0.7:
        decompose(m, linking=[m.lots], coupling=[m.quota])
    return m


def breaking_even(seed):
    return markets(seed), *by_highs(markets(seed))


SHAPES = [
    lambda x, c, of: abs(x - c),
    lambda x, c, of: -of.sqrt(x),
    lambda x, c, of: x**1.5 - c * x,
    lambda x, c, of: abs(0.3 * x - 0.1 * c) + 0.1 * x**2,
    lambda x, c, of: -of.log(x + 0.1 * c),
    lambda x, c, of: of.exp(-x / c),
]


def at_the_edge(seed):
    """A budget is shared out at convex costs. Rows, not bounds, hold some shares at zero."""
    r, m = Random(seed), pyo.ConcreteModel()
    size, is_integral = r.randint(3, 7), r.random() < 0.4
    terms = [(r.choice(SHAPES), r.randint(1, 40) / 10, r.randint(1, 5)) for _ in range(size)]
    m.x = pyo.Var(
        range(size), domain=pyo.NonNegativeIntegers if is_integral else pyo.NonNegativeReals
    )
    m.spare, m.rows = pyo.Var(range(size), bounds=(0, None)), pyo.ConstraintList()
    room = [r.choice([0, 3, 6, 6]) for _ in range(size)]
    for j, most in enumerate(room):
        m.rows.add(m.x[j] + m.spare[j] == most)
    total = r.choice([0, sum(room), r.randint(0, sum(room)), r.randint(0, sum(room))])
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == total)
    m.cost = pyo.Objective(expr=sum(w * f(m.x[j], c, pyo) for j, (f, c, w) in enumerate(terms)))
    if r.random() < 0.5:
        decompose(m, coupling=[m.budget])
    # Convex costs take the cheapest steps first. Kinks lie on the grid, or within 1e-5 of it.
    steps = 1 if is_integral else 60_000
    grids = (np.arange(most * steps + 1) / steps for most in room)
    values = [w * f(grid, c, np) for grid, (f, c, w) in zip(grids, terms, strict=True)]
    rises = np.sort(np.concatenate([np.diff(each) for each in values]))
    return m, "optimal", sum(each[0] for each in values) + rises[: total * steps].sum()


FAMILIES = from_long_ago, breaking_even, at_the_edge


def options_for(seed):
    r = Random(f"options {seed}")
    choices = {
        "target": ["optimal", "optimal", "feasible", "bound"],
        "race": [True, False],
        "deterministic": [False, False, True],
        "linking_strategy": ["auto", "auto", "benders", "copies"],
        "threads": [1, 2],
    }
    return {name: r.choice(values) for name, values in choices.items() if r.random() < 0.6}


def check(family, seed, time_limit=5):
    """Asserts the right answer, and returns the termination condition."""
    (model, status, optimum), options, seen = family(seed), options_for(seed), []
    options |= {"callback": seen.append} if seed % 2 else {}
    solver = pyo.SolverFactory("bundle")
    results = solver.solve(model, load_solutions=False, time_limit=time_limit, **options)
    ending, message = str(results.solver.termination_condition), results.solver.termination_message
    target, bound = options.get("target", "optimal"), results.problem.lower_bound
    allowed = {"optimal": [], "feasible": ["feasible"], "bound": ["other"]}[target]
    # A poor decomposition may take long over a MIP's proof, where HiGHS is not to help.
    is_alone = target != "optimal" or not options.get("race", True)
    allowed += ["maxTimeLimit"] * (family is from_long_ago and is_alone)
    is_mip = any(x.is_integer() for x in model.component_data_objects(pyo.Var))
    may_stop = status == "optimal" or (status == "infeasible" and is_mip and target == "bound")
    assert ending in [status, *allowed * may_stop], (ending, status, options, message)
    assert "internal error" not in message, message
    if optimum is None:
        return ending
    slack = 2e-6 * (abs(optimum) + 10)
    assert bound <= optimum + slack, (bound, optimum, options)
    for records in seen, results.bundle.history:
        assert all(a.oracle_calls <= b.oracle_calls for a, b in pairwise(records)), options
        assert all(a.bound <= b.bound + slack for a, b in pairwise(records)), options
        assert max((each.bound for each in records), default=-math.inf) <= bound + slack, options
    if len(results.solution):
        model.solutions.load_from(results)
        rows = model.component_data_objects(pyo.Constraint)
        assert min(row.slack() for row in rows) > -1e-3, options
        value = results.problem.upper_bound
        assert value >= optimum - slack - 1e-3, (value, optimum, options)
        assert abs(pyo.value(model.cost) - value) <= slack + 1e-2, (value, options)
        if ending == "optimal":
            assert value <= optimum + 1e-4 * is_mip * abs(optimum) + slack, (
                value,
                optimum,
                options,
            )
    return ending


def main(first, last):
    wrong = 0
    for seed in range(first, last + 1):
        for family in FAMILIES:
            try:
                check(family, seed)
            except Exception as fault:
                wrong += 1
                print(family.__name__, seed, repr(fault)[:400], flush=True)
    print(f"{wrong} wrong in {last + 1 - first} seeds of each family")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
