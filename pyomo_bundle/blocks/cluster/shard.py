"""A range of blocks on a Dask worker, whose solvers stay warm there between requests."""

import contextlib
import pickle
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.control.budget import Budget, LimitReached, wall_clock

Solver = Callable[[Any, Budget], Any]  # answers a shard's orders


class Request(NamedTuple):
    solve: str  # tells this solve's shards from those of others
    cut: int  # into how many lanes' shards; a cluster that grows is cut anew
    loads: dict[int, Callable[[], Solver]]
    orders: dict[int, Any]
    seconds: float
    deterministic: bool


class Reply(NamedTuple):
    answer: Any  # or a BlockFailure
    seconds: float
    work: float


@dataclass(eq=False)
class _Solve:
    shards: dict[int, tuple[Solver, threading.Lock]]  # a request that was given up may still run
    budget: Budget


class Receipt:
    """A reply, which travels as bytes. The shards live for as long as Dask keeps it on the worker.

    So they go when the client does, however it ends.
    """

    def __init__(self, message: bytes, solve: _Solve) -> None:
        self._message, self._solve = message, solve

    def __bytes__(self) -> bytes:
        return self._message

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self._message,)


_SOLVES: WeakValueDictionary[str, _Solve] = WeakValueDictionary()
_ENDED: deque[str] = deque(maxlen=100)  # a request that was given up may still arrive


def serve(message: bytes) -> Receipt:
    """The worker's address, and for each shard a Reply.

    The shards are left out if this worker lacks one, and are None where time ran out.
    """
    from distributed import get_worker

    address, request = get_worker().address, pickle.loads(message)
    fresh = _Solve({}, Budget(deterministic=request.deterministic))
    held = _SOLVES.setdefault(f"{request.solve} {request.cut} {address}", fresh)
    # A run of HiGHS fixes the number of threads for the thread that calls it.
    with ThreadPoolExecutor(1) as thread:
        replies = thread.submit(_answer, request, held).result()
    return Receipt(pickle.dumps((address, replies)), held)


def forget(solve: str) -> None:
    _ENDED.append(solve)
    for key in [key for key in _SOLVES.copy() if key.startswith(solve)]:
        with contextlib.suppress(KeyError):
            _SOLVES.pop(key).budget.cancel()


def _answer(request: Request, held: _Solve) -> dict[int, Any]:
    if request.solve in _ENDED:
        forget(request.solve)
        return {}
    held.shards |= {number: (load(), threading.Lock()) for number, load in request.loads.items()}
    if not request.orders.keys() <= held.shards.keys():
        return {}
    limit, replies = held.budget.until(request.seconds), dict.fromkeys(request.orders)
    with contextlib.suppress(LimitReached):
        for number, order in request.orders.items():
            (solve, lock), budget, began = held.shards[number], limit.apart(), wall_clock()
            try:
                with lock:
                    answer = solve(order, budget)
            except BlockFailure as failure:
                answer = failure
            replies[number] = Reply(answer, wall_clock() - began, budget.spent)
    return replies
