"""HiGHS's callbacks, through which a run is stopped and followed, and its work is counted."""

from collections import Counter
from typing import Any, Protocol

import highspy
import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.problem import Problem

_Event = highspy.cb.HighsCallbackType

# Work, as the seconds that it took in a fit over the benchmarks' models: each pair is a fixed
# amount and one for each nonzero.
LP_RUN, LP_PIVOT, INTERIOR_STEP = (1.3e-4, 1.8e-7), (5e-6, 4e-9), (1e-3, 3e-6)
# The MIP solver tells no pivots while it runs, so its checks for a request to stop are counted.
MIP_RUN, ROOT_CHECK, TREE_CHECK = (1e-3, 3e-6), (1.4e-2, 2.5e-6), (5e-4, 2e-7)


class Listener(Protocol):
    def worked(self, work: float) -> None:
        """Told the run's work so far. HiGHS waits until this returns."""

    def bound(self, bound: float, is_branching: bool) -> None: ...

    def solution(self, x: Floats) -> None: ...

    def offer(self) -> Floats | None:
        """A solution from elsewhere."""


class Callbacks:
    """It holds no reference to the solver, which would then never be freed."""

    def __init__(self, problem: Problem, is_mip: bool) -> None:
        self.started = False
        self._is_mip, self._size = is_mip, problem.matrix.nnz
        self._listener: Listener | None = None
        self._budget = Budget()
        self._counts: Counter[tuple[float, float]] = Counter()

    def start(self, solver: highspy.Highs) -> None:
        self.started = True
        solver.setCallback(self._called, None)
        lp_events = _Event.kCallbackSimplexInterrupt, _Event.kCallbackIpmInterrupt
        for event in (_Event.kCallbackMipInterrupt,) if self._is_mip else lp_events:
            solver.startCallback(event)

    def listen(self, solver: highspy.Highs, listener: Listener) -> None:
        self._listener = listener
        if self._is_mip:
            solver.startCallback(_Event.kCallbackMipImprovingSolution)
            solver.startCallback(_Event.kCallbackMipUserSolution)

    def begin_run(self, budget: Budget) -> None:
        self._budget, self._counts = budget, Counter([MIP_RUN if self._is_mip else LP_RUN])

    def end_run(self, solver: highspy.Highs, failed: bool) -> None:
        if self._budget.deterministic:
            if not failed and not self._is_mip:
                self._counts[LP_PIVOT] = max(solver.getInfoValue("simplex_iteration_count")[1], 0)
            self._budget.charge(self._work())

    def _work(self) -> float:
        return sum(n * (fixed + each * self._size) for (fixed, each), n in self._counts.items())

    def _called(self, kind: int, message: str, state: Any, reply: Any, data: None) -> None:
        listener = self._listener
        if listener is not None and kind == _Event.kCallbackMipImprovingSolution:
            listener.solution(np.array(state.mip_solution))
        elif listener is not None and kind == _Event.kCallbackMipUserSolution:
            if (x := listener.offer()) is not None:
                reply.setSolution(x)
        else:
            if listener is not None and self._is_mip:
                listener.bound(state.mip_dual_bound, state.mip_node_count > 0)
            work = self._count(kind, state) if self._budget.deterministic else 0.0
            if listener is not None:
                listener.worked(work)
            reply.user_interrupt = not self._budget.affords(work)

    def _count(self, kind: int, state: Any) -> float:
        if self._is_mip:
            self._counts[TREE_CHECK if state.mip_node_count > 0 else ROOT_CHECK] += 1
        elif kind == _Event.kCallbackSimplexInterrupt:
            self._counts[LP_PIVOT] = state.simplex_iteration_count
        else:
            self._counts[INTERIOR_STEP] = max(state.ipm_iteration_count, 0)
        return self._work()
