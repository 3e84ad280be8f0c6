"""One persistent HiGHS model, with every status read. Its answers are claims, yet to be checked.

HiGHS keeps a scheduler for each calling thread, sized by that thread's first run, so this class
must be used on our own threads only. Later runs there take the scheduler as it is.
"""

from __future__ import annotations

import enum
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import highspy
import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import Limits
from pyomo_bundle.structure.problem import Problem

if TYPE_CHECKING:  # the child process starts sooner without SciPy
    from scipy import sparse

_Status = highspy.HighsModelStatus
_Event = highspy.cb.HighsCallbackType
_DEFAULTS = {"output_flag": False, "large_matrix_value": math.inf}
# HiGHS drops smaller entries. Its lowest limit costs it verdicts, so that is set only if needed.
_SMALL_ENTRY, _SMALLEST_ENTRY = 1e-9, 1e-12
_SMALL_LP, _UNWATCHED_SECONDS = 20_000, 0.2  # nonzeros, and how long such an LP ignores Ctrl-C
_thread = threading.local()
_FEASIBLE = 2  # HiGHS's kSolutionStatusFeasible


class Verdict(enum.Enum):
    OPTIMAL = enum.auto()  # within the gap
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()  # or infeasible
    STOPPED = enum.auto()
    FAILED = enum.auto()


_VERDICTS = {
    _Status.kOptimal: Verdict.OPTIMAL,
    _Status.kInfeasible: Verdict.INFEASIBLE,
    _Status.kUnbounded: Verdict.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: Verdict.UNBOUNDED,
    _Status.kTimeLimit: Verdict.STOPPED,
    _Status.kIterationLimit: Verdict.STOPPED,
    _Status.kSolutionLimit: Verdict.STOPPED,
    _Status.kObjectiveTarget: Verdict.STOPPED,
    _Status.kObjectiveBound: Verdict.STOPPED,
    _Status.kInterrupt: Verdict.STOPPED,
}


@dataclass(eq=False)
class Answer:
    verdict: Verdict
    bound: float = -math.inf
    x: Floats | None = None
    row_duals: Floats | None = None
    ray: Floats | None = None


class Highs:
    def __init__(
        self, problem: Problem, options: Mapping[str, Any] | None = None, relax: bool = False
    ) -> None:
        self.solver = highspy.Highs()
        self.is_mip = not relax and bool(problem.integer.any())
        self._every = np.arange(problem.num_columns, dtype=np.int32)
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        matrix = problem.matrix
        self.set_options({**_DEFAULTS, **(options or {})})
        if np.abs(matrix.data).min(initial=1.0) <= _SMALL_ENTRY:
            self.set_options({"small_matrix_value": _SMALLEST_ENTRY})
        if self.is_mip:  # another solver would ignore the integers
            self.set_options({"solver": "choose"})
        # HiGHS does not look at the rows of a model without columns.
        self._broken_constant = not problem.num_columns and bool(
            np.any(problem.row_lower > 1e-9) or np.any(problem.row_upper < -1e-9)
        )
        self._threads = (options or {}).get("threads", 1)
        self._offset = problem.offset
        status = self.solver.passModel(
            problem.num_columns,
            problem.num_rows,
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            problem.offset,
            problem.cost,
            problem.lower,
            problem.upper,
            problem.row_lower,
            problem.row_upper,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            problem.integer & self.is_mip,
        )
        self._loaded = status != highspy.HighsStatus.kError
        self._limits = limits = [Limits()]  # a list, so that the callback need not refer to self

        def interrupt(kind: int, message: str, state: Any, reply: Any, data: None) -> None:
            reply.user_interrupt = not limits[0].remaining

        self.solver.setCallback(interrupt, None)
        self._is_interruptible = False
        if self.is_mip or matrix.nnz > _SMALL_LP:
            self._make_interruptible()

    def set_options(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            self.solver.setOptionValue(name, value)

    def set_cost(self, cost: Floats) -> None:
        self.solver.changeColsCost(len(cost), self._every, cost)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = self._every[(lower != self._lower) | (upper != self._upper)]
        if len(changed):
            self.solver.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
            self._lower[:], self._upper[:] = lower, upper

    def add_columns(self, cost: Floats, columns: sparse.csr_array) -> None:
        """Nonnegative ones, each given as a row."""
        bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
        entries = columns.nnz, columns.indptr[:-1], columns.indices, columns.data
        self.solver.addCols(len(cost), cost, *bounds, *entries)
        self._every = np.arange(len(self._every) + len(cost), dtype=np.int32)

    def add_slacks(self) -> None:
        """Let each row be missed in either direction, at a cost of 1."""
        count = 2 * self.solver.getNumRow()
        every, ones = np.arange(count, dtype=np.int32), np.ones(count)
        entries = count, every, every // 2, np.where(every % 2, -1.0, 1.0)
        self.solver.addCols(count, ones, 0 * ones, np.inf * ones, *entries)
        self._every = np.arange(len(self._every) + count, dtype=np.int32)

    def start_from(self, other: Highs) -> None:
        if (basis := other.solver.getBasis()).valid:
            self.solver.setBasis(basis)

    def run(self, limits: Limits, start: Floats | None = None) -> Answer:
        solver = self.solver
        if not self._loaded:
            return Answer(Verdict.FAILED)
        if self._broken_constant:
            return Answer(Verdict.INFEASIBLE, math.inf)
        if not len(self._every):
            return Answer(Verdict.OPTIMAL, self._offset, np.zeros(0), np.zeros(solver.getNumRow()))
        if not limits.remaining:
            return Answer(Verdict.STOPPED)
        self._limits[0] = limits
        if start is not None:
            known = self._every[~np.isnan(start)]
            solver.setSolution(len(known), known, start[known])
        status = self._run_for(limits.remaining)
        if status == _Status.kTimeLimit and not self._is_interruptible:
            self._make_interruptible()
            status = self._run_for(limits.remaining)
        return self._answer(_VERDICTS.get(status, Verdict.FAILED))

    def watch(
        self, on_bound: Callable[[float], None], on_solution: Callable[[Floats], None], offers: list
    ) -> None:
        """Follow a MIP solve, and let it have the last of the solutions that `offers` gets."""
        limits = self._limits

        def listen(kind: int, message: str, state: Any, reply: Any, data: None) -> None:
            if kind == _Event.kCallbackMipInterrupt:
                reply.user_interrupt = not limits[0].remaining
                on_bound(state.mip_dual_bound)
            elif kind == _Event.kCallbackMipImprovingSolution:
                on_solution(np.array(state.mip_solution))
            elif offers:
                reply.setSolution(offers.pop())
                offers.clear()

        self.solver.setCallback(listen, None)
        self.solver.startCallback(_Event.kCallbackMipInterrupt)
        self.solver.startCallback(_Event.kCallbackMipImprovingSolution)
        self.solver.startCallback(_Event.kCallbackMipUserSolution)

    def dual_ray(self) -> Floats | None:
        """Only one that the last run left; asking for another would solve the LP again."""
        exists = self.solver.getDualRayExist()[1]
        return np.array(self.solver.getDualRay()[2]) if exists else None

    def primal_ray(self) -> Floats | None:
        exists = self.solver.getPrimalRayExist()[1]
        return np.array(self.solver.getPrimalRay()[2]) if exists else None

    def _make_interruptible(self) -> None:
        """An LP then calls back into Python at each pivot, which doubles a small one's time."""
        self._is_interruptible = True
        lp_events = _Event.kCallbackSimplexInterrupt, _Event.kCallbackIpmInterrupt
        for event in (_Event.kCallbackMipInterrupt,) if self.is_mip else lp_events:
            self.solver.startCallback(event)

    def _run_for(self, seconds: float) -> Any:
        solver = self.solver
        seconds = seconds if self._is_interruptible else min(seconds, _UNWATCHED_SECONDS)
        # An LP's clock runs on from its earlier solves.
        solver.setOptionValue("time_limit", seconds + (not self.is_mip) * solver.getRunTime())
        solver.setOptionValue("threads", 0 if getattr(_thread, "has_run", False) else self._threads)
        _thread.has_run = True
        return None if solver.run() == highspy.HighsStatus.kError else solver.getModelStatus()

    def _answer(self, verdict: Verdict) -> Answer:
        solver = self.solver
        if verdict is Verdict.INFEASIBLE:
            return Answer(verdict, math.inf)
        if verdict in (Verdict.UNBOUNDED, Verdict.FAILED):
            return Answer(verdict)
        optimal, x, duals = verdict is Verdict.OPTIMAL, None, None
        if optimal or solver.getInfoValue("primal_solution_status")[1] == _FEASIBLE:
            solution = solver.getSolution()
            x = np.fromiter(solution.col_value, float, len(self._every))
            if optimal and not self.is_mip:
                duals = np.fromiter(solution.row_dual, float, solver.getNumRow())
        if self.is_mip:
            bound = solver.getInfoValue("mip_dual_bound")[1]
            if not optimal and (bound == math.inf or solver.getInfoValue("mip_node_count")[1] < 0):
                bound = -math.inf  # stopped before it had one
        else:
            bound = solver.getObjectiveValue() if optimal else -math.inf
        if math.isnan(bound) or (optimal and math.isinf(bound)):
            return Answer(Verdict.FAILED)
        return Answer(verdict, bound, x, duals)
