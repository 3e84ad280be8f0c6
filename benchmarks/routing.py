"""Solomon's classes C1, R1 and RC1 in the three-index form, for 60 s each.

python -m benchmarks.routing CUSTOMERS
"""

import sys
import time

import pyomo.environ as pyo

from benchmarks.instances import DATA, largest_violation
from examples import vehicle_routing

VEHICLES = {25: 10, 50: 14, 100: 22}  # a few more than any optimum takes


def main(customers):
    if not (paths := sorted(DATA.glob("solomon/*.txt"))):
        sys.exit(f"Skipped: put Solomon's files into {DATA / 'solomon'}.")
    for path in paths:
        model = vehicle_routing.build(vehicle_routing.read(path, customers), VEHICLES[customers])
        started = time.perf_counter()
        results = pyo.SolverFactory("bundle").solve(model, time_limit=60)
        seconds, bundle = time.perf_counter() - started, results.bundle
        assert largest_violation(model) <= 1e-5
        bound, length = results.problem.lower_bound, pyo.value(model.length)
        print(
            f"{path.stem:6} {results.solver.termination_condition!s:13} {seconds:5.1f} s",
            f"{bound:7.1f} {length:7.1f} {1 - bound / length:6.2%}",
            f"{bundle.bound_source}/{bundle.solution_source}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]))
