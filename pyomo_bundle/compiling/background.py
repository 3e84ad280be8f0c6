"""Compile kernels into the cache in a child process.

The compiler holds the GIL for seconds and cannot be stopped, so in this process it would hold up
HiGHS, the time limit and, after the solve, the user's own program.
"""

import contextlib
import importlib
import queue
import threading
from collections.abc import Callable
from typing import Any

from pyomo_bundle.child_process import ChildProcess, after_fork

IDLE_SECONDS = 3.0  # after which the child ends; a solve asks for one kernel after another
POLL_SECONDS = 0.1

Request = tuple[str, str, Any]  # a kernel's module, name and signature


class StillCompiling(Exception):
    pass


class _Caller(threading.local):
    is_impatient = False


class _Compiler:
    def __init__(self) -> None:
        self._reset()
        after_fork(self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._done: dict[Request, threading.Event] = {}
        self._requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def request(self, request: Request) -> threading.Event:
        with self._lock:
            if request not in self._done:
                self._done[request] = threading.Event()
                self._requests.put(request)
            if self._thread is None:
                self._thread = threading.Thread(
                    target=self._serve, name="pyomo-bundle-compiler", daemon=True
                )
                self._thread.start()
            return self._done[request]

    def _serve(self) -> None:
        with contextlib.closing(ChildProcess(__name__)) as child:
            while (request := self._next()) is not None:
                child.send(request)
                with contextlib.suppress(EOFError):
                    child.receive()
                self._done[request].set()

    def _next(self) -> Request | None:
        with contextlib.suppress(queue.Empty):
            return self._requests.get(timeout=IDLE_SECONDS)
        with self._lock:
            if self._requests.empty():
                self._thread = None
                return None
            return self._requests.get()


caller = _Caller()
# A block's kernel can take half a minute, which must not delay those that someone waits for.
_awaited, _unhurried = _Compiler(), _Compiler()
_given_up = threading.Event()
give_up = _given_up.set


def is_available() -> bool:
    return not _given_up.is_set()


def compile_into_cache(source: Callable, signature: Any) -> None:
    """Whether that has worked shows in the cache."""
    compiler = _unhurried if caller.is_impatient else _awaited
    done = compiler.request((source.__module__, source.__name__, signature))
    if caller.is_impatient and not done.is_set():
        raise StillCompiling
    while not done.wait(POLL_SECONDS):
        if not threading.main_thread().is_alive():
            raise SystemExit  # the program has ended, and only waits for this thread


def main(inbox: queue.SimpleQueue[Request], send: Callable[[object], None]) -> None:
    give_up()
    while True:
        module, name, signature = inbox.get()
        getattr(importlib.import_module(module), name).dispatcher().compile(signature)
        send(None)
