"""Solve the blocks on Dask workers.

The blocks are cut into shards, and each shard lives on one lane: a thread of a worker. A call sends
one task to each lane. If its worker has died, Dask runs it elsewhere; that worker says that it
lacks the shards, and they are sent again to the lanes that are left.
"""

import contextlib
import pickle
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.cluster import shard
from pyomo_bundle.blocks.cluster.link import Link, Unavailable
from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.control.budget import Budget

Lane = tuple[str, int]

SHARDS_PER_LANE = 8
REGROWTH = 4  # a cluster that has grown this much gets smaller shards
IMBALANCE = 1.1  # of the busiest lane over the mean, beyond which shards move
SETTLING = 3  # calls between two rounds of moves
MAX_ATTEMPTS = 10


class Exchange(Protocol):
    """What one call sends to a shard, which is a range of blocks, and does with its reply."""

    def load(self, blocks: slice) -> Callable[[], shard.Solver]:
        """For a worker that does not have the shard."""

    def order(self, blocks: slice) -> Any: ...

    def take(self, blocks: slice, answer: Any) -> None: ...


class Cluster:
    def __init__(self, client: Any, size: Ints) -> None:
        """`size` is that of all blocks before each one, and last that of all."""
        self._size, self._link = size, Link(client)
        self._name = f"pyomo-bundle-{uuid.uuid4().hex}"
        self._num_lanes, self._calls, self._recount = 0, 0, False
        self._receipts: dict[str, Any] = {}  # each worker's last job, which keeps its shards alive
        self.bytes_sent = self.bytes_received = 0

    def solve(self, pending: Flags, exchange: Exchange, budget: Budget) -> None:
        """The blocks that no worker can take stay pending."""
        self._calls += 1
        with contextlib.suppress(Unavailable):
            for _ in range(MAX_ATTEMPTS):
                if pending.any():
                    self._attempt(pending, exchange, budget)
                    budget.check()

    def close(self) -> None:
        self._link.close(list(self._receipts.values()), partial(shard.forget, self._name))

    def _attempt(self, pending: Flags, exchange: Exchange, budget: Budget) -> None:
        self._place(budget)
        batches: dict[Any, list[int]] = {}
        for number in np.flatnonzero(np.add.reduceat(pending, self._starts[:-1])).tolist():
            batches.setdefault(self._lane[number], []).append(number)
        jobs = [self._submit(lane, batch, exchange, budget) for lane, batch in batches.items()]
        messages = self._link.results(jobs, budget)
        for batch, job, message in zip(batches.values(), jobs, messages, strict=True):
            worker, replies = pickle.loads(bytes(message))
            self.bytes_received += len(bytes(message))
            self._receipts[worker], self._recount = job, self._recount or not replies
            for number in batch:
                if (reply := replies.get(number)) is not None:
                    self._take(number, reply, exchange, budget)
                    pending[self._blocks(number)] = False
                self._holder[number] = worker if replies else None

    def _cut(self, num_lanes: int) -> None:
        size, count = self._size, SHARDS_PER_LANE * max(num_lanes, REGROWTH - 1)
        cuts = np.searchsorted(size, np.linspace(0, size[-1], count + 1)[1:-1])
        self._num_lanes, self._starts = num_lanes, np.unique([0, *cuts, len(size) - 1])
        self._seconds = 1e-9 * (np.diff(size[self._starts]) + 1.0)  # until they are measured
        self._lane: list[Lane | None] = [None] * len(self._seconds)
        self._holder: list[str | None] = [None] * len(self._seconds)  # the worker that has it

    def _place(self, budget: Budget) -> None:
        """Give shards without a lane to the idlest, and now and then move some from the busiest."""
        threads, self._recount = self._link.threads(budget, self._recount), False
        lanes = [(worker, k) for worker in sorted(threads) for k in range(threads[worker])]
        if len(lanes) > REGROWTH * self._num_lanes:
            self._cut(len(lanes))
        index = {lane: place for place, lane in enumerate(lanes)}
        place = np.array([index.get(lane, -1) for lane in self._lane])  # type: ignore[arg-type]
        # A moved shard starts cold, which may change its answers.
        moves = self._calls % SETTLING == 0 and not budget.deterministic
        self._lane = [lanes[k] for k in balanced(self._seconds, place, len(index), moves)]

    def _submit(self, lane: Lane, batch: list[int], exchange: Exchange, budget: Budget) -> Any:
        loads = {k: exchange.load(self._blocks(k)) for k in batch if self._holder[k] != lane[0]}
        orders = {k: exchange.order(self._blocks(k)) for k in batch}
        limits = budget.seconds_left, budget.deterministic
        message = pickle.dumps(shard.Request(self._name, self._num_lanes, loads, orders, *limits))
        self.bytes_sent += len(message)
        return self._link.submit(partial(shard.serve, message), worker=lane[0])

    def _take(self, number: int, reply: shard.Reply, exchange: Exchange, budget: Budget) -> None:
        blocks, answer = self._blocks(number), reply.answer
        if isinstance(answer, BlockFailure):
            raise BlockFailure(blocks.start + answer.args[0], answer.args[1])
        exchange.take(blocks, answer)
        budget.charge(reply.work)
        weight = 1.0 if self._holder[number] is None else 1 / SETTLING
        self._seconds[number] += weight * (reply.seconds - self._seconds[number])

    def _blocks(self, number: int) -> slice:
        return slice(*self._starts[number : number + 2].tolist())


def balanced(seconds: Floats, lane: Ints, num_lanes: int, moves: bool) -> Ints:
    """A lane for each shard, given those that they have, or -1. A move costs a warm start."""
    lane = lane.copy()
    load = np.bincount(lane[lane >= 0], seconds[lane >= 0], num_lanes).astype(float)
    for number in np.argsort(-seconds * (lane < 0), kind="stable")[: np.count_nonzero(lane < 0)]:
        lane[number] = load.argmin()
        load[lane[number]] += seconds[number]
    while moves and load.max() > IMBALANCE * load.mean():
        busiest, idlest = load.argmax(), load.argmin()
        own, difference = np.flatnonzero(lane == busiest), load[busiest] - load[idlest]
        number = own[np.abs(seconds[own] - difference / 2).argmin()]
        if not 0 < seconds[number] < 0.8 * difference:
            break
        lane[number] = idlest
        load[[busiest, idlest]] += -seconds[number], seconds[number]
    return lane
