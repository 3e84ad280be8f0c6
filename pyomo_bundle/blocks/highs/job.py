"""A HiGHS solve in the background that reports as it goes, and can be stopped at once."""

import contextlib
import logging
import math
import queue
import threading
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs import child
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.child import Message, Request, serve
from pyomo_bundle.child_process import ChildProcess, after_fork
from pyomo_bundle.control.budget import POLL_SECONDS, Budget, wall_clock
from pyomo_bundle.control.memory import Basis
from pyomo_bundle.structure.problem import Problem

logger = logging.getLogger("pyomo_bundle.crashes")

# Solves that are this short or this small stop soon enough on a thread, and save starting Python.
SHORT_SECONDS = 1.0
SMALL_NONZEROS = 1000
LARGE_NONZEROS = 100_000  # even presolving these can overrun a short limit
SLOW_SECONDS = 0.05  # a phase that lasts this long suggests that a process will be needed
NICENESS_STEP = 1.25  # by which each step of niceness divides a thread's share of a core

_spares: list[ChildProcess] = []
after_fork(_spares.clear)


@contextlib.contextmanager
def starting_a_process() -> Iterator[None]:
    """If what is within takes a while, a process starts meanwhile for the next job."""
    timer = threading.Timer(SLOW_SECONDS, lambda: _spares.append(_process()))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def end_spare_processes() -> None:
    with contextlib.suppress(IndexError):
        while True:
            _spares.pop().close()


class HighsJob:
    """`poll` yields "bound", "solution", "branching", "waiting", "work" and last the "answer"."""

    def __init__(
        self,
        problem: Problem,
        options: Mapping[str, Any],
        budget: Budget,
        start: Floats | Basis | None,
        allowance: float = math.inf,
        beside: bool = False,
        margin: float = 0.0,
    ) -> None:
        """On a thread, HiGHS would wait for the GIL in each callback if we work `beside` it.

        A process stops so many seconds of `margin` before the budget ends.
        """
        self.is_paused = self._is_nice = self._has_answered = False
        self._messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()  # where there is no process
        self._effort = budget.remaining
        self._budget = budget.apart(self._effort)
        self._last_period: Budget | None = None
        self._resting = threading.Event()
        long_mip = problem.integer.any() and self._effort > SHORT_SECONDS
        is_large = problem.matrix.nnz > (SMALL_NONZEROS if long_mip else LARGE_NONZEROS)
        self._process = _process() if is_large or beside else None
        request = Request(problem, dict(options), start, allowance)
        if self._process:
            plain = request._replace(problem=_plain(problem))
            limits = (
                wall_clock() + budget.seconds_left - margin,
                self._effort,
                budget.deterministic,
            )
            self._process.send(("request", (plain, *limits)))
        self._thread = threading.Thread(
            target=self._run, args=(request,), name="pyomo-bundle-highs"
        )
        self._thread.start()

    def __enter__(self) -> "HighsJob":
        return self

    def __exit__(self, *_: object) -> None:
        self._budget.cancel()
        self._inbox.put(("allowance", math.inf))
        if self._process and self._has_answered and not (self.is_paused or self._is_nice):
            _spares.append(self._process)
        elif self._process:
            self._process.close()
        self._thread.join()

    def poll(self) -> Message:
        """Once the budget has ended, it waits one more period in all, however much HiGHS says."""
        if self._last_period is None and not self._budget.seconds_left:
            self._last_period = Budget(POLL_SECONDS)
        seconds = self._last_period.seconds_left if self._last_period else POLL_SECONDS
        try:
            return self._messages.get(timeout=seconds)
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
        if self._process and paused != self.is_paused and self._process.pause(paused):
            self.is_paused = paused

    def stand_back(self, threads: int) -> None:
        """From now on, so many of its threads together claim a busy core as one of ours does."""
        if self._process and not self._is_nice:
            self._is_nice = True
            self._process.set_niceness(round(math.log(threads, NICENESS_STEP)))

    def _tell(self, message: Message) -> None:
        self._inbox.put(message)
        if self._process:
            self._process.send(message)

    def _receive(self, message: Message) -> None:
        if message[0] in ("waiting", "answer"):
            self._resting.set()
        self._messages.put(message)

    def _run(self, request: Request) -> None:
        try:
            if not self._hear_process() and self._budget.remaining:
                serve(request, self._inbox, self._receive, self._budget)
        except Exception:
            logger.debug("HiGHS's job has failed.", exc_info=True)
        finally:
            verdict = Verdict.FAILED if self._budget.remaining else Verdict.STOPPED
            self._receive(("answer", Answer(verdict)))

    def _hear_process(self) -> bool:
        """Whether a process took the job on."""
        heard = False
        with contextlib.suppress(EOFError):
            while self._process and not self._has_answered:
                message = self._process.receive()
                self._has_answered = message[0] == "answer"
                self._receive(message)
                heard = True
        return heard


def _process() -> ChildProcess:
    try:
        return _spares.pop()
    except IndexError:
        return ChildProcess(child.__name__)


def _plain(problem: Problem) -> Problem:
    """The same arrays, in a form that spares the child importing SciPy."""
    names = "indptr", "indices", "data", "nnz"
    matrix = SimpleNamespace(**{name: getattr(problem.matrix, name) for name in names})
    return replace(problem, matrix=matrix)
