"""Hold BLAS to one thread: on the master's small matrices, more would only spin on our cores.

Some libraries keep one limit for the process, and others one for each thread. The former obeys
only the thread that first set it, while that lives, so it is set by threads that end at once.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from pyomo_bundle.child_process import after_fork


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _on_passing_thread(act: Callable[[], Any]) -> Any:
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(act).result()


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
                self._found = _on_passing_thread(lambda: _libraries().limit(limits=1))
            self._running += 1
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1
                if not self._running:
                    _on_passing_thread(self._found.restore_original_limits)


restoring_threads = _Solves().restoring


def use_one_thread() -> None:
    """On the thread that does the work, within `restoring_threads`."""
    for library in _libraries().lib_controllers:
        if library.get_num_threads() != 1:
            library.set_num_threads(1)
