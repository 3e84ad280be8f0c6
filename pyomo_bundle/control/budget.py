"""The one owner of the clock: the time limit, the request to stop, and the effort spent so far.

Effort decides what runs when, and is given in seconds. Normally these are the seconds on the clock,
less those that went into compiling kernels, so that the first solve goes like later ones. In a
deterministic solve they are the seconds that the solvers' counts of pivots, nodes and
multiplications would take on an ordinary machine.
"""

from __future__ import annotations

import copy
import math
import threading
import time
from collections.abc import Callable

from pyomo_bundle.compiling.kernel import compile_seconds

POLL_SECONDS = 0.05  # how soon a limit or a request to stop is noticed
LAST_WORDS = 0.3  # seconds that HiGHS takes to stop, and to hand over its last solution


class LimitReached(Exception):
    pass


def wall_clock() -> float:
    """For measurements that no result depends on, and deadlines. All processes share it."""
    return time.perf_counter()


class _Seconds:
    def now(self) -> float:
        return wall_clock() - compile_seconds()

    def charge(self, work: float) -> None:
        pass


class _Work(_Seconds):
    """In whole nanoseconds, so that the order in which threads charge makes no difference."""

    def __init__(self) -> None:
        self._nanoseconds, self._lock = 0, threading.Lock()

    def now(self) -> float:
        return 1e-9 * self._nanoseconds

    def charge(self, work: float) -> None:
        with self._lock:
            self._nanoseconds += round(1e9 * work)


class Budget:
    """A solve's whole budget, or a part of it. A part ends when the whole does."""

    def __init__(self, time_limit: float | None = None, deterministic: bool = False) -> None:
        self.deterministic = deterministic
        self._clock = _Work() if deterministic else _Seconds()
        self._started = wall_clock()
        self._deadline = self._started + (math.inf if time_limit is None else time_limit)
        self._origin, self._end = self._clock.now(), math.inf
        self._parent: Budget | None = None
        self._cancelled = False
        self._is_over: Callable[[], bool] | None = None

    def part(self, effort: float = math.inf) -> Budget:
        """At most this much from now on. Cancelling the part leaves the whole alone."""
        part = copy.copy(self)
        part._begin(self, self._clock, min(effort, self._end - self._clock.now()))
        return part

    def apart(self, effort: float = math.inf) -> Budget:
        """For work on other threads, which a deterministic solve counts once it is all done."""
        if not self.deterministic:
            return self.part(effort)
        part = copy.copy(self)
        part._begin(self, _Work(), effort)
        return part

    def counted(self, work: float) -> Budget:
        """Like `apart`, but it counts work also where the solve is not deterministic."""
        part = self.until(self.seconds_left)
        part.deterministic = True
        return part.apart(work)

    def until(self, seconds: float) -> Budget:
        """A part that ends after this many seconds on the clock, whatever effort is counted in."""
        part = self.part()
        part._deadline = min(self._deadline, wall_clock() + seconds)
        return part

    def unless(self, is_over: Callable[[], bool]) -> Budget:
        """A part that ends for good once this holds. Any thread may ask."""
        part = self.part()
        part._is_over = is_over
        return part

    def cancel(self) -> None:
        self._cancelled = True

    def charge(self, work: float) -> None:
        self._clock.charge(work)

    def let_pass(self, effort: float) -> None:
        """Do nothing for so long."""
        time.sleep(0.0 if self.deterministic else effort)
        self.charge(effort)

    def check(self) -> None:
        if not self.remaining:
            raise LimitReached

    def affords(self, work: float) -> bool:
        """Whether there is effort left beyond this work, which is done but not yet charged."""
        return self.remaining > (work if self.deterministic else 0.0)

    @property
    def elapsed(self) -> float:
        """Seconds on the clock since the solve began."""
        return wall_clock() - self._started

    @property
    def spent(self) -> float:
        """The effort since this part began."""
        return max(self._clock.now() - self._origin, 0.0)

    @property
    def remaining(self) -> float:
        """The effort left. A deterministic solve plans as if it had no time limit."""
        seconds = self.seconds_left
        return (
            max(self._end - self._clock.now(), 0.0) if seconds and self.deterministic else seconds
        )

    @property
    def seconds_left(self) -> float:
        """On the clock, until work has to stop wherever it is."""
        if self._is_cancelled():
            return 0.0
        seconds = self._deadline - wall_clock()
        if not self.deterministic and self._end < math.inf:
            seconds = min(seconds, self._end - self._clock.now())
        return max(seconds, 0.0)

    def _begin(self, parent: Budget, clock: _Seconds, effort: float) -> None:
        self._parent, self._clock, self._cancelled, self._is_over = parent, clock, False, None
        self._origin = clock.now()
        self._end = self._origin + effort

    def _is_cancelled(self) -> bool:
        if self._is_over is not None and self._is_over():
            self.cancel()
        return self._cancelled or (self._parent is not None and self._parent._is_cancelled())
