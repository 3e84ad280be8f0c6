"""Run work on a thread of our own, while the user's thread watches for Ctrl-C and runs callbacks.

HiGHS sizes a thread's scheduler once, so solving on the user's thread would break their own later
solves with another number of threads.
"""

import contextlib
import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from pyomo_bundle.control.budget import Limits

Result = TypeVar("Result")


class Supervisor:
    def __init__(self, limits: Limits) -> None:
        self.interrupted = False
        self._limits = limits
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def ask(self, callback: Callable[[], object]) -> None:
        """From the work: run this on the user's thread, and stop the work if it returns true."""
        done = threading.Event()
        self._calls.put(partial(self._answer, callback, done))
        while not done.wait(0.05) and not self.interrupted:
            pass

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
                    self._calls.get(timeout=0.1)()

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
        self._limits.cancel()
        self.interrupted = True
