"""The side of a background job that runs HiGHS, usually in a process of its own.

The MIP solver can go for minutes without looking at a request to stop, but a process can be
ended at any moment. Messages are pairs of a kind and a value.
"""

import math
import queue
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.control.budget import Budget, wall_clock
from pyomo_bundle.control.memory import Basis
from pyomo_bundle.structure.problem import Problem

Message = tuple[str, Any]
SLOW_ROOT = 30_000  # nonzeros; the root LP of a smaller MIP keeps nobody waiting for long


class Request(NamedTuple):
    problem: Problem
    options: dict[str, Any]
    start: Floats | Basis | None
    allowance: float  # the work after which HiGHS waits for a further one


class _Exchange:
    """Passes on what HiGHS finds, and holds HiGHS when it has used up its allowance."""

    def __init__(
        self, allowance: float, inbox: queue.SimpleQueue[Message], send: Callable[[Message], None]
    ) -> None:
        self._inbox, self._send = inbox, send
        self._best_bound, self._is_branching = -math.inf, False
        self._offer: Floats | None = None
        self._waited_at, self._limit = 0.0, allowance

    def worked(self, work: float) -> None:
        if work > self._limit:
            self.wait(work - self._waited_at, work)

    def wait(self, stretch: float, work: float) -> None:
        """`stretch` is the work that may well pass before HiGHS is heard of again."""
        self._send(("waiting", stretch - (self._limit - self._waited_at) * bool(work)))
        while (message := self._inbox.get())[0] == "solution":
            self._offer = message[1]
        self._waited_at, self._limit = work, work + message[1]

    def bound(self, bound: float, is_branching: bool) -> None:
        if is_branching and not self._is_branching:
            self._is_branching = True
            self._send(("branching", None))
        if self._best_bound < bound < math.inf:
            self._best_bound = bound
            self._send(("bound", bound))

    def solution(self, x: Floats) -> None:
        self._send(("solution", x))

    def offer(self) -> Floats | None:
        while self._limit == math.inf and not self._inbox.empty():
            kind, value = self._inbox.get()
            self._offer = value if kind == "solution" else self._offer
        x, self._offer = self._offer, None
        return x


def serve(
    request: Request,
    inbox: queue.SimpleQueue[Message],
    send: Callable[[Message], None],
    budget: Budget,
) -> None:
    highs, exchange = (
        Highs(request.problem, request.options),
        _Exchange(request.allowance, inbox, send),
    )
    if highs.is_mip and request.allowance < math.inf and request.problem.matrix.nnz > SLOW_ROOT:
        # The MIP solver is silent during its root LP. Solving that first tells for how long.
        root, trial = Highs(request.problem, relax=True), budget.apart()
        root.listen(exchange)
        root.run(trial)
        exchange.wait(trial.spent, 0.0)
    highs.listen(exchange)
    if isinstance(start := request.start, Basis):
        highs.set_basis(start)
    answer = highs.run(budget, None if isinstance(start, Basis) else start)
    answer.basis = None if answer.row_duals is None else highs.basis()
    send(("work", budget.spent))
    send(("answer", answer))


def main(inbox: queue.SimpleQueue[Any], send: Callable[[Message], None]) -> None:
    while True:
        kind, value = inbox.get()
        if kind == "request":  # anything else came too late for the last job
            request, deadline, effort, deterministic = value
            budget = Budget(deadline - wall_clock(), deterministic).part(effort)
            with ThreadPoolExecutor(1) as thread:  # a new one, so that `threads` counts anew
                thread.submit(serve, request, inbox, send, budget).result()
