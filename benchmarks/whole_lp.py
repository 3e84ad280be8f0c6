"""HiGHS's LP algorithms on a whole model, each asked only for the precision that we are."""

import time

import highspy
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.plugin.reading.compile import compile_model

UNLIMITED = {"simplex_iteration_limit": highspy.kHighsIInf}
ALGORITHMS = "pdlp", "ipm", "simplex"


def quickest(model, reference, tolerance, cap, threads):
    """Seconds for Pyomo to hand the model over, and the best algorithm and its seconds, if any."""
    started = time.perf_counter()
    SolverFactory("highs").set_instance(model)
    handover, best = time.perf_counter() - started, None
    problem = compile_model(model).problem
    for algorithm in ALGORITHMS:
        options = {"solver": algorithm, "threads": threads, "run_crossover": "off"}
        options |= (
            {"kkt_tolerance": tolerance}
            if algorithm == "pdlp"
            else {"ipm_optimality_tolerance": tolerance}
        )
        solver = Highs(problem, {**options, "time_limit": float(cap), **UNLIMITED}).solver
        started = time.perf_counter()
        solver.run()
        seconds = time.perf_counter() - started
        ended = solver.getModelStatus() != highspy.HighsModelStatus.kTimeLimit and seconds < cap
        if ended and abs(solver.getObjectiveValue() - reference) <= 2 * tolerance * abs(reference):
            best, cap = algorithm, seconds
    return handover, best, cap
