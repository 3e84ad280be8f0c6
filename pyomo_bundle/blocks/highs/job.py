"""A HiGHS solve in the background that reports as it goes, and can be stopped at once."""

import contextlib
import logging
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
from pyomo_bundle.blocks.highs.child import serve
from pyomo_bundle.control.budget import Limits
from pyomo_bundle.structure.problem import Problem

logger = logging.getLogger("pyomo_bundle")

# Solves that are this short or this small stop soon enough on a thread, and save starting Python.
SHORT_SECONDS = 1.0
SMALL_NONZEROS = 1000
LARGE_NONZEROS = 100_000  # even presolving these can overrun a short limit
_BOOT = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from pyomo_bundle.blocks.highs.child import main; main()"
)


class HighsJob:
    """Yields ("bound", value), ("solution", x) and last ("answer", Answer) from `poll`."""

    def __init__(
        self,
        problem: Problem,
        options: Mapping[str, Any],
        limits: Limits,
        start: Floats | None,
    ) -> None:
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._limits = Limits(within=limits)
        self._offers: list[Floats] = []
        self._listening = threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        job = {"problem": problem, "options": dict(options), "start": start}
        size = problem.matrix.nnz
        long_mip = problem.integer.any() and limits.remaining > SHORT_SECONDS
        if size > (SMALL_NONZEROS if long_mip else LARGE_NONZEROS):
            self._process = _start_python()
        self._thread = threading.Thread(target=self._run, args=(job,), name="pyomo-bundle-highs")
        self._thread.start()

    def __enter__(self) -> "HighsJob":
        return self

    def __exit__(self, *_: object) -> None:
        self._limits.cancel()
        if self._process:
            self._process.kill()
        self._thread.join()
        if self._process:
            with contextlib.suppress(OSError), self._process:
                pass  # closes the pipes and reaps the process

    def poll(self, seconds: float) -> tuple[str, Any]:
        try:
            return self._messages.get(timeout=seconds)
        except queue.Empty:
            return "nothing", None

    def offer(self, x: Floats) -> None:
        self._offers.append(x)
        if self._process and self._listening.is_set():
            with contextlib.suppress(OSError):
                self._write(self._offers.pop())

    def pause(self, paused: bool) -> None:
        """Where the system allows it."""
        if self._process and sys.platform != "win32":
            self._process.send_signal(signal.SIGSTOP if paused else signal.SIGCONT)

    def _run(self, job: dict[str, Any]) -> None:
        try:
            if not self._converse(job) and self._limits.remaining:
                serve(job, self._offers, lambda *message: self._messages.put(message), self._limits)
        except Exception:
            logger.debug("HiGHS's job has failed.", exc_info=True)
        finally:
            verdict = Verdict.FAILED if self._limits.remaining else Verdict.STOPPED
            self._messages.put(("answer", Answer(verdict)))

    def _converse(self, job: dict[str, Any]) -> bool:
        """Whether a process took the job on."""
        if not self._process or not self._process.stdout:
            return False
        heard = False
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            self._write(sys.path)
            self._write(
                {**job, "problem": _plain(job["problem"]), "seconds": self._limits.remaining}
            )
            self._listening.set()
            while True:
                self._messages.put(pickle.load(self._process.stdout))
                heard = True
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
