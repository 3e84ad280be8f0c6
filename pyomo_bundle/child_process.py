"""A Python process that works for us, and can be ended at any moment.

Messages are pickles over the standard streams. The child never outlives this process.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, BinaryIO

START_SECONDS = 5.0  # a child that has not said a word by then is given up
_READY = b"pyomo-bundle is ready\n"  # whatever the interpreter's start-up prints comes before this
_PR_SET_PDEATHSIG = 1
# On Windows, loading NumPy or SciPy would wait for a read on standard input, so the pipe moves.
_BOOT = (
    "import os, pickle, sys; requests = os.fdopen(os.dup(0), 'rb'); "
    "os.dup2(os.open(os.devnull, os.O_RDONLY), 0); sys.path[:], module = pickle.load(requests); "
    "from pyomo_bundle.child_process import serve; serve(module, requests)"
)
_END = object()


def after_fork(reset: Callable[[], object]) -> None:
    """A forked process has none of our threads, so it must forget what they held or promised."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


class ChildProcess:
    """It runs `main(inbox, send)` of a module. If it cannot start, it seems to end at once."""

    def __init__(self, module: str) -> None:
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._spawned, self._is_ready = threading.Event(), False
        self._reading = threading.Lock()
        self.send((sys.path, module))
        self._thread = threading.Thread(target=self._own, name="pyomo-bundle-child", daemon=True)
        self._thread.start()

    def send(self, message: object) -> None:
        self._outbox.put(message)

    def receive(self) -> Any:
        """Raises EOFError once the child has ended."""
        self._spawned.wait()
        with self._reading, contextlib.suppress(OSError, ValueError, pickle.UnpicklingError):
            if self._process and self._process.stdout and (self._is_ready or self._await_start()):
                return pickle.load(self._process.stdout)
        raise EOFError

    def pause(self, paused: bool) -> bool:
        """Says whether the system allows it."""
        if self._process is None or not self._is_ready or sys.platform == "win32":
            return False
        self._process.send_signal(signal.SIGSTOP if paused else signal.SIGCONT)
        return True

    def set_niceness(self, niceness: int) -> None:
        """Of all its threads, where the system allows it. It can never be lowered again."""
        if self._process is not None and sys.platform != "win32":
            with contextlib.suppress(OSError):
                ours = os.getpriority(os.PRIO_PROCESS, 0)
                os.setpriority(os.PRIO_PGRP, self._process.pid, ours + niceness)

    def close(self) -> None:
        self._spawned.wait()
        if self._process is not None:
            self._process.kill()
        self.send(_END)
        self._thread.join()

    def _await_start(self) -> bool:
        assert self._process and self._process.stdout
        patience = threading.Timer(START_SECONDS, self._process.kill)
        patience.start()
        try:
            self._is_ready = any(line.endswith(_READY) for line in self._process.stdout)
        finally:
            patience.cancel()
            patience.join()
        return self._is_ready

    def _own(self) -> None:
        """Linux ends the child with this thread, and a broken pipe signals this thread alone."""
        self._process = process = _start_python()
        self._spawned.set()
        if process is None or process.stdin is None:
            return
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})
        while (message := self._outbox.get()) is not _END:
            with contextlib.suppress(OSError):
                pickle.dump(message, process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
        with self._reading, contextlib.suppress(OSError), process:
            pass  # closes the pipes and reaps the process


def _start_python() -> "subprocess.Popen[bytes] | None":
    name = os.path.basename(sys.executable or "")
    if getattr(sys, "frozen", False) or not name.lower().startswith("python"):
        return None  # an application that embeds Python
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            process_group=None if sys.platform == "win32" else 0,  # Ctrl-C is for us to handle
        )
    except (OSError, ValueError, RuntimeError):
        return None


def serve(module: str, requests: BinaryIO) -> None:
    """The child's side."""
    import ctypes
    import importlib

    if sys.platform == "linux":  # a paused child would not notice that its input has ended
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever is printed must not get among the replies
    main: Callable[..., None] = importlib.import_module(module).main
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)  # the parent has gone

    def send(message: object) -> None:
        pickle.dump(message, replies)
        replies.flush()

    replies.write(_READY)
    replies.flush()
    threading.Thread(target=listen, daemon=True).start()
    try:
        main(inbox, send)
    finally:
        os._exit(0)
