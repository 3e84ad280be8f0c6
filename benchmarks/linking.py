"""Investment and stochastic models, with race=False, beside HiGHS's three LP algorithms.

python -m benchmarks.linking [stochastic] [hourly] [scenarios] [calls]
python -m benchmarks.linking scripts "SCRIPT.py bundle ARGUMENTS" ...

`scripts` takes the model that each script gives to SolverFactory("bundle"), as a framework does.
"""

import json
import shlex
import subprocess
import sys
import time
from pathlib import Path
from statistics import geometric_mean

import highspy
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks import two_stage
from benchmarks.data import DATA
from benchmarks.instances import from_script
from benchmarks.runs import ROOT, THREADS, peak_megabytes, publish, table
from examples import capacity_expansion
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.plugin.reading.compile import compile_model

STOCHASTIC = "stormg2-1000", "20term-500", "20term-2000", "4node-1024", "4node-4096", "rand0-2000"
OUR_LIMIT = 120


def load(name):
    family, _, size = name.partition("-")
    with PauseGC():
        if family in ("expansion", "units"):
            data = capacity_expansion.generate(hours=int(size), seed=7)
            return capacity_expansion.build(data, whole_units=family == "units")
        if family not in ("20term", "stormg2", "4node", "rand0", "sampled"):
            return from_script(name)
        files = {"20term": ("20", "20"), "sampled": ("4node", "4node-4096")}.get(family)
        files, samples = (files, int(size)) if files else ((family, name), None)
        paths = DATA / f"splib/{files[0]}.cor.gz", DATA / f"splib/{files[1]}.sto.gz"
        return two_stage.build(two_stage.read(*paths, samples))


def ours(model, **options):
    """The whole `solve` call, and the seconds to a proven gap of 1e-3."""
    before, started = peak_megabytes(), time.perf_counter()
    results = pyo.SolverFactory("bundle").solve(
        model, race=False, threads=THREADS, time_limit=OUR_LIMIT, **options
    )
    seconds, bundle = time.perf_counter() - started, results.bundle
    close = (
        r for r in bundle.history if r.incumbent and r.incumbent - r.bound <= 1e-3 * r.incumbent
    )
    return {
        "seconds": seconds,
        "solved": pyo.check_optimal_termination(results) and "highs" not in bundle.timings,
        "value": results.problem.upper_bound,
        "rough": next((record.seconds for record in close), None),
        "calls": bundle.oracle_calls,
        "reading": bundle.timings["compile"],
        "megabytes": peak_megabytes() - before,
    }


def by_highs(problem, algorithm, limit, value):
    """Its seconds without Pyomo's, or None at the limit."""
    options = {"solver": algorithm, "threads": THREADS, "time_limit": float(limit)}
    solver, started = Highs(problem, options).solver, time.perf_counter()
    solver.setCallback(None, None)  # as Pyomo runs it
    Supervisor(Budget()).run(solver.run)
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    tolerance = 2e-4 if problem.integer.any() else 1e-7
    assert abs(solver.getObjectiveValue() - value) <= tolerance * abs(value)
    return time.perf_counter() - started


def compare(name, factors, longest):
    """Each algorithm gets its factor times our seconds, counting Pyomo's, but at most `longest`.

    The default gets a minute at least.
    """
    ours(load("expansion-168"))
    model = load(name)
    for suffix in list(model.component_objects(pyo.Suffix)):
        if any(variable.is_integer() for variable in model.component_data_objects(pyo.Var)):
            suffix.deactivate()  # a MIP has no duals
    found, started = ours(model), time.perf_counter()
    if isinstance(model, pyo.Block):  # Pyomo's interface to HiGHS takes no kernel model
        SolverFactory("highs").set_instance(model)
    found["handover"] = handover = time.perf_counter() - started
    problem = compile_model(model).problem
    for algorithm, factor in factors.items() if not problem.integer.any() else [("choose", 5)]:
        limit = min(
            max(factor * found["seconds"] - handover, 60.0 if algorithm == "choose" else 1.0),
            longest,
        )
        seconds = by_highs(problem, algorithm, limit, found["value"])
        found[algorithm] = handover + (seconds or limit), seconds is not None
        if seconds and "simplex" in factors:  # only the best counts
            longest = seconds
    return found


def alone(function, *arguments):
    """In a process of its own."""
    command = [
        sys.executable,
        "-m",
        "benchmarks.linking",
        "--one",
        json.dumps([function, arguments]),
    ]
    reply = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
    print(arguments[0], last := reply.stdout.splitlines()[-1], file=sys.stderr)
    return json.loads(last)


def _seconds(seconds, solved=True):
    return "–" if seconds is None else f"{'' if solved else 'over '}{seconds:.1f}"


def _ratio(theirs, found):
    return f"{'' if theirs[1] else 'over '}{theirs[0] / found['seconds']:.1f}"


def stochastic():
    rows, ratios, algorithms = [], [], dict.fromkeys(("simplex", "hipo", "ipx"), 12)
    for name in STOCHASTIC:
        found = alone("compare", name, algorithms, 180)
        best = min((found[each] for each in algorithms), key=lambda end: (end[0], not end[1]))
        own = (
            _seconds(found["seconds"], found["solved"]),
            _seconds(found["reading"]),
            found["calls"],
        )
        theirs = _seconds(found["handover"]), *(_seconds(*found[each]) for each in algorithms)
        rows.append([name, *own, *theirs, _ratio(best, found)])
        ratios.append(best[0] / found["seconds"])
    header = "LP", "we", "of that, reading", "calls", "Pyomo's handover", "simplex", "HiPO", "IPX"
    mean = f"\nThe geometric mean of the ratios is at least {geometric_mean(ratios):.1f}.\n"
    publish("stochastic", table([*header, "ratio"], rows) + mean)


def _hourly(section, names):
    rows = []
    for name in names:
        found = alone("compare", name, {"choose": 5.5, "hipo": 2.5}, 120)
        script, *arguments = shlex.split(name)
        own = _seconds(found["seconds"], found["solved"]), _seconds(found["rough"]), found["calls"]
        ends = found["choose"], found.get("hipo")
        theirs = [
            cell for end in ends for cell in ((_seconds(*end), _ratio(end, found)) if end else "––")
        ]
        rows.append([" ".join([Path(script).stem, *arguments[1:]]), *own, *theirs])
    header = "model", "we", "to 1e-3", "calls", "HiGHS's default", "ratio", "HiPO", "ratio"
    publish(section, table(header, rows))


def hourly():
    _hourly("hourly", ["expansion-4380", "expansion-8760", "units-2190"])


def usage(name, solver):
    """Seconds and peak memory. HiGHS is stopped early, when it already holds most of its memory."""
    ours(load("expansion-168"))
    model = load(name)
    if solver == "bundle":
        return ours(model)
    before = peak_megabytes()
    pyo.SolverFactory("highs").solve(model, timelimit=10, load_solutions=False)
    return {"megabytes": peak_megabytes() - before}


def scenarios():
    rows = []
    for name in "sampled-1000", "sampled-10000":
        found, theirs = (alone("usage", name, solver) for solver in ("bundle", "highs"))
        sizes = (round(each["megabytes"]) for each in (found, theirs))
        rows.append([name.partition("-")[2], _seconds(found["seconds"], found["solved"]), *sizes])
    publish("scenarios", table(["scenarios", "seconds", "our MB", "HiGHS's MB"], rows))


def calls():
    variants = {
        "default": {},
        "no scaling": {"scaling": "none"},
        "20 dynamic submodels": {"max_submodels": 20},
        "one summodel": {"max_submodels": 0},
    }
    rows = []
    for name in "stormg2-125", "20term-200", "4node-1024", "rand0-2000", "expansion-1460":
        model, row = load(name), [name]
        for options in variants.values():
            results = pyo.SolverFactory("bundle").solve(
                model, target="bound", dual_tol=1e-5, max_iterations=300, **options
            )
            count = results.bundle.oracle_calls
            row.append(
                count if results.solver.termination_condition == "other" else f"over {count}"
            )
        rows.append(row)
    publish("linking-calls", table(["model", *variants], rows))


SECTIONS = {"stochastic": stochastic, "hourly": hourly, "scenarios": scenarios, "calls": calls}

if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--one", request]:
            function, arguments = json.loads(request)
            print(json.dumps({"compare": compare, "usage": usage}[function](*arguments)))
        case ["scripts", *commands]:
            _hourly("frameworks", commands)
        case sections:
            for section in sections or SECTIONS:
                SECTIONS[section]()
