"""Solve the second stage on Dask workers.

Each shard of the blocks is the result of a task, so it stays on its worker with its bases, and
Dask makes it again elsewhere if that worker is lost.
"""

import threading
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.benders.recourse import Recourse
from pyomo_bundle.benders.simplex import Answers
from pyomo_bundle.blocks.cluster.link import Link, Unavailable
from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.tools import Tools
from pyomo_bundle.control.budget import Budget, LimitReached, wall_clock
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.structure.rewrites.two_stage import SecondStage

SHARDS_PER_THREAD, LEAST_SHARDS = 2, 4
BYTES = 100  # for each nonzero; the scheduler moves no task whose data is large


class ClusterRecourse:
    def __init__(self, stage: SecondStage, tools: Tools, client: Any, threads: int) -> None:
        self._stage, self._tools, self._link, self._threads = stage, tools, Link(client), threads
        self._workers: set[str] = set()
        self._shards: dict[int, Any] = {}  # by their first block
        self._local: Recourse | None = None
        self.seconds = 0.0

    def use_threads(self, threads: int) -> None:
        """The workers' threads are not ours to share."""

    def close(self) -> None:
        self._link.close(list(self._shards.values()))
        if self._local is not None:
            self._local.close()

    def solve(self, x: Floats, penalty: float, budget: Budget) -> Answers:
        began = wall_clock()
        try:
            return self._solve_on_workers(x, penalty, budget)
        except Unavailable:
            self._local = self._local or Recourse(self._stage, self._tools, self._threads)
            return self._local.solve(x, penalty, budget)
        finally:
            self.seconds += wall_clock() - began

    def _solve_on_workers(self, x: Floats, penalty: float, budget: Budget) -> Answers:
        threads = self._link.threads(budget)
        if threads.keys() - self._workers:
            self._share_out(sum(threads.values()))
        self._workers = set(threads)
        limits = budget.seconds_left, budget.deterministic
        call = partial(_Shard.solve, x=x, penalty=penalty, limits=limits)
        jobs = [self._link.submit(call, shard) for shard in self._shards.values()]
        replies = self._link.results(jobs, budget)
        for first_block, reply in zip(self._shards, replies, strict=True):
            if isinstance(reply, BlockFailure):
                raise BlockFailure(first_block + reply.args[0], reply.args[1])
            if reply is None:
                raise LimitReached
        budget.charge(sum(work for _, work in replies))
        return Answers(*map(np.concatenate, zip(*(part for part, _ in replies), strict=True)))

    def _share_out(self, num_threads: int) -> None:
        stage, count = self._stage, max(SHARDS_PER_THREAD * num_threads, LEAST_SHARDS)
        starts = np.unique(np.linspace(0, stage.num_blocks, count + 1).astype(int)).tolist()
        self._shards = {
            first: self._link.submit(partial(_Shard, stage.part(slice(first, end)), self._tools))
            for first, end in pairwise(starts)
        }


def recourse_for(stage: SecondStage, settings: Settings) -> Recourse | ClusterRecourse:
    tools = Tools.of(settings)
    if settings.client is None:
        return Recourse(stage, tools, settings.num_threads)
    return ClusterRecourse(stage, tools, settings.client, settings.num_threads)


class _Shard:
    def __init__(self, stage: SecondStage, tools: Tools) -> None:
        self._stage, self._tools, self._lock = stage, tools, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shard, (self._stage, self._tools)

    def __sizeof__(self) -> int:
        return int(BYTES * self._stage.inner.matrix.nnz)

    @cached_property
    def _recourse(self) -> Recourse:
        return Recourse(self._stage, self._tools, threads=1)

    def solve(
        self, x: Floats, penalty: float, limits: tuple[float, bool]
    ) -> tuple[Answers, float] | BlockFailure | None:
        """With the work that it took; None if time ran out."""
        budget = Budget(*limits)
        with self._lock:  # a call that was given up may still be running
            try:
                answers = self._recourse.solve(x, penalty, budget)
            except LimitReached:
                return None
            except BlockFailure as failure:
                return failure
            return Answers(*map(np.copy, answers)), budget.spent
