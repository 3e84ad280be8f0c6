"""One persistent HiGHS model, with every status read. Its answers are claims, yet to be checked.

HiGHS keeps a scheduler for each calling thread, sized by that thread's first run, so this class
must be used on our own threads only. Later runs there take the scheduler as it is.
"""

from __future__ import annotations

import enum
import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import highspy
import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.callbacks import Callbacks, Listener
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.memory import Basis
from pyomo_bundle.silent_highs import SilentHighs
from pyomo_bundle.structure.problem import Problem

if TYPE_CHECKING:  # the child process starts sooner without SciPy
    from scipy import sparse

_Status = highspy.HighsModelStatus
_DEFAULTS = {"large_matrix_value": math.inf}
# HiGHS drops smaller entries. Its lowest limit costs it verdicts, so that is set only if needed.
_SMALL_ENTRY, _SMALLEST_ENTRY = 1e-9, 1e-12
_FEASIBLE = 2  # HiGHS's kSolutionStatusFeasible
# Calling back into Python at each pivot slows a small LP, so its first pivots run unwatched.
_SMALL_LP, _UNWATCHED_PIVOTS = 20_000, 3000


class _PerThread(threading.local):
    has_scheduler = False


_per_thread = _PerThread()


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
    basis: Basis | None = None


class Highs:
    def __init__(
        self, problem: Problem, options: Mapping[str, Any] | None = None, relax: bool = False
    ) -> None:
        options, matrix = options or {}, problem.matrix
        self.solver = SilentHighs()
        self.is_mip = not relax and bool(problem.integer.any())
        self._every = np.arange(problem.num_columns, dtype=np.int32)
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        self._threads, self._offset = options.get("threads", 1), problem.offset
        self.set_options({**_DEFAULTS, **options})
        if np.abs(matrix.data).min(initial=1.0) <= _SMALL_ENTRY:
            self.set_options({"small_matrix_value": _SMALLEST_ENTRY})
        if self.is_mip:  # another solver would ignore the integers
            self.set_options({"solver": "choose"})
        # HiGHS does not look at the rows of a model without columns.
        self._broken_constant = not problem.num_columns and bool(
            np.any(problem.row_lower > _SMALL_ENTRY) or np.any(problem.row_upper < -_SMALL_ENTRY)
        )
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
        self._callbacks = Callbacks(problem, self.is_mip)
        if self.is_mip or matrix.nnz > _SMALL_LP or "simplex_iteration_limit" in options:
            self._callbacks.start(self.solver)
        else:
            self.set_options({"simplex_iteration_limit": _UNWATCHED_PIVOTS})

    def set_options(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            self.solver.setOptionValue(name, value)

    def set_cost(self, cost: Floats, columns: np.ndarray | None = None) -> None:
        self.solver.changeColsCost(len(cost), self._every if columns is None else columns, cost)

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

    def add_rows(self, rows: sparse.csr_array, lower: Floats) -> None:
        entries = rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        self.solver.addRows(len(lower), lower, np.full(len(lower), np.inf), *entries)

    def start_from(self, other: Highs) -> None:
        if (basis := other.solver.getBasis()).valid:
            self.solver.setBasis(basis)

    def basis(self) -> Basis | None:
        if not (basis := self.solver.getBasis()).valid:
            return None
        codes = (map(attrgetter("value"), part) for part in (basis.row_status, basis.col_status))
        return Basis(*(np.fromiter(part, np.int8) for part in codes))

    def set_basis(self, codes: Basis, is_alien: bool = True) -> None:
        """HiGHS mends an alien one that has too many basic variables, or too few."""
        basis, status = (
            highspy.HighsBasis(),
            np.array([*map(highspy.HighsBasisStatus, range(5))], object),
        )
        basis.row_status, basis.col_status = (status[part].tolist() for part in codes)
        basis.valid, basis.alien = True, is_alien
        self.solver.setBasis(basis)

    def listen(self, listener: Listener) -> None:
        self._watch()
        self._callbacks.listen(self.solver, listener)

    def run(self, budget: Budget, start: Floats | None = None) -> Answer:
        solver = self.solver
        if not self._loaded:
            return Answer(Verdict.FAILED)
        if self._broken_constant:
            return Answer(Verdict.INFEASIBLE, math.inf)
        if not len(self._every):
            return Answer(Verdict.OPTIMAL, self._offset, np.zeros(0), np.zeros(solver.getNumRow()))
        if not budget.remaining:
            return Answer(Verdict.STOPPED)
        if start is not None:
            known = self._every[~np.isnan(start)]
            solver.setSolution(len(known), known, start[known])
        status = self._run(budget)
        if status == _Status.kIterationLimit and self._watch():
            status = self._run(budget)
        return self._answer(_VERDICTS.get(status, Verdict.FAILED))

    def dual_ray(self) -> Floats | None:
        """Only one that the last run left; asking for another would solve the LP again."""
        exists = self.solver.getDualRayExist()[1]
        return np.array(self.solver.getDualRay()[2]) if exists else None

    def primal_ray(self) -> Floats | None:
        exists = self.solver.getPrimalRayExist()[1]
        return np.array(self.solver.getPrimalRay()[2]) if exists else None

    def _watch(self) -> bool:
        """Says whether the runs so far were unwatched."""
        if self._callbacks.started:
            return False
        self._callbacks.start(self.solver)
        self.set_options({"simplex_iteration_limit": highspy.kHighsIInf})
        return True

    def _run(self, budget: Budget) -> Any:
        solver = self.solver
        # An LP's clock runs on from its earlier solves.
        seconds = budget.seconds_left + (not self.is_mip) * solver.getRunTime()
        solver.setOptionValue("time_limit", seconds)
        solver.setOptionValue("threads", 0 if _per_thread.has_scheduler else self._threads)
        _per_thread.has_scheduler = True
        self._callbacks.begin_run(budget)
        failed = solver.run() == highspy.HighsStatus.kError
        self._callbacks.end_run(solver, failed)
        return None if failed else solver.getModelStatus()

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
