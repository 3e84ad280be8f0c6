"""Small block models in plain numbers, and the same ones in awkward units.

A disguise rescales each row, each continuous column and the objective, and adds a constant, big Ms,
and bounds and penalties that never bind. SciPy's HiGHS or SCIP solves the plain model.
`python tests/disguised_models.py FIRST LAST` lists the seeds on which the solver is wrong.
"""

import sys
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np
import pyomo.environ as pyo
import pyscipopt
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_bundle import decompose

INF = np.inf
PENALTY = 1e4


@dataclass
class FirstStageEvaluation:
    """A model under construction. A big M is `self.big(enough)`."""

    random: np.random.Generator
    big_m: float = 0.0
    columns: list = field(default_factory=list)  # cost, lower, upper, integer, square
    rows: list = field(default_factory=list)  # terms, lower, upper, coupling
    linking: list = field(default_factory=list)

    def var(self, cost=0.0, upper=INF, lower=0.0, integer=False, square=0.0):
        self.columns.append((cost, lower, upper, integer, square))
        return len(self.columns) - 1

    def row(self, terms, lower=-INF, upper=INF, coupling=False):
        self.rows.append((terms, lower, upper, coupling))

    def demand(self, terms, amount):
        self.row({**terms, self.var(PENALTY): 1}, amount, amount, coupling=True)

    def big(self, enough):
        return max(enough, self.big_m)

    def draw(self, low, high):
        return round(float(self.random.uniform(low, high)), 2)

    def arrays(self):
        matrix = np.zeros((len(self.rows), len(self.columns)))
        for i, (terms, *_) in enumerate(self.rows):
            matrix[i, list(terms)] = list(terms.values())
        sides = np.array([row[1:3] for row in self.rows], float).T
        return matrix, sides, np.array(self.columns, float).T


def storage(p):
    """Stores that leak, with a size to build, beside sun that is at times next to nothing."""
    hours, supply = range(8), [{} for _ in range(8)]
    for _ in range(2):
        size, kept = p.var(p.draw(5, 40)), p.draw(0.8, 0.99)
        level = [p.var() for _ in hours]
        for t in hours:
            fill, draw = p.var(upper=p.draw(50, 200)), p.var(0.1, p.draw(50, 200))
            p.row({level[t]: 1, level[t - 1]: -kept, fill: -0.9, draw: 1 / 0.92}, 0, 0)
            p.row({level[t]: 1, size: -1}, upper=0)
            supply[t] |= {draw: 1, fill: -1}
    for cost, fuel, shares in (60, 0, [1e-17, 1e-5, 0.3, 0.8, 0.9]), (150, 40, [0.9]):
        size = p.var(cost * p.draw(0.7, 1.3))
        for t in hours:
            make = p.var(fuel)
            p.row({make: 1, size: -p.random.choice(shares)}, upper=0)
            supply[t][make] = 1
    for t in hours:
        p.demand(supply[t], p.draw(100, 400))


def piecewise(p):
    """Costs with economies of scale, in the incremental form."""
    supply = [{} for _ in range(3)]
    for _ in range(4):
        pieces = [(p.var(p.draw(5, 60), width := p.draw(20, 90)), width) for _ in range(3)]
        for (first, width), (second, next_width) in pairwise(pieces):
            full = p.var(integer=True, upper=1)
            p.row({first: 1, full: -width}, lower=0)
            p.row({second: 1, full: -p.big(next_width)}, upper=0)
        sent = [p.var(p.draw(1, 15)) for _ in supply]
        p.row({**dict.fromkeys(sent, 1), **{piece: -1 for piece, _ in pieces}}, 0, 0)
        for terms, column in zip(supply, sent, strict=True):
            terms[column] = 1
    for terms in supply:
        p.demand(terms, p.draw(40, 170))


def disjunctions(p):
    """Jobs that pass two machines, as GDP's big-M transformation writes them."""
    hours = [[p.draw(0.5, 9) for _ in range(4)] for _ in range(2)]
    horizon = p.random.choice([80, INF])
    start = [[p.var(k * p.draw(1, 9), horizon) for _ in range(4)] for k in range(2)]
    for k in range(2):
        for i, j in combinations(range(4), 2):
            ways = [p.var(integer=True, upper=1) for _ in range(2)]
            p.row(dict.fromkeys(ways, 1), 1, 1)
            for way, (a, b) in zip(ways, ((i, j), (j, i)), strict=True):
                big = p.big(100)
                p.row({start[k][a]: 1, start[k][b]: -1, way: big}, upper=big - hours[k][a])
    for j in range(4):
        p.row({start[1][j]: 1, start[0][j]: -1}, lower=hours[0][j], coupling=True)


def general_integers(p):
    """Whole trucks on each route; at times too few of them."""
    supply = [{} for _ in range(4)]
    for _ in range(3):
        trucks = [p.var(p.draw(80, 300), p.random.choice([9, INF]), integer=True) for _ in supply]
        p.row({n: p.draw(0.5, 2) for n in trucks}, upper=p.draw(2, 12))
        for terms, n in zip(supply, trucks, strict=True):
            load = p.var(p.draw(1, 9))
            p.row({load: 1, n: -p.draw(15, 40)}, upper=0)
            terms[load] = 1
    for terms in supply:
        p.row(terms, lower=p.draw(30, 130), coupling=True)


def squares(p):
    """Quadratic fuel costs and ramps; at times with on/off decisions."""
    supply, switched = [{} for _ in range(3)], p.random.random() < 0.4
    for _ in range(3):
        most, square = p.draw(100, 300), p.draw(1, 9) / 100
        make = [p.var(p.draw(10, 40), square=square) for _ in supply]
        for before, after in pairwise(make):
            p.row({after: 1, before: -1}, -0.6 * most, 0.6 * most)
        for terms, column in zip(supply, make, strict=True):
            terms[column] = 1
            if switched:
                p.row({column: 1, p.var(p.draw(200, 900), 1, integer=True): -most}, upper=0)
    for terms in supply:
        p.demand(terms, p.draw(100, 280))


def recourse(p):
    """A first stage, and sales in each scenario; at times these have no limit."""
    p.linking = [p.var(p.draw(20, 60)) for _ in range(2)]
    endless = p.random.random() < 0.2
    for _ in range(4):
        sold = [p.var(-p.draw(10, 30), INF if endless else p.draw(50, 300)) for _ in range(2)]
        for size in p.linking:
            p.row({**{x: p.draw(0.2, 1) for x in sold}, size: -1}, upper=p.draw(0, 20))
        p.row({**dict.fromkeys(sold, 1), p.var(PENALTY): 1}, lower=p.draw(10, 90))


FAMILIES = storage, piecewise, disjunctions, general_integers, squares, recourse


def plan(seed, big_m=0.0):
    FAMILIES[seed % len(FAMILIES)](
        built := FirstStageEvaluation(np.random.default_rng(seed), big_m)
    )
    return built


def reference(seed):
    """The plain model's status, optimum and solution."""
    matrix, sides, (cost, lower, upper, integer, square) = plan(seed).arrays()
    if square.any():
        return _by_scip(matrix, sides, cost, lower, upper, integer, square)
    given = {"constraints": LinearConstraint(matrix, *sides), "bounds": Bounds(lower, upper)}
    found = milp(cost, integrality=integer, options={"mip_rel_gap": 0}, **given)
    if found.status == 0:
        return "optimal", found.fun, found.x
    feasible = milp(0 * cost, integrality=integer, **given).status == 0
    return "unbounded" if feasible else "infeasible", None, None


def _by_scip(matrix, sides, cost, lower, upper, integer, square):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/gap", 1e-7)
    scip.setParam("numerics/feastol", 1e-8)  # a penalty of 1e4 multiplies it
    x = [
        scip.addVar(vtype="CI"[int(whole)], lb=low, ub=min(high, 1e4))
        for low, high, whole in zip(lower, upper, integer, strict=True)
    ]
    for row, low, high in zip(matrix, *sides, strict=True):
        scip.addCons(max(low, -1e20) <= (row @ x <= min(high, 1e20)))
    fuel = [scip.addVar() for _ in np.flatnonzero(square)]
    for j, above in zip(np.flatnonzero(square), fuel, strict=True):
        scip.addCons(square[j] * x[j] * x[j] <= above)
    scip.setObjective(cost @ x + sum(fuel))
    scip.optimize()
    if not scip.getNSols():  # all of these models are feasible, but its presolve can miss that
        scip.freeTransform()
        scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        scip.optimize()
    return "optimal", scip.getObjVal(), np.array([scip.getVal(column) for column in x])


class Disguise:
    """`model` is the seed's model in other units, and `plain_value` translates its objective."""

    def __init__(self, seed, solution, annotated=True):
        random = np.random.default_rng([seed, 1])
        built = plan(seed, random.choice([0, 1e6, 1e9]))
        matrix, sides, (cost, lower, upper, integer, square) = built.arrays()
        if solution is not None:
            unpaid = (cost == PENALTY) & (solution < 1e-9)
            cost[unpaid] = random.choice([PENALTY, 1e7, 1e10])
            upper[np.isinf(upper)] = random.choice([INF, INF, 1e9, 1e12])
        self.units = np.where(integer, 1.0, self._factors(random, len(cost)))
        per_row = self._factors(random, len(matrix))
        per_row = np.minimum(per_row, 1e14 / np.abs(matrix * self.units).max(axis=1))
        self.money = random.choice([1, -1]) * 10.0 ** random.integers(-7, 4)
        self.money /= max(1.0, np.abs(self.money * cost * self.units).max() / 1e19)
        self.constant = random.choice([0, 0, 1e3, -1e7]) * self.money

        self.model = m = pyo.ConcreteModel()
        m.x, m.own, m.coupling = (
            pyo.Var(range(len(cost))),
            pyo.ConstraintList(),
            pyo.ConstraintList(),
        )
        for j, x in m.x.items():
            x.domain = pyo.Integers if integer[j] else pyo.Reals
            x.bounds = _finite(lower[j] / self.units[j]), _finite(upper[j] / self.units[j])
        for i, (terms, *_, coupling) in enumerate(built.rows):
            body = sum(float(per_row[i] * matrix[i, j] * self.units[j]) * m.x[j] for j in terms)
            low, high = (_finite(per_row[i] * side) for side in sides[:, i])
            (m.coupling if coupling else m.own).add((low, body, high))
        total = sum(float(self.money * cost[j] * self.units[j]) * x for j, x in m.x.items())
        for j in np.flatnonzero(square).tolist():
            total += float(self.money * square[j] * self.units[j] ** 2) * m.x[j] ** 2
        sense = pyo.minimize if self.money > 0 else pyo.maximize
        m.cost = pyo.Objective(expr=total + float(self.constant), sense=sense)
        if annotated and built.linking:
            decompose(m, linking=[m.x[j] for j in built.linking])
        elif annotated:
            decompose(m, coupling=[m.coupling])
        self.is_lp = not integer.any()
        self.plain_rows = matrix, sides

    @staticmethod
    def _factors(random, count):
        """One for all, or one for each."""
        spread = random.choice([0, 0, 2, 5])
        return 10.0 ** (random.integers(-3, 4) + random.uniform(-spread, spread, count))

    def plain_value(self, value):
        return (value - self.constant) / self.money

    def plain_violation(self):
        x = self.units * [x.value for x in self.model.x.values()]
        matrix, sides = self.plain_rows
        return max(np.max(sides[0] - matrix @ x), np.max(matrix @ x - sides[1]))


def _finite(number):
    return float(number) if abs(number) < INF else None


def fault(seed, target, expected=None, seconds=60, annotated=True, **options):
    """What is wrong with one solve, or None."""
    status, optimum, solution = expected or reference(seed)
    case = Disguise(seed, solution, annotated)
    model = case.model
    results = pyo.SolverFactory("bundle").solve(
        model, target=target, load_solutions=False, **{"time_limit": seconds, **options}
    )
    ended = str(results.solver.termination_condition)
    bound_only = target == "bound" and (status == "optimal" or not case.is_lp)
    if ended != ("other" if bound_only else status) and (ended != status or not bound_only):
        return f"{ended}, not {status}: {results.solver.termination_message}"
    if status != "optimal":
        return None
    bound, value = (results.problem.lower_bound, results.problem.upper_bound)[
        :: model.cost.sense.value
    ]
    bound, slack = case.plain_value(bound), 2e-6 * abs(optimum) + 1e-6
    if bound > optimum + slack:
        return f"the bound {bound} is above the optimum {optimum}"
    if target == "bound":
        short = case.is_lp and bound < optimum - 100 * slack
        return f"the dual ended at {bound}, short of {optimum}" if short else None
    gap = 1e-4 * abs(value / case.money) * (not case.is_lp)
    if not -slack <= case.plain_value(value) - optimum <= gap + slack:
        return f"{case.plain_value(value)} is called optimal, not {optimum}"
    model.solutions.load_from(results)
    if case.plain_violation() > 1e-4:
        return f"a row is missed by {case.plain_violation()}"
    return refixing_fault(model, value, np.random.default_rng(seed))


def refixing_fault(model, value, random):
    """Fix all variables, the integers or a random half at the loaded solution, and solve again."""
    kind = random.integers(3)
    for x in model.x.values():
        if [True, x.is_integer(), random.random() < 0.5][kind]:
            x.fix()
    again = pyo.SolverFactory("bundle").solve(model, load_solutions=False, time_limit=20)
    if again.solver.termination_condition != "optimal":
        return f"with variables fixed at its solution: {again.solver.termination_message}"
    found = (again.problem.lower_bound, again.problem.upper_bound)[:: model.cost.sense.value][1]
    if abs(found - value) > 2e-4 * abs(value) + 1e-9:
        return f"with variables fixed at its solution, {value} became {found}"
    return None


def main(first, last):
    wrong = slow = 0
    for seed in range(first, last + 1):
        expected = reference(seed)
        faults = {target: fault(seed, target, expected, 5) for target in ("optimal", "bound")}
        faults["drop-in"] = fault(seed, "optimal", expected, 5, annotated=False)
        # Running out of time is a loss, but no wrong answer.
        late = {target for target in faults if (faults[target] or "").startswith("maxTimeLimit")}
        slow += bool(late)
        if any(faults[target] for target in faults.keys() - late):
            wrong += 1
            print(seed, FAMILIES[seed % len(FAMILIES)].__name__, faults, flush=True)
    print(f"{wrong} of {last + 1 - first} wrong, {slow} out of time")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
