"""Time spent solving, which leaves out the compiling and loading of kernels.

What is decided by this clock then goes the same way in the first solve as in later ones.
"""

import time

from numba.core import event

_COMPILING = "numba:compiler_lock"


class Stopwatch(event.Listener):
    def __enter__(self) -> "Stopwatch":
        self._origin, self._stopped_at, self._depth = time.perf_counter(), 0.0, 0
        event.register(_COMPILING, self)
        return self

    def __exit__(self, *_: object) -> None:
        event.unregister(_COMPILING, self)

    @property
    def seconds(self) -> float:
        return (self._stopped_at if self._depth > 0 else time.perf_counter()) - self._origin

    def on_start(self, _: object) -> None:
        if not self._depth:
            self._stopped_at = time.perf_counter()
        self._depth += 1

    def on_end(self, _: object) -> None:
        if self._depth == 1:
            self._origin += time.perf_counter() - self._stopped_at
        self._depth = max(self._depth - 1, 0)
