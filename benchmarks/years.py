"""Years of hours in four zones, to a proven gap of 1e-3. Each run needs a process of its own.

    python -m benchmarks.years {bundle,dask,hipo} HOURS [SECONDS [YEARS]]

HiPO's seconds leave out Pyomo's handover, and its memory leaves out Pyomo's interface.
"""

import sys
import time

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from benchmarks.runs import THREADS, peak_megabytes
from examples import capacity_expansion
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.plugin.reading.compile import compile_model


def bundle(model, limit, **options):
    """Without the race, so all work is the decomposition's, and all memory is in this process."""
    solver, started = pyo.SolverFactory("bundle"), time.perf_counter()
    results = solver.solve(model, rel_gap=1e-3, race=False, time_limit=limit, **options)
    seconds, problem = time.perf_counter() - started, results.problem
    phases = {phase: round(each, 1) for phase, each in results.bundle.timings.items()}
    print(results.bundle.decomposition, phases, problem.lower_bound, problem.upper_bound)
    return results.solver.termination_condition, seconds


def dask(model, limit):
    from distributed import Client

    with Client(n_workers=THREADS, threads_per_worker=1, dashboard_address=None) as client:
        return bundle(model, limit, client=client)


def hipo(model, limit):
    options = {"solver": "hipo", "threads": THREADS, "run_crossover": "off", "time_limit": limit}
    solver, started = Highs(compile_model(model).problem, options).solver, time.perf_counter()
    solver.setCallback(None, None)
    solver.run()
    print(solver.getObjectiveValue())
    return solver.getModelStatus(), time.perf_counter() - started


def main(name, hours, limit=600, years=8):
    with PauseGC():
        model = capacity_expansion.build_years(int(years), zones=4, hours=int(hours))
    before = peak_megabytes()
    ending, seconds = {"bundle": bundle, "dask": dask, "hipo": hipo}[name](model, float(limit))
    print(f"{name}: {ending} after {seconds:.1f} s, in {peak_megabytes() - before:.0f} MB more")


if __name__ == "__main__":
    main(*sys.argv[1:])
