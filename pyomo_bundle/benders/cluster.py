"""Solve the second stage on Dask workers.

Each shard of the blocks is the result of a task, so it stays on its worker with its bases, and
Dask makes it again elsewhere if that worker is lost.
"""

import contextlib
import threading
import warnings
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.benders.recourse import Recourse, Tools
from pyomo_bundle.benders.simplex.blocks import Answers
from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.solvers import for_blocks
from pyomo_bundle.control.budget import Budget, LimitReached, wall_clock
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.structure.rewrites.two_stage import SecondStage

SHARDS_PER_THREAD, LEAST_SHARDS = 2, 4
POLL_SECONDS = 0.1  # how soon a limit is noticed; an answer is noticed at once
BYTES = 100  # for each nonzero; the scheduler moves no task whose data is large


class ClusterRecourse:
    def __init__(self, stage: SecondStage, tools: Tools, client: Any) -> None:
        self._client, self.seconds = client, 0.0
        count = max(SHARDS_PER_THREAD * sum(client.nthreads().values()), LEAST_SHARDS)
        self._starts = np.unique(np.linspace(0, stage.num_blocks, count + 1).astype(int)).tolist()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # once, for the blocks' data
            self._shards = [
                client.submit(_Shard, stage.part(slice(*ends)), tools, pure=False)
                for ends in pairwise(self._starts)
            ]

    def spare_a_thread(self) -> None:
        """The workers' threads are not ours to share."""

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone, and its shards with it
            self._client.cancel(self._shards)

    def solve(self, x: Floats, penalty: float, budget: Budget) -> Answers:
        began, limits = wall_clock(), (budget.seconds_left, budget.deterministic)
        jobs = [
            self._client.submit(_Shard.solve, shard, x, penalty, *limits, pure=False)
            for shard in self._shards
        ]
        replies = [_result(*pair, budget) for pair in zip(jobs, self._starts, strict=False)]
        budget.charge(sum(work for _, work in replies))
        self.seconds += wall_clock() - began
        return Answers(*map(np.concatenate, zip(*(part for part, _ in replies), strict=True)))


def recourse_for(stage: SecondStage, settings: Settings) -> Recourse | ClusterRecourse:
    tools = Tools(settings.block_solver == "auto", for_blocks(settings.highs_options))
    if settings.client is None:
        return Recourse(stage, tools, settings.num_threads)
    return ClusterRecourse(stage, tools, settings.client)


def _result(job: Any, first_block: int, budget: Budget) -> tuple[Answers, float]:
    while budget.seconds_left:
        with contextlib.suppress(TimeoutError):
            reply: tuple[Answers, float] | BlockFailure | None = job.result(POLL_SECONDS)
            if isinstance(reply, BlockFailure):
                raise BlockFailure(first_block + reply.args[0], reply.args[1])
            if reply is not None:
                return reply
    raise LimitReached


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
        self, x: Floats, penalty: float, seconds: float, deterministic: bool
    ) -> tuple[Answers, float] | BlockFailure | None:
        """With the work that it took; None if time ran out."""
        budget = Budget(seconds, deterministic)
        with self._lock:  # a call that was given up may still be running
            try:
                answers = self._recourse.solve(x, penalty, budget)
            except LimitReached:
                return None
            except BlockFailure as failure:
                return failure
            return Answers(*map(np.copy, answers)), budget.spent
