"""One solve in a process of its own, so that memory and failures do not carry over."""

import json
import resource
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean

ROOT = Path(__file__).resolve().parents[1]
THREADS = 2


def run(name, solver, **options):
    """The bound and the checked value of an instance. `solver` is "bundle" or "highs"."""
    command = [sys.executable, "-m", "benchmarks.runs", json.dumps([name, solver, options])]
    reply = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(reply.stdout.splitlines()[-1])


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def publish(title, text):
    print(f"## {title}\n\n{text}", flush=True)


def mean_of(ratios):
    return f"\nThe geometric mean of the ratios is {geometric_mean(ratios):.3g}.\n"


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _solve(name, solver, options):
    import pyomo.environ as pyo

    from benchmarks.instances import largest_violation, load

    model, options = load(name), {"threads": THREADS, **options}
    results = pyo.SolverFactory(solver).solve(model, options=options, load_solutions=False)
    goal = next(model.component_data_objects(pyo.Objective, active=True))
    bound = results.problem.lower_bound if goal.is_minimizing() else results.problem.upper_bound
    found = {"bound": bound, "value": None}
    if len(results.solution):
        model.solutions.load_from(results)
        found["value"] = pyo.value(goal) if largest_violation(model) <= 1e-5 else None
    if solver == "bundle":
        found["sources"] = results.bundle.bound_source, results.bundle.solution_source
    return found


if __name__ == "__main__":
    print(json.dumps(_solve(*json.loads(sys.argv[1]))))
