"""What Helmberg and Pichler's scaling is worth, with one small summodel and with submodels.

python -m benchmarks.method
"""

import math

import pyomo.environ as pyo

from benchmarks.instances import LAGRANGIAN, load
from benchmarks.runs import mean_of, publish, table

ASSIGNMENT = "d05100", "d10100", "d10200", "d20200", "d20400", "e10200", "e20400"
MAX_CALLS = 20_000


def effort(model, reference, tolerance, **options):
    """Seconds and calls to within the tolerance; infinite if a limit came first."""

    def close(record):
        return record.bound >= reference - tolerance * abs(reference)

    results = pyo.SolverFactory("bundle").solve(
        model, target="bound", start="zero", callback=close, **options
    )
    last = results.bundle.history[-1]
    return (last.seconds, last.oracle_calls) if close(last) else (math.inf, math.inf)


def converged(model):
    return pyo.SolverFactory("bundle").solve(model, target="bound").bundle.lagrangian_bound


def scaling(title, **options):
    rows, ratios = [], []
    for name in ASSIGNMENT:
        model = load(name)
        reference = LAGRANGIAN.get(name) or converged(model)
        calls = [
            effort(model, reference, 1e-4, scaling=kind, max_iterations=MAX_CALLS, **options)[1]
            for kind in ("none", "diagonal")
        ]
        ratios.append(calls[0] / calls[1])
        rows.append([name, *calls, f"{ratios[-1]:.2f}"])
    header = "instance", "calls without scaling", "with", "ratio"
    publish(title, table(header, rows) + mean_of(ratios))


if __name__ == "__main__":
    scaling("one summodel of two cuts", max_submodels=0, bundle_size=2)
    scaling("a submodel for each block")
