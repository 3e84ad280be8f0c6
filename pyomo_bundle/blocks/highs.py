"""One persistent HiGHS model, with every status read.

HiGHS keeps a scheduler for each calling thread, sized by that thread's first run, so this class
must be used on our own threads only.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import highspy
import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.limits import Limits

if TYPE_CHECKING:  # the child process starts sooner without SciPy
    from scipy import sparse

    from pyomo_bundle.structure.problem import Problem

_Status = highspy.HighsModelStatus
_Event = highspy.cb.HighsCallbackType
_DEFAULTS = {"output_flag": False, "small_matrix_value": 1e-12, "threads": 1}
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
    bound: float = -math.inf  # proven
    x: Floats | None = None
    row_duals: Floats | None = None


class Highs:
    def __init__(
        self, problem: Problem, options: Mapping[str, Any] | None = None, relax: bool = False
    ) -> None:
        self.solver = highspy.Highs()
        self.is_mip = not relax and bool(problem.integer.any())
        self._every = np.arange(problem.num_columns, dtype=np.int32)
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        self.set_options({**_DEFAULTS, **(options or {})})
        matrix = problem.matrix
        # HiGHS does not look at the rows of a model without columns.
        self._broken_constant = not problem.num_columns and bool(
            np.any(problem.row_lower > 1e-9) or np.any(problem.row_upper < -1e-9)
        )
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
        lp_events = _Event.kCallbackSimplexInterrupt, _Event.kCallbackIpmInterrupt
        for event in (_Event.kCallbackMipInterrupt,) if self.is_mip else lp_events:
            self.solver.startCallback(event)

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

    def run(self, limits: Limits, start: Floats | None = None) -> Answer:
        solver = self.solver
        if not self._loaded:
            return Answer(Verdict.FAILED)
        if self._broken_constant:
            return Answer(Verdict.INFEASIBLE, math.inf)
        if not len(self._every):
            return Answer(Verdict.OPTIMAL, self._offset, np.zeros(0))
        if not (seconds := limits.remaining):
            return Answer(Verdict.STOPPED)
        if seconds < math.inf or self._limits[0].deadline < math.inf:
            # An LP's clock runs on from its earlier solves.
            solver.setOptionValue("time_limit", seconds + (not self.is_mip) * solver.getRunTime())
        self._limits[0] = limits
        if start is not None:
            known = self._every[~np.isnan(start)]
            solver.setSolution(len(known), known, start[known])
        if solver.run() == highspy.HighsStatus.kError:
            return Answer(Verdict.FAILED)
        return self._answer(_VERDICTS.get(solver.getModelStatus(), Verdict.FAILED))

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

    def row_duals(self) -> Floats:
        return np.array(self.solver.getSolution().row_dual)

    @property
    def iterations(self) -> int:
        return int(self.solver.getInfoValue("simplex_iteration_count")[1])

    def _answer(self, verdict: Verdict) -> Answer:
        solver = self.solver
        if verdict is Verdict.INFEASIBLE:
            return Answer(verdict, math.inf)
        if verdict in (Verdict.UNBOUNDED, Verdict.FAILED):
            return Answer(verdict)
        optimal, x = verdict is Verdict.OPTIMAL, None
        if optimal or solver.getInfoValue("primal_solution_status")[1] == _FEASIBLE:
            x = np.array(solver.getSolution().col_value)
        if self.is_mip:
            bound = solver.getInfoValue("mip_dual_bound")[1]
            if not optimal and (bound == math.inf or solver.getInfoValue("mip_node_count")[1] < 0):
                bound = -math.inf  # stopped before it had one
        else:
            bound = solver.getObjectiveValue() if optimal else -math.inf
        if math.isnan(bound) or (optimal and math.isinf(bound)):
            return Answer(Verdict.FAILED)
        return Answer(verdict, bound, x)
