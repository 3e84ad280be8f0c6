"""Oracle calls of a second solve on the same solver object, after a change of 1%.

python -m benchmarks.resolve
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from benchmarks.instances import load
from benchmarks.runs import THREADS, mean_of, publish, table

INSTANCES = "d10200", "d20400", "e20400", "G57", "T200x100_3_1", "c33", "planar100"


def perturb(model, part, share, seed=0):
    """Multiply each cost, or each inequality's right-hand side, by a random factor in 1 ± share."""
    random = np.random.default_rng(seed)

    def changed(number):
        return None if number is None else number * (1 + random.uniform(-share, share))

    if part == "costs":
        goal = next(model.component_data_objects(pyo.Objective, active=True))
        terms = generate_standard_repn(goal.expr)
        pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        goal.expr = terms.constant + sum(changed(cost) * x for cost, x in pairs)
    else:
        for row in model.component_data_objects(pyo.Constraint, active=True):
            if row.lb is None or row.ub is None:
                row.set_value((changed(row.lb), row.body, changed(row.ub)))


def main():
    rows, ratios, options = [], [], {"target": "bound", "threads": THREADS}
    for name in INSTANCES:
        model, opt, row = load(name), pyo.SolverFactory("bundle"), [name]
        opt.solve(model, **options)
        for part in "costs", "sides":
            perturb(model, part, 0.01)
            again = opt.solve(model, **options).bundle
            fresh = pyo.SolverFactory("bundle").solve(model, **options).bundle
            assert abs(again.lagrangian_bound / fresh.lagrangian_bound - 1) < 1e-5
            ratios.append(again.oracle_calls / fresh.oracle_calls)
            row += [fresh.oracle_calls, again.oracle_calls, f"{ratios[-1]:.2f}"]
        rows.append(row)
    header = [
        "instance",
        "costs: fresh",
        "again",
        "ratio",
        "right-hand sides: fresh",
        "again",
        "ratio",
    ]
    publish("resolve", table(header, rows) + mean_of(ratios))


if __name__ == "__main__":
    main()
