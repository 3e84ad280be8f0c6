"""A HiGHS solve in the background that reports as it goes, and can be stopped at once."""

import contextlib
import logging
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.child import Message, Request, serve
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.problem import Problem

logger = logging.getLogger("pyomo_bundle")

POLL_SECONDS = 0.05  # how soon a limit or a request to stop is noticed
# Solves that are this short or this small stop soon enough on a thread, and save starting Python.
SHORT_SECONDS = 1.0
SMALL_NONZEROS = 1000
LARGE_NONZEROS = 100_000  # even presolving these can overrun a short limit
_BOOT = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from pyomo_bundle.blocks.highs.child import main; main()"
)


class HighsJob:
    """`poll` yields "bound", "solution", "waiting" and "work" messages, and last the "answer"."""

    def __init__(
        self,
        problem: Problem,
        options: Mapping[str, Any],
        budget: Budget,
        start: Floats | None,
        allowance: float = math.inf,
    ) -> None:
        self.is_paused = False
        self._messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()  # where there is no process
        self._effort = budget.remaining
        self._budget = budget.apart(self._effort)
        self._listening, self._resting = threading.Event(), threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        long_mip = problem.integer.any() and self._effort > SHORT_SECONDS
        if problem.matrix.nnz > (SMALL_NONZEROS if long_mip else LARGE_NONZEROS):
            self._process = _start_python()
        request = Request(problem, dict(options), start, allowance)
        self._thread = threading.Thread(
            target=self._run, args=(request,), name="pyomo-bundle-highs"
        )
        self._thread.start()

    def __enter__(self) -> "HighsJob":
        return self

    def __exit__(self, *_: object) -> None:
        self._budget.cancel()
        self._inbox.put(("allowance", math.inf))
        if self._process:
            self._process.kill()
        self._thread.join()
        if self._process:
            with contextlib.suppress(OSError), self._process:
                pass  # closes the pipes and reaps the process

    def poll(self) -> Message:
        try:
            return self._messages.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return "nothing", None

    def offer(self, x: Floats) -> None:
        self._tell(("solution", x))

    def allow(self, work: float) -> None:
        """Let it go on, after it has said that it is waiting."""
        self._resting.clear()
        self._tell(("allowance", work))

    def await_rest(self) -> None:
        """Until it is waiting, or has ended."""
        while not self._resting.wait(POLL_SECONDS) and self._budget.seconds_left:
            pass

    def pause(self, paused: bool) -> None:
        """Where the system allows it."""
        if self._process and sys.platform != "win32" and paused != self.is_paused:
            self._process.send_signal(signal.SIGSTOP if paused else signal.SIGCONT)
            self.is_paused = paused

    def _tell(self, message: Message) -> None:
        if not self._listening.is_set():
            return self._inbox.put(message)
        with contextlib.suppress(OSError):
            self._write(message)

    def _receive(self, message: Message) -> None:
        if message[0] in ("waiting", "answer"):
            self._resting.set()
        self._messages.put(message)

    def _run(self, request: Request) -> None:
        try:
            if not self._converse(request) and self._budget.remaining:
                serve(request, self._inbox, self._receive, self._budget)
        except Exception:
            logger.debug("HiGHS's job has failed.", exc_info=True)
        finally:
            verdict = Verdict.FAILED if self._budget.remaining else Verdict.STOPPED
            self._receive(("answer", Answer(verdict)))

    def _converse(self, request: Request) -> bool:
        """Whether a process took the job on."""
        if not self._process or not self._process.stdout:
            return False
        heard, budget = False, self._budget
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            self._write(sys.path)
            plain = request._replace(problem=_plain(request.problem))
            self._write((plain, budget.seconds_left, self._effort, budget.deterministic))
            while not self._inbox.empty():
                self._write(self._inbox.get())
            self._listening.set()
            while True:
                self._receive(pickle.load(self._process.stdout))
                heard = True
        self._listening.clear()
        return heard

    def _write(self, message: object) -> None:
        assert self._process and self._process.stdin
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()


def _start_python() -> "subprocess.Popen[bytes] | None":
    if getattr(sys, "frozen", False) or not os.path.basename(sys.executable).startswith("python"):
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
    except OSError:
        return None


def _plain(problem: Problem) -> Problem:
    """The same arrays, in a form that spares the child importing SciPy."""
    names = "indptr", "indices", "data", "nnz"
    matrix = SimpleNamespace(**{name: getattr(problem.matrix, name) for name in names})
    return replace(problem, matrix=matrix)
