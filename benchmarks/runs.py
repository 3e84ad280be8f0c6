"""One timed solve in a process of its own, so that memory and failures do not carry over."""

import hashlib
import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from statistics import geometric_mean

ROOT = Path(__file__).resolve().parents[1]
THREADS = 2


def run(name, solver, *, python=sys.executable, root=ROOT, rehearse=False, **options):
    """Time the whole `solve` call on a built model. `solver` is "bundle" or "highs".

    `name` is an instance, or a script with its arguments. A rehearsal loads all of its kernels.
    """
    command = [python, "-m", "benchmarks.runs", json.dumps([name, solver, rehearse, options])]
    reply = subprocess.run(command, cwd=root, check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(reply.stdout.splitlines()[-1])


def first_within(history, reference, tolerance):
    """The first record [seconds, calls, bound] of a minimisation that is this close, or None."""
    return next((r for r in history if r[2] >= reference - tolerance * abs(reference)), None)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def publish(title, text):
    print(f"## {title}\n\n{text}", flush=True)


def mean_of(ratios):
    return f"\nThe geometric mean of the ratios is {geometric_mean(ratios):.3g}.\n"


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _solve(name, solver, rehearse, options):
    import pyomo.environ as pyo

    from benchmarks.instances import from_script, largest_violation, load
    from examples import generalized_assignment as small

    opt = pyo.SolverFactory(solver)
    opt.solve(
        small.build(small.generate(2, 5)), options={"threads": options.get("threads", THREADS)}
    )
    model = from_script(name) if ".py" in name else load(name)
    if rehearse:
        pyo.SolverFactory(solver).solve(model, options=options, load_solutions=False)
    before, started = peak_megabytes(), time.perf_counter()
    results = pyo.SolverFactory(solver).solve(
        model, options={"threads": THREADS, **options}, load_solutions=False
    )
    found = {"seconds": time.perf_counter() - started, "megabytes": peak_megabytes() - before}
    goal = next(model.component_data_objects(pyo.Objective, active=True))
    bound = results.problem.lower_bound if goal.is_minimizing() else results.problem.upper_bound
    found |= {
        "status": str(results.solver.termination_condition),
        "bound": bound,
        "value": None,
        "digest": None,
    }
    if len(results.solution) and options.get("target") != "bound":
        model.solutions.load_from(results)
        values = [x.value for x in model.component_data_objects(pyo.Var)]
        found["digest"] = hashlib.sha256(repr(values).encode()).hexdigest()
        found["violation"] = largest_violation(model)
        found["value"] = pyo.value(goal) if found["violation"] <= 1e-5 else None
    if solver == "bundle":
        bundle = results.bundle
        found["history"] = [record[:3] for record in bundle.history]
        found["sources"] = bundle.bound_source, bundle.solution_source
        found["timings"] = bundle.timings
    return found


if __name__ == "__main__":
    print(json.dumps(_solve(*json.loads(sys.argv[1]))))
