"""When HiGHS runs on the whole model: beside the decomposition, after it, or in its place."""

import contextlib
import logging
import threading

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.job import SLOW_SECONDS, end_spare_processes, starting_a_process
from pyomo_bundle.control import blas
from pyomo_bundle.control.budget import POLL_SECONDS, LimitReached
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.cores import available_cores
from pyomo_bundle.control.ledger import BARRIER
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.silent_highs import branches_in_parallel
from pyomo_bundle.solve.barrier import Barrier
from pyomo_bundle.solve.race.pace import Alone, Alternating, Lockstep, SideBySide
from pyomo_bundle.solve.race.whole_model import WholeModel

logger = logging.getLogger("pyomo_bundle.crashes")

_DECIDED = Verdict.OPTIMAL, Verdict.INFEASIBLE, Verdict.UNBOUNDED


class Race:
    def __init__(self, context: Context) -> None:
        self._ledger, self._settings = context.ledger, context.settings
        self._context, self._hints = context, context.hints
        self._is_limited = self._ledger.is_mip and bool(self._settings.highs_options)
        self._budget = budget = context.budget.part()
        threads = self._settings.num_threads
        self._pace = SideBySide(budget) if threads > 1 else Alternating(budget)
        if budget.deterministic:
            self._pace = Lockstep(budget, overlapping=threads > 1)
        self._threads = 1
        if self._ledger.is_mip and not budget.deterministic and branches_in_parallel():
            # Where all cores are ours, the system shares them out, and `threads` is not exceeded.
            self._threads = threads if threads >= available_cores() else max(threads // 2, 1)
        self._highs = WholeModel(self._ledger, self._settings, budget)
        self._thread: threading.Thread | None = None
        self._barrier_thread: threading.Thread | None = None
        self._verdict: Verdict | None = None

    def __enter__(self) -> "Race":
        return self

    def __exit__(self, *_: object) -> None:
        self._budget.cancel()
        self._wait()
        end_spare_processes()

    @property
    def is_on(self) -> bool:
        """Whether HiGHS runs beside the decomposition, or is going to."""
        return self._thread is not None and self._verdict is None

    @property
    def has_verdict(self) -> bool:
        return self._verdict is Verdict.UNBOUNDED

    @property
    def could_use_our_cores(self) -> bool:
        shares_cores = self._threads == self._settings.num_threads > 1
        return shares_cores and self.is_on and self._highs.is_branching

    @property
    def free_threads(self) -> int:
        """For the blocks."""
        threads = self._settings.num_threads
        threads -= self._barrier_thread is not None and self._barrier_thread.is_alive()
        return max(threads - self.is_on * min(self._threads, threads // 2), 1)

    @property
    def lp_solver(self) -> str:
        return self._highs.lp_solver

    @property
    def suits_barrier(self) -> bool:
        """Who names an algorithm of HiGHS's gets that, and with it a vertex."""
        return self._highs.suits_barrier and "solver" not in self._settings.highs_options

    @property
    def has_second_core(self) -> bool:
        """For work that is not counted, as it would have to be in a deterministic solve."""
        return self._settings.num_threads > 1 and not self._budget.deterministic

    def lead(self) -> Status | None:
        """Start before there is a decomposition, if the settings ask for a race."""
        ledger, memory, settings = self._ledger, self._hints.memory, self._settings
        if not settings.race or settings.target != "optimal" or settings.max_iterations is not None:
            return None
        is_small = ledger.problem.matrix.nnz <= parameters.SMALL_MODEL
        is_fresh = memory.dual is None and memory.plan is None
        if self._hints.highs_leads and (ledger.basis is not None or (is_small and is_fresh)):
            verdict = self._sprint()
            if ledger.closed or verdict is Verdict.UNBOUNDED:
                return Status.OPTIMAL if ledger.closed else Status.UNBOUNDED
        self._start_by(0.0 if self._hints.highs_leads else parameters.HEAD_START)
        return None

    def await_barrier(self, seconds: float) -> None:
        budget, thread = self._budget.part(seconds), self._barrier_thread
        while thread is not None and thread.is_alive() and budget.remaining:
            thread.join(POLL_SECONDS)

    def hurry(self, seconds: float = parameters.SPRINT) -> None:
        """Hear HiGHS after this. Once the root is solved, the search has a moment for a try."""
        if self.is_on:
            self._pace.start_by(self._budget.spent + seconds)

    def come_to_help(self) -> None:
        """The decomposition finds no solution."""
        self._start_by(self._budget.spent + parameters.SPRINT)

    def tick(self) -> None:
        self._pace.tick()

    def take_lp(self, answer: Answer) -> None:
        self._highs.take_lp(answer)

    def finds_ray(self) -> bool:
        return self._highs.finds_ray()

    def polish(self, x: Floats) -> None:
        self._highs.polish(x)

    def finish(self) -> Status:
        """Let HiGHS have the rest of the solve. Raises LimitReached at a limit."""
        if self._thread is None:
            self._verdict = self._highs.solve(self._settings.num_threads, Alone(self._budget))
        self._wait()
        if self._ledger.closed:
            return Status.OPTIMAL
        self._budget.check()
        if self._verdict is Verdict.UNBOUNDED:
            return Status.UNBOUNDED
        if self._verdict is Verdict.STOPPED:
            self._ledger.stop("highs_options")
            raise LimitReached
        return self._ledger.undecided("HiGHS gave no answer that passes the check")

    def _sprint(self) -> Verdict:
        """A MIP's sprint cannot be resumed, so the long run begins meanwhile if a core is free."""
        budget = self._budget.part(parameters.SPRINT)
        overlaps = self._ledger.is_mip and self.has_second_core
        if overlaps:
            self._start_by(self._budget.spent + SLOW_SECONDS)
        with contextlib.nullcontext() if overlaps else starting_a_process():
            return WholeModel(self._ledger, self._settings, budget).solve(1, Alone(budget))

    def _start_by(self, effort: float) -> None:
        if self._settings.race and self._thread is None:
            self._pace.start_by(effort)
            self._thread = threading.Thread(target=self._run_beside, name="pyomo-bundle-race")
            self._thread.start()
            if self.suits_barrier and self.has_second_core:
                name = "pyomo-bundle-barrier"
                self._barrier_thread = threading.Thread(target=self._run_barrier, name=name)
                self._barrier_thread.start()

    def _run_barrier(self) -> None:
        budget = self._budget.unless(lambda: self._verdict in _DECIDED)
        barrier = Barrier(self._context, budget)
        if self._settings.num_threads == 2:  # it takes the core of HiGHS's own barrier method
            self._highs.waits_for = lambda: barrier.is_iterating
        try:
            blas.use_one_thread()
            self._pace.await_hearing()
            began = budget.elapsed
            while barrier.applies():
                barrier.step(budget.part(0.0))
                self._ledger.book(BARRIER, -began + (began := budget.elapsed))
            if self._ledger.bound_source == BARRIER:
                self._ledger.stop_when_closed()
        except LimitReached:
            pass
        except Exception:
            logger.debug("The barrier method has failed.", exc_info=True)
        finally:
            barrier.close()

    def _run_beside(self) -> None:
        verdict = Verdict.FAILED
        try:
            self._pace.await_start()
            if self._budget.remaining:
                verdict = self._highs.solve(self._threads, self._pace)
                if verdict in (Verdict.OPTIMAL, Verdict.INFEASIBLE):
                    self._ledger.stop_when_closed()
                elif verdict is Verdict.STOPPED and self._budget.remaining and self._is_limited:
                    self._ledger.stop("highs_options")
        except Exception:
            logger.debug("HiGHS on the whole model has failed.", exc_info=True)
        finally:
            self._verdict = verdict
            self._pace.leave()

    def _wait(self) -> None:
        if self._thread is not None:
            self._pace.release()
            self._thread.join()
        if self._barrier_thread is not None:
            self._barrier_thread.join()
