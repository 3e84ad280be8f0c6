"""The time limit and the request to stop, which every long step looks at."""

import math
import time


class LimitReached(Exception):
    pass


class Limits:
    def __init__(self, deadline: float = math.inf, within: "Limits | None" = None) -> None:
        self.deadline: float = deadline if within is None else min(deadline, within.deadline)
        self._within = within
        self._cancelled = False

    def cancel(self) -> None:
        self._cancelled = True

    def at_most(self, seconds: float) -> "Limits":
        return Limits(time.perf_counter() + seconds, self)

    @property
    def cancelled(self) -> bool:
        return self._cancelled or (self._within is not None and self._within.cancelled)

    @property
    def remaining(self) -> float:
        return 0.0 if self.cancelled else max(self.deadline - time.perf_counter(), 0.0)

    def check(self) -> None:
        if not self.remaining:
            raise LimitReached
