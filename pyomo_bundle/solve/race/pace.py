"""How HiGHS and the decomposition share the time.

`start_by`, `tick` and `release` are called on the decomposition's thread. The rest is called on the
thread that follows HiGHS.
"""

import math
import threading
from collections.abc import Callable

from pyomo_bundle.blocks.highs.job import HighsJob
from pyomo_bundle.control.budget import POLL_SECONDS, Budget, wall_clock

TIME_SLICE = 0.5  # seconds; long enough that changing over costs nothing
# Results are exchanged after this share of the work so far, so little is lost by hearing late.
LEAST_ALLOWANCE, ALLOWANCE_SHARE = 0.1, 0.2


class SideBySide:
    """Both run freely, each on its own threads."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._began, self._due = budget, budget.spent, math.inf
        self._alone = threading.Event()

    @property
    def is_alone(self) -> bool:
        return self._alone.is_set()

    def start_by(self, effort: float) -> None:
        self._due = min(self._due, effort)

    def tick(self) -> None:
        pass

    def release(self) -> None:
        """The decomposition has stopped, and HiGHS need wait for it no more."""
        self._alone.set()

    def await_start(self) -> None:
        """What is solved in a moment needs no process."""
        self._await(lambda: min(self._due, self._began + 2 * POLL_SECONDS))

    def await_hearing(self) -> None:
        self._await(lambda: self._due)

    def _await(self, due: Callable[[], float]) -> None:
        budget = self._budget
        while budget.spent < due() and budget.remaining and not self._alone.wait(POLL_SECONDS):
            pass

    def allowance(self, overrun: float = 0.0) -> float:
        """The work that HiGHS may do before it waits."""
        return math.inf

    def attend(self, job: HighsJob, has_allowance: bool) -> None:
        """Called often while HiGHS runs, and each time that it has got an allowance."""

    def leave(self) -> None:
        """HiGHS has ended."""


class Alone(SideBySide):
    def __init__(self, budget: Budget) -> None:
        super().__init__(budget)
        self.release()


class Alternating(SideBySide):
    """With one thread in all, HiGHS's process is paused while the decomposition works."""

    def __init__(self, budget: Budget) -> None:
        super().__init__(budget)
        self._highs_runs, self._changed_over = False, math.inf
        self._ended = threading.Event()

    def tick(self) -> None:
        if (owed := wall_clock() - self._changed_over) > TIME_SLICE:
            self._highs_runs = True
            self._ended.wait(owed)
            self._highs_runs, self._changed_over = False, wall_clock()

    def await_start(self) -> None:
        self.await_hearing()
        self._changed_over = wall_clock()

    def attend(self, job: HighsJob, has_allowance: bool) -> None:
        job.pause(not (self._highs_runs or self._alone.is_set()))

    def leave(self) -> None:
        self._ended.set()


class Lockstep(SideBySide):
    """Both work at once, but meet at fixed counts of work, and exchange results only then.

    The two threads hand control to each other, so the ledger sees the same calls in each run.
    """

    def __init__(self, budget: Budget, overlapping: bool) -> None:
        super().__init__(budget)
        self._overlapping, self._has_met, self._has_left = overlapping, False, False
        self._for_highs, self._for_decomposition = threading.Semaphore(0), threading.Semaphore(0)

    def start_by(self, effort: float) -> None:
        if not self._has_met:
            super().start_by(effort)

    def tick(self) -> None:
        if not self._has_left and self._budget.spent > self._due:
            self._has_met = True
            self._for_highs.release()
            self._for_decomposition.acquire()

    def release(self) -> None:
        super().release()
        self._for_highs.release()

    def await_start(self) -> None:
        self._for_highs.acquire()

    def await_hearing(self) -> None:
        pass

    def allowance(self, overrun: float = 0.0) -> float:
        if self._alone.is_set():
            return math.inf
        work = max(LEAST_ALLOWANCE, ALLOWANCE_SHARE * self._budget.spent, overrun)
        self._due = self._budget.spent + work
        return work

    def attend(self, job: HighsJob, has_allowance: bool) -> None:
        if has_allowance and not self._alone.is_set():
            if not self._overlapping:
                job.await_rest()
            self._for_decomposition.release()
            self._for_highs.acquire()

    def leave(self) -> None:
        self._has_left = True
        self._for_decomposition.release()
