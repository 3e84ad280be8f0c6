"""Forecast a value that rises ever more slowly, such as a bound."""

import bisect
import math


class Progress:
    def __init__(self) -> None:
        self._moments: list[float] = []
        self._values: list[float] = []

    def __len__(self) -> int:
        return len(self._values)

    @property
    def best(self) -> float:
        return self._values[-1] if self._values else -math.inf

    @property
    def has_risen(self) -> bool:
        return len(self) > 1 and self._values[-1] > self._values[0]

    def record(self, moment: float, value: float) -> None:
        if math.isfinite(value):
            self._moments.append(moment)
            self._values.append(max(value, self.best))

    def rise(self, now: float, seconds: float) -> float:
        """In so many more seconds, at the rate of the later half of its time. That errs high."""
        if not self._values:
            return 0.0
        then = max(bisect.bisect(self._moments, (self._moments[0] + now) / 2) - 1, 0)
        return (self.best - self._values[then]) * seconds / max(now - self._moments[then], 1e-9)
