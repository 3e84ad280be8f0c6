"""Run work on a thread of our own, while the user's thread watches for Ctrl-C and runs callbacks.

HiGHS sizes a thread's scheduler once, so solving on the user's thread would break their own later
solves with another number of threads.
"""

import contextlib
import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.observers import nobody

POLL_SECONDS = 0.1  # so that Ctrl-C is seen on every platform
Result = TypeVar("Result")


class Supervisor:
    def __init__(self, budget: Budget) -> None:
        self.interrupted = False
        self._budget = budget
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def on_users_thread(self, callback: Callable[[Any], object]) -> Callable[[Any], None]:
        """For the work to call. The work is stopped if the callback returns true."""

        def relay(argument: Any) -> None:
            done = threading.Event()
            self._calls.put(partial(self._answer, partial(callback, argument), done))
            while not done.wait(POLL_SECONDS) and not self.interrupted:
                pass

        return nobody if callback is nobody else relay

    def run(self, work: Callable[[], Result]) -> Result:
        results: list[Result] = []
        errors: list[BaseException] = []

        def run_work() -> None:
            try:
                results.append(work())
            except BaseException as error:
                errors.append(error)
            self._calls.put(lambda: None)

        def serve() -> None:
            while not results and not errors:
                with contextlib.suppress(queue.Empty):
                    self._calls.get(timeout=POLL_SECONDS)()

        thread = threading.Thread(target=run_work, name="pyomo-bundle")
        try:
            thread.start()
            serve()
        except KeyboardInterrupt:
            self._interrupt()
        except BaseException:  # the user's callback has failed
            self._interrupt()
            raise
        finally:
            thread.join()
        if errors:
            raise errors[0]
        return results[0]

    def _answer(self, callback: Callable[[], object], done: threading.Event) -> None:
        try:
            if not self.interrupted and callback():
                self._interrupt()
        finally:
            done.set()

    def _interrupt(self) -> None:
        self._budget.cancel()
        self.interrupted = True
