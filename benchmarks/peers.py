"""GCG or CP-SAT on model files, for 20 s each, in an environment that has them.

    pip install pygcgopt==0.4.0 pyscipopt==5.2.1 ortools
    python benchmarks/peers.py {gcg,cp_sat} FILE.mps ...

GCG has no parallel search, so it runs on one thread. CP-SAT gets two. It puts continuous variables
on a grid, so on such models its bound is not one of the model.
"""

import math
import multiprocessing
import sys
import time
from pathlib import Path

SECONDS = 20


def gcg(path):
    from pygcgopt import Model

    model = Model()
    model.hideOutput()
    model.readProblem(path)
    model.setRealParam("limits/time", SECONDS)
    model.setRealParam("limits/gap", 1e-4)
    model.optimize()
    return model.getDualbound(), model.getPrimalbound()


def cp_sat(path):
    from ortools.linear_solver.python import model_builder

    model, solver = model_builder.Model(), model_builder.Solver("sat")
    model.import_from_mps_file(path)
    solver.set_time_limit_in_seconds(SECONDS)
    solver.set_solver_specific_parameters("num_workers: 2 relative_gap_limit: 1e-4")
    if solver.solve(model).name not in ("OPTIMAL", "FEASIBLE"):
        return -math.inf, math.inf
    return solver.best_objective_bound, solver.objective_value


def main(name, *paths):
    for path in paths:
        with multiprocessing.Pool(1) as pool:  # GCG's detection does not keep to the limit
            started, job = (
                time.perf_counter(),
                pool.apply_async({"gcg": gcg, "cp_sat": cp_sat}[name], [path]),
            )
            job.wait(SECONDS + 5)
            bound, value = job.get() if job.ready() else (-math.inf, math.inf)
        seconds = time.perf_counter() - started
        print(f"{Path(path).stem:12} {seconds:5.1f} s {bound:14.7g} {value:14.7g}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
