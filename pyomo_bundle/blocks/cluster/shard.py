"""A range of blocks on a Dask worker, whose solvers stay warm there between requests."""

import contextlib
import pickle
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.local import LocalSolvers
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.blocks.tools import Tools
from pyomo_bundle.control.budget import Budget, LimitReached, wall_clock
from pyomo_bundle.structure.block_problem import BlockProblem

Sparse = tuple[Ints, Floats]


class Load(NamedTuple):
    problem: BlockProblem
    rows: Ints  # the coupling rows that it has entries in
    tools: Tools


class Order(NamedTuple):
    load: Load | None  # for a worker that does not have the shard
    pending: Flags
    bounds: tuple[Ints, Floats, Floats] | None  # where they are not the problem's own
    cost: Floats | None  # where no multipliers give it


class Request(NamedTuple):
    solve: str  # tells this solve's shards from those of others
    cut: int  # into how many lanes' shards; a cluster that grows is cut anew
    orders: dict[int, Order]
    multipliers: Floats | None  # of the rows that these shards have entries in
    gaps: tuple[float, float]
    relaxed: bool
    seconds: float
    deterministic: bool


class Reply(NamedTuple):
    bound: Floats  # of the pending blocks
    x: Sparse
    ray: Sparse
    seconds: float
    work: float


@dataclass(eq=False)
class _Solve:
    shards: dict[int, "_Shard"]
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
    """The worker's address, and for each shard a Reply or a BlockFailure's arguments.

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
    for number, order in request.orders.items():
        if order.load is not None:
            held.shards[number] = _Shard(order.load)
    if not request.orders.keys() <= held.shards.keys():
        return {}
    shards = {number: held.shards[number] for number in request.orders}
    rows = np.unique(np.concatenate([shard.rows for shard in shards.values()]))
    budget, replies = held.budget.until(request.seconds), dict.fromkeys(shards)
    with contextlib.suppress(LimitReached):
        for number, shard in shards.items():
            replies[number] = shard.solve(request.orders[number], request, rows, budget.apart())
    return replies


class _Shard:
    def __init__(self, load: Load) -> None:
        self.problem, self.rows = load.problem, load.rows
        self._solvers = LocalSolvers(load.problem, load.tools, threads=1)
        self._task = Task.of(load.problem)
        self._lock = threading.Lock()  # a request that was given up may still be running

    def solve(self, order: Order, request: Request, rows: Ints, budget: Budget) -> Reply | tuple:
        with self._lock:
            task, problem, began = self._task, self.problem, wall_clock()
            lower, upper = problem.inner.lower.copy(), problem.inner.upper.copy()
            if order.bounds is not None:
                lower[order.bounds[0]], upper[order.bounds[0]] = order.bounds[1:]
            task.restrict(problem, lower, upper)
            if request.relaxed != task.relaxed:
                task.relax(request.relaxed)
            cost = order.cost
            if cost is None:
                assert request.multipliers is not None
                own = request.multipliers[np.searchsorted(rows, self.rows)]
                cost = problem.inner.cost - own @ problem.coupling
            task.ask(cost, order.pending, request.gaps, budget)
            try:
                self._solvers.solve(order.pending, task)
            except BlockFailure as failure:
                return failure.args
            task.has_point[order.pending] = task.bound[order.pending] < np.inf
            solved, endless = order.pending, order.pending & (task.bound == -np.inf)
            x, ray = (
                _sparse(values, blocks[problem.column_block])
                for values, blocks in ((task.x, solved), (task.ray, endless))
            )
            return Reply(task.bound[solved], x, ray, wall_clock() - began, budget.spent)


def _sparse(values: Floats, chosen: Flags) -> Sparse:
    places = np.flatnonzero(chosen & (values != 0))
    return places.astype(np.int32), values[places]
