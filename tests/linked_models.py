"""Random models whose blocks share a few variables, with what frameworks add, in random units.

`python tests/linked_models.py FIRST LAST` lists the seeds on which Benders decomposition is wrong.
"""

import sys
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_bundle import decompose
from pyomo_bundle.structure.problem import Problem

INF = np.inf


def generate(seed, whole=None):
    """Arrays, and each column's block or -1. Most are feasible, but few for every first stage."""
    random = np.random.default_rng(seed)
    columns, rows, links = [], [], int(random.integers(1, 6))
    whole = random.random() < 0.3 if whole is None else whole

    def column(block, integer=False):
        value = float(random.integers(0, 6))
        lower, upper = [(0, INF), (0, INF), (0, 8), (-3, 9), (-INF, INF), (value, value)][
            random.choice(6, p=[0.3, 0.3, 0.2, 0.14, 0.04, 0.02])
        ]
        cost = random.integers(0 if upper == INF else -4, 9) * (lower > -INF) - (
            random.random() < 0.01
        )
        columns.append((cost, lower, upper, integer, block, value))
        return len(columns) - 1

    def row(members, kind=None):
        terms = {j: float(random.choice([-2, -1, -0.5, 0.3, 1, 1, 3])) for j in members}
        activity = sum(a * columns[j][5] for j, a in terms.items()) + 40 * (random.random() < 0.004)
        below, above = [(0, 0), (INF, 1), (0, INF), (2, 3)][kind or random.integers(4)]
        rows.append((terms, activity - below, activity + above))

    def some(pool, most):
        return random.choice(pool, min(len(pool), random.integers(1, most + 1)), False).tolist()

    first = [column(-1, whole and (j == 0 or random.random() < 0.5)) for j in range(links)]
    for _ in range(random.integers(3)):
        row(some(first, 3))
    blocks = []
    for block in range(random.integers(2, 9)):
        own = [column(block) for _ in range(random.integers(2, 9))]
        for _ in range(random.integers(1, 7)):
            row(some(own, 4) + some(first, 2) * (random.random() < 0.7))
        if blocks and random.random() < 0.2:
            row(some(own, 3) + some(blocks[-1], 1))
        blocks.append(own)
    for _ in range(random.choice([0, 0, 1, 2])):
        row([j for own in blocks for j in some(own, 2)] + some(first, 1))

    cost, lower, upper, integer, block, _ = np.array(columns, float).T
    matrix = np.zeros((len(rows), len(columns)))
    for i, (terms, _, _) in enumerate(rows):
        matrix[i, list(terms)] = list(terms.values())
    sides = np.array([limits for _, *limits in rows]).T.copy()
    problem = Problem(cost, 0.0, sparse.csr_array(matrix), *sides, lower, upper, integer > 0)
    return problem, block.astype(int)


def reference(problem):
    """The status and the optimum, by SciPy's HiGHS on the whole model in its plain units."""
    rows = LinearConstraint(problem.matrix, *problem.row_bounds) if problem.num_rows else None
    given = {"constraints": rows, "bounds": Bounds(*problem.bounds), "integrality": problem.integer}
    found = milp(problem.cost, options={"mip_rel_gap": 0, "presolve": False}, **given)
    if found.status == 0:
        return "optimal", found.fun + problem.offset
    return "unbounded" if milp(0 * problem.cost, **given).status == 0 else "infeasible", None


def in_pyomo(problem, block, seed):
    random = np.random.default_rng([seed, 1])
    spread = random.choice([0, 0, 2, 4])
    units = np.where(problem.integer, 1, 10 ** random.uniform(-spread, spread, len(block))).tolist()
    money = float(random.choice([1, -1]) * 10.0 ** random.integers(-4, 5))
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(len(block))), pyo.ConstraintList()

    def finite(number):
        return float(number) if abs(number) < INF else None

    def total(factors):
        return sum(float(a * units[j]) * m.x[j] for j, a in enumerate(factors) if a)

    for j, x in m.x.items():
        x.domain = pyo.Integers if problem.integer[j] else pyo.Reals
        x.bounds = finite(problem.lower[j] / units[j]), finite(problem.upper[j] / units[j])
    for terms, low, high in zip(problem.matrix.toarray(), *problem.row_bounds, strict=True):
        factor = 10 ** random.uniform(-spread, spread)
        m.rows.add((finite(factor * low), total(factor * terms), finite(factor * high)))
    m.cost = pyo.Objective(expr=total(money * problem.cost), sense=1 if money > 0 else -1)
    groups = [[m.x[j] for j in np.flatnonzero(block == k)] for k in range(block.max() + 1)]
    decompose(m, blocks=groups, linking=[m.x[j] for j in np.flatnonzero(block < 0)])
    if not problem.integer.any():
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return SimpleNamespace(model=m, money=money)


def check(seed, **options):
    """Asserts the right answer, and returns the results."""
    problem, block = generate(seed)
    (status, optimum), case = reference(problem), in_pyomo(problem, block, seed)
    options = {"race": False, "linking_strategy": "benders", "time_limit": 60} | options
    results = pyo.SolverFactory("bundle").solve(case.model, load_solutions=False, **options)
    assert results.solver.termination_condition == status, results.solver.termination_message
    if status == "optimal":
        ends = np.sort([results.problem.lower_bound, results.problem.upper_bound]) / case.money
        slack = 1e-6 * (abs(optimum) + 1)
        gap = problem.integer.any() * max(1e-4 * abs(optimum), 1e-6 / abs(case.money))
        assert optimum - gap - slack <= ends.min() <= optimum + slack
        assert optimum - slack <= ends.max() <= optimum + gap + slack
        case.model.solutions.load_from(results)
        assert problem.integer.any() or len(case.model.dual)
    return results


def main(first, last):
    wrong, by_others = 0, []
    for seed in range(first, last + 1):
        try:
            results = check(seed, time_limit=10)
        except Exception as fault:
            wrong += 1
            print(seed, fault, flush=True)
            continue
        sources = {results.bundle.bound_source, results.bundle.solution_source}
        if results.solver.termination_condition == "optimal" and sources != {"benders"}:
            by_others.append(seed)
    print(f"{wrong} of {last + 1 - first} wrong; solved by other means: {by_others}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
