"""Hold BLAS to one thread: on the master's small matrices, more would only spin on our cores.

Some libraries keep one limit for the process, and others one for each thread.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from pyomo_bundle.child_process import after_fork


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Solves:
    """The last of several overlapping solves restores what the first one found."""

    def __init__(self) -> None:
        self._reset()
        after_fork(self._reset)

    def _reset(self) -> None:
        self._lock, self._running = threading.Lock(), 0

    @contextmanager
    def restoring(self) -> Iterator[None]:
        with self._lock:
            if not self._running:
                self._found = _libraries().limit(limits=None)
            self._running += 1
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1
                if not self._running:
                    self._found.restore_original_limits()


restoring_threads = _Solves().restoring


def use_one_thread() -> None:
    """On the thread that does the work, within `restoring_threads`."""
    _libraries().limit(limits=1)
