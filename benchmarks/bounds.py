"""The time to a Lagrangian bound, beside GCG and HiGHS on the whole model.

python -m benchmarks.bounds [gcg] [mip] [lp] [units] [threads] [growth] [first]
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

from benchmarks import gcg, whole_lp
from benchmarks.instances import LAGRANGIAN, OPTIMUM, load
from benchmarks.runs import ROOT, THREADS, first_within, mean_of, publish, run, table

FIRST_SOLVE = """
import time, pyomo.environ as pyo
from examples.generalized_assignment import build, generate
model, started = build(generate(4, 12)), time.perf_counter()
solver = pyo.SolverFactory("bundle")
imported = time.perf_counter()
solver.solve(model)
print(f"{imported - started:.1f} {time.perf_counter() - imported:.1f}")
"""


def ours(name, tolerance, **options):
    """Our run, the reference value, and the seconds and calls to within the tolerance of it."""
    found = run(name, "bundle", target="bound", dual_tol=tolerance / 10, **options)
    reference = LAGRANGIAN.get(name) or (
        OPTIMUM[name] if name in ("grid7", "planar150") else found["bound"]
    )
    return found, reference, *first_within(found["history"], reference, tolerance)[:2]


def against_gcg():
    rows, ratios = [], []
    for name in "d10200", "d20400", "e20400", "G57", "T200x100_3_1", "c37":
        tolerance = 1e-4 if name == "c37" else 1e-5
        found, reference, seconds, calls = ours(name, tolerance)
        theirs, reached, megabytes = gcg.time_to_bound(name, reference * (1 - tolerance), 120)
        ratios.append(theirs / seconds)
        more = "" if reached else "over "
        mine = f"{seconds:.2f}", calls, f"{found['seconds']:.2f}", f"{found['megabytes']:.0f}"
        rows.append(
            [name, *mine, f"{more}{theirs:.1f}", f"{megabytes:.0f}", f"{more}{ratios[-1]:.0f}"]
        )
        print(rows[-1], file=sys.stderr)
    header = "instance", "bundle, s", "calls", "whole call, s", "MB", "GCG, s", "MB", "ratio"
    publish(
        "gcg",
        table(header, rows) + mean_of(ratios),
    )


def against_highs_mip():
    """HiGHS gets our seconds after Pyomo has handed it the model, and 60 for d20400."""
    rows = []
    for name, tolerance, least in (
        ("d20400", 1e-5, 60),
        ("rts_gmlc/2020-01-27", 1e-4, 0),
        ("ca", 1e-4, 0),
    ):
        found, reference, seconds, _ = ours(name, tolerance)
        highs = run(name, "highs", time_limit=max(seconds, least))
        reached = highs["bound"] is not None and highs["bound"] >= reference * (1 - tolerance)
        theirs = f"{highs['bound']:.8g} after {highs['seconds']:.0f} s"
        rows.append(
            [
                name,
                f"{found['bound']:.8g}",
                f"{tolerance:g}",
                f"{seconds:.2f}",
                theirs,
                "yes" if reached else "no",
            ]
        )
        print(rows[-1], file=sys.stderr)
    publish(
        "mip",
        table(["instance", "our bound", "within", "after, s", "HiGHS's bound", "as close?"], rows),
    )


def _whole_lp(name, *arguments):
    return whole_lp.quickest(load(name), *arguments, THREADS)


def against_highs_lp():
    """An algorithm that needs over ten times our seconds is stopped."""
    rows = []
    for name, tolerance in (
        ("grid7", 1e-4),
        ("planar150", 1e-4),
        ("trucks200", 1e-3),
        ("trucks800", 1e-3),
    ):
        found, reference, seconds, calls = ours(name, tolerance)
        with ProcessPoolExecutor(1) as pool:
            job = pool.submit(_whole_lp, name, reference, tolerance, min(10 * seconds, 1200))
            handover, algorithm, theirs = job.result()
        reading, more = (
            found["timings"]["compile"] + found["timings"]["detect"],
            "" if algorithm else "over ",
        )
        mine = f"{seconds:.1f} ({reading:.1f})", calls, f"{found['megabytes']:.0f}"
        peer = f"{more}{handover + theirs:.1f} ({handover:.1f})", algorithm or "none"
        rows.append(
            [name, f"{tolerance:g}", *mine, *peer, f"{more}{(handover + theirs) / seconds:.1f}"]
        )
        print(rows[-1], file=sys.stderr)
    header = "instance", "within", "bundle, s", "calls", "MB", "HiGHS, s", "its best", "ratio"
    publish("lp", table(header, rows))


def units():
    rows = []
    for name in "units168", "units720", "units168_ramps":
        rows.append([name])
        for solver in "auto", "highs":
            options = {"target": "bound", "dual_tol": 1e-4, "block_solver": solver}
            found = run(name, "bundle", time_limit=40, **options)
            rows[-1] += f"{found['seconds']:.1f}", found["history"][-1][1], f"{found['bound']:.7g}"
    header = "instance", "kernels, s", "calls", "bound", "HiGHS on the blocks, s", "calls", "bound"
    publish("units", table(header, rows))


def threads():
    rows = []
    for name in "G57", "sslp_5_25_50", "rts_gmlc/2020-01-27":
        options = {"target": "bound", "block_solver": "highs", "rehearse": True}
        runs = [run(name, "bundle", threads=n, **options) for n in (1, 2, 1, 2)]
        one, two = (min(runs[k::2], key=lambda found: found["seconds"]) for k in (0, 1))
        rest = 1 - two["timings"]["blocks"] / two["seconds"]
        seconds = f"{one['seconds']:.1f}", f"{two['seconds']:.1f}"
        rows.append([name, *seconds, f"{one['seconds'] / two['seconds']:.2f}", f"{rest:.0%}"])
    header = "instance", "one thread, s", "two threads, s", "ratio", "outside the blocks"
    publish("threads", table(header, rows))


def growth():
    rows = []
    for blocks in 1000, 10_000:
        found = run(f"items{blocks}", "bundle", target="bound")
        calls, dual = found["history"][-1][1], found["timings"]["dual"] + found["timings"]["blocks"]
        rows.append(
            [
                blocks,
                calls,
                f"{1000 * dual / calls:.0f}",
                f"{found['seconds']:.1f}",
                f"{found['megabytes']:.0f}",
            ]
        )
    publish("growth", table(["blocks", "calls", "ms a call", "whole call, s", "MB"], rows))


def first_solve():
    with tempfile.TemporaryDirectory() as cache:
        command, environment = (
            [sys.executable, "-c", FIRST_SOLVE],
            {**os.environ, "NUMBA_CACHE_DIR": cache},
        )
        rows = [
            [which, *subprocess.check_output(command, cwd=ROOT, env=environment, text=True).split()]
            for which in ("the first", "a later one")
        ]
    publish("first", table(["process", "`SolverFactory`, s", "`solve`, s"], rows))


SECTIONS = {
    "gcg": against_gcg,
    "mip": against_highs_mip,
    "lp": against_highs_lp,
    "units": units,
    "threads": threads,
    "growth": growth,
    "first": first_solve,
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
