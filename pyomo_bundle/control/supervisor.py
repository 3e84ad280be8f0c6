"""Run work on a thread of our own, while the user's thread watches for Ctrl-C and runs callbacks.

HiGHS sizes a thread's scheduler once, so solving on the user's thread would break their own later
solves with another number of threads.
"""

import contextlib
import math
import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from pyomo_bundle.control.budget import POLL_SECONDS, Budget, wall_clock
from pyomo_bundle.control.observers import nobody

Result = TypeVar("Result")


class Supervisor:
    def __init__(self, budget: Budget, parent: Budget | None = None) -> None:
        """Ctrl-C cancels the whole, of which the work's budget is a part."""
        self.interrupted = self.has_left = False
        self._budget, self._parent = budget, parent or budget
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def on_users_thread(self, callback: Callable[[Any], object]) -> Callable[[Any], None]:
        """For the work to call. The work is stopped if the callback returns true."""

        def relay(argument: Any) -> None:
            done = threading.Event()
            self._calls.put(partial(self._answer, partial(callback, argument), done))
            while not done.wait(POLL_SECONDS) and not (self.interrupted or self.has_left):
                pass

        return nobody if callback is nobody else relay

    def run(
        self, work: Callable[[], Result], patience: Callable[[], float] = lambda: math.inf
    ) -> Result | None:
        """None if the work overran its budget by `patience` seconds. It then ends by itself."""
        results: list[Result] = []
        errors: list[BaseException] = []
        in_time = wall_clock()

        def run_work() -> None:
            try:
                results.append(work())
            except BaseException as error:
                errors.append(error)
            self._calls.put(lambda: None)

        def serve() -> None:
            nonlocal in_time
            while not (results or errors or self.has_left):
                with contextlib.suppress(queue.Empty):
                    self._calls.get(timeout=POLL_SECONDS)()
                in_time = wall_clock() if self._budget.seconds_left else in_time
                self.has_left = wall_clock() > in_time + patience()

        thread = threading.Thread(target=run_work, name="pyomo-bundle")
        try:
            thread.start()
            serve()
        except BaseException as error:  # Ctrl-C, or the user's callback has failed
            self._interrupt()
            serve()
            if not isinstance(error, KeyboardInterrupt):
                raise
        finally:
            if results or errors:
                thread.join()
        if errors:
            raise errors[0]
        return next(iter(results), None)

    def _answer(self, callback: Callable[[], object], done: threading.Event) -> None:
        try:
            if not self.interrupted and callback():
                self._interrupt()
        finally:
            done.set()

    def _interrupt(self) -> None:
        self._parent.cancel()
        self.interrupted = True
