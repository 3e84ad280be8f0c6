"""HiGHS for the linear programs of this package."""

import threading
from collections.abc import Callable

import highspy

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.silent_highs import SilentHighs

POLL_SECONDS = 0.1  # how long Ctrl-C may go unnoticed
PRECISE = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def new_solver(**options: object) -> highspy.Highs:
    solver = SilentHighs()
    for name, value in {"threads": 1, "small_matrix_value": 1e-12, **options}.items():
        solver.setOptionValue(name, value)
    return solver


def add_columns(
    solver: highspy.Highs, cost: Floats, lower: Floats, upper: Floats, columns: SparseRows
) -> bool:
    """Each is given as a row. Says whether HiGHS took them."""
    matrix = columns.to_matrix()
    entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    return bool(
        solver.addCols(len(cost), cost, lower, upper, *entries) != highspy.HighsStatus.kError
    )


def run(
    solver: highspy.Highs, check_limits: Callable[[], None] = lambda: None
) -> highspy.HighsModelStatus:
    """On a thread of its own: a first run fixes the number of threads for its calling thread."""
    stop = threading.Event()

    def interrupt(
        kind: int, message: str, state: object, reply: highspy.cb.HighsCallbackInput, data: None
    ) -> None:
        reply.user_interrupt = stop.is_set()

    solver.setCallback(interrupt, None)
    solver.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)
    thread = threading.Thread(target=solver.run, name="pyomo-bundle-lp")
    thread.start()
    try:
        while thread.is_alive():
            thread.join(POLL_SECONDS)
            check_limits()
    finally:
        stop.set()
        thread.join()
    return solver.getModelStatus()


def solve(solver: highspy.Highs, check_limits: Callable[[], None] = lambda: None) -> bool:
    """Whether it is optimal, from the last basis or else from nothing."""
    if run(solver, check_limits) != highspy.HighsModelStatus.kOptimal:
        solver.clearSolver()
        return bool(run(solver, check_limits) == highspy.HighsModelStatus.kOptimal)
    return True
