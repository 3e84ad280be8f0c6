"""Solve the blocks on Dask workers.

The blocks are cut into shards, and each shard lives on one lane: a thread of a worker. A call sends
one task to each lane. If its worker has died, Dask runs it elsewhere; that worker says that it
lacks the shards, and they are sent again to the lanes that are left.
"""

import contextlib
import pickle
import uuid
from functools import partial
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.cluster import shard
from pyomo_bundle.blocks.cluster.link import Link, Unavailable
from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.blocks.tools import Tools
from pyomo_bundle.structure.block_problem import BlockProblem

Lane = tuple[str, int]

SHARDS_PER_LANE, LEAST_SHARDS = 8, 24
REGROWTH = 4  # a cluster that has grown this much gets smaller shards
IMBALANCE = 1.1  # of the busiest lane over the mean, beyond which shards move
SETTLING = 3  # calls between two rounds of moves
MAX_ATTEMPTS = 10


class Cluster:
    def __init__(self, problem: BlockProblem, client: Any, tools: Tools) -> None:
        self._problem, self._link, self._tools = problem, Link(client), tools
        self._name = f"pyomo-bundle-{uuid.uuid4().hex}"
        self._num_lanes, self._calls, self._recount = 0, 0, False
        self._receipts: dict[str, Any] = {}  # each worker's last job, which keeps its shards alive
        self._rows: dict[int, Ints] = {}
        self._coupling = problem.coupling.tocsc()
        self.bytes_sent = self.bytes_received = 0

    def solve(self, pending: Flags, task: Task, multipliers: Floats | None) -> None:
        """The blocks that no worker can take stay pending."""
        self._calls += 1
        with contextlib.suppress(Unavailable):
            for _ in range(MAX_ATTEMPTS):
                if (pending := pending & np.isnan(task.bound)).any():
                    self._attempt(pending, task, multipliers)
                    task.budget.check()

    def close(self) -> None:
        self._link.close(list(self._receipts.values()), partial(shard.forget, self._name))

    def _attempt(self, pending: Flags, task: Task, multipliers: Floats | None) -> None:
        self._place(task)
        batches: dict[Any, list[int]] = {}
        for number in np.flatnonzero(np.add.reduceat(pending, self._starts[:-1])).tolist():
            batches.setdefault(self._lane[number], []).append(number)
        jobs = [
            self._submit(lane, batch, pending, task, multipliers) for lane, batch in batches.items()
        ]
        messages = self._link.results(jobs, task.budget)
        for batch, job, message in zip(batches.values(), jobs, messages, strict=True):
            worker, replies = pickle.loads(bytes(message))
            self.bytes_received += len(bytes(message))
            self._receipts[worker] = job
            self._take(batch, worker, replies, pending, task)

    def _cut(self, num_lanes: int) -> None:
        problem, count = self._problem, max(SHARDS_PER_LANE * num_lanes, LEAST_SHARDS)
        size = problem.column_starts + problem.inner.matrix.indptr[problem.row_starts]
        cuts = np.searchsorted(size, np.linspace(0, size[-1], count + 1)[1:-1])
        self._num_lanes, self._starts = num_lanes, np.unique([0, *cuts, problem.num_blocks])
        self._seconds = 1e-9 * (np.diff(size[self._starts]) + 1.0)  # until they are measured
        self._lane: list[Lane | None] = [None] * len(self._seconds)
        self._holder: list[str | None] = [None] * len(self._seconds)  # the worker that has it

    def _place(self, task: Task) -> None:
        """Give shards without a lane to the idlest, and now and then move some from the busiest."""
        threads, self._recount = self._link.threads(task.budget, self._recount), False
        lanes = [(worker, k) for worker in sorted(threads) for k in range(threads[worker])]
        if len(lanes) > REGROWTH * self._num_lanes:
            self._cut(len(lanes))
        index = {lane: place for place, lane in enumerate(lanes)}
        place = np.array([index.get(lane, -1) for lane in self._lane])  # type: ignore[arg-type]
        # A moved shard starts cold, which may change its answers.
        moves = self._calls % SETTLING == 0 and not task.budget.deterministic
        self._lane = [lanes[k] for k in balanced(self._seconds, place, len(index), moves)]

    def _submit(
        self, lane: Lane, batch: list[int], pending: Flags, task: Task, multipliers: Floats | None
    ) -> Any:
        orders = {k: self._order(k, lane[0], pending, task, multipliers is None) for k in batch}
        if multipliers is not None:
            multipliers = multipliers[np.unique(np.concatenate([self._rows[k] for k in batch]))]
        gaps, seconds = (task.gap, task.wide_gap), task.budget.seconds_left
        message = pickle.dumps(
            shard.Request(
                self._name,
                self._num_lanes,
                orders,
                multipliers,
                gaps,
                task.relaxed,
                seconds,
                task.budget.deterministic,
            )
        )
        self.bytes_sent += len(message)
        return self._link.submit(partial(shard.serve, message), worker=lane[0])

    def _order(
        self, number: int, worker: str, pending: Flags, task: Task, with_cost: bool
    ) -> shard.Order:
        blocks, columns = self._extent(number)
        inner, load = self._problem.inner, None
        if self._holder[number] != worker:
            coupling = self._coupling[:, columns].tocsr()
            rows = self._rows[number] = np.flatnonzero(np.diff(coupling.indptr))
            part = self._problem.part(blocks, coupling[rows])
            load = shard.Load(part, rows, self._tools)
        lower, upper = task.lower[columns], task.upper[columns]
        tighter = np.flatnonzero((lower != inner.lower[columns]) | (upper != inner.upper[columns]))
        bounds = (tighter, lower[tighter], upper[tighter]) if len(tighter) else None
        return shard.Order(load, pending[blocks], bounds, task.cost[columns] if with_cost else None)

    def _take(
        self, batch: list[int], worker: str, replies: dict[int, Any], pending: Flags, task: Task
    ) -> None:
        self._recount |= not replies
        for number in batch:
            measured, reply = self._holder[number] is not None, replies.get(number)
            self._holder[number] = worker if replies else None
            if reply is None:
                continue
            blocks, columns = self._extent(number)
            if not isinstance(reply, shard.Reply):
                raise BlockFailure(blocks.start + reply[0], reply[1])
            solved = np.repeat(
                pending[blocks],
                np.diff(self._problem.column_starts[blocks.start : blocks.stop + 1]),
            )
            for values, (places, entries) in (task.x, reply.x), (task.ray, reply.ray):
                values[columns][solved] = 0.0
                values[columns][places] = entries
            task.bound[blocks][pending[blocks]] = reply.bound
            task.budget.charge(reply.work)
            self._seconds[number] += (0.3 if measured else 1.0) * (
                reply.seconds - self._seconds[number]
            )

    def _extent(self, number: int) -> tuple[slice, slice]:
        ends = self._starts[number : number + 2]
        return slice(*ends.tolist()), slice(*self._problem.column_starts[ends].tolist())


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
