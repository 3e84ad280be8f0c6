"""A task as it travels to Dask workers: multipliers go out, and sparse points come back."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.cluster.client import SHARDS_PER_LANE, Cluster
from pyomo_bundle.blocks.cluster.shard import Solver
from pyomo_bundle.blocks.local import LocalSolvers
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.blocks.tools import Tools
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.block_problem import BlockProblem

Sparse = tuple[Ints, Floats]


class _Order(NamedTuple):
    pending: Flags
    bounds: tuple[Ints, Floats, Floats]  # where they are not the problem's own
    multipliers: Floats | None
    cost: Floats | None  # where no multipliers give it
    gaps: tuple[float, float]
    relaxed: bool


class RemoteSolvers:
    def __init__(self, problem: BlockProblem, client: object, tools: Tools) -> None:
        self._problem, self._tools = problem, tools
        size = problem.column_starts + problem.inner.matrix.indptr[problem.row_starts]
        self.cluster = Cluster(client, size)
        self._rows: dict[int, Ints | slice] = {}  # the coupling rows of each shard, by its start

    def solve(self, pending: Flags, task: Task, multipliers: Floats | None) -> None:
        self._pending, self._task, self._multipliers = pending, task, multipliers
        self.cluster.solve(pending, self, task.budget)

    def load(self, blocks: slice) -> Callable[[], Solver]:
        coupling = self._coupling[:, self._columns(blocks)].tocsr()
        rows = np.flatnonzero(np.diff(coupling.indptr))
        # A lane's shards share one copy of all multipliers, where that is less.
        few = SHARDS_PER_LANE * len(rows) < coupling.shape[0]
        self._rows[blocks.start] = chosen = rows if few else slice(None)
        return partial(_Shard, self._problem.part(blocks, coupling[chosen]), self._tools)

    def order(self, blocks: slice) -> _Order:
        task, inner, columns = self._task, self._problem.inner, self._columns(blocks)
        lower, upper = task.lower[columns], task.upper[columns]
        tighter = np.flatnonzero((lower != inner.lower[columns]) | (upper != inner.upper[columns]))
        multipliers, rows = self._multipliers, self._rows[blocks.start]
        return _Order(
            self._pending[blocks],
            (tighter, lower[tighter], upper[tighter]),
            multipliers if multipliers is None or isinstance(rows, slice) else multipliers[rows],
            task.cost[columns] if multipliers is None else None,
            (task.gap, task.wide_gap),
            task.relaxed,
        )

    def take(self, blocks: slice, answer: tuple[Floats, Sparse, Sparse]) -> None:
        task, pending, columns = self._task, self._pending[blocks], self._columns(blocks)
        widths = np.diff(self._problem.column_starts[blocks.start : blocks.stop + 1])
        for values, (places, entries) in (task.x, answer[1]), (task.ray, answer[2]):
            values[columns][np.repeat(pending, widths)] = 0.0
            values[columns][places] = entries
        task.bound[blocks][pending] = answer[0]

    @cached_property
    def _coupling(self) -> sparse.csc_array:
        return self._problem.coupling.tocsc()

    def _columns(self, blocks: slice) -> slice:
        return slice(*self._problem.column_starts[[blocks.start, blocks.stop]].tolist())


class _Shard:
    def __init__(self, problem: BlockProblem, tools: Tools) -> None:
        self._problem, self._task = problem, Task.of(problem)
        self._solvers = LocalSolvers(problem, tools, threads=1)

    def __call__(self, order: _Order, budget: Budget) -> tuple[Floats, Sparse, Sparse]:
        task, problem, solved = self._task, self._problem, order.pending
        lower, upper = problem.inner.lower.copy(), problem.inner.upper.copy()
        lower[order.bounds[0]], upper[order.bounds[0]] = order.bounds[1:]
        task.restrict(problem, lower, upper)
        if order.relaxed != task.relaxed:
            task.relax(order.relaxed)
        cost = order.cost
        if cost is None:
            cost = problem.inner.cost - order.multipliers @ problem.coupling
        task.ask(cost, solved, order.gaps, budget)
        self._solvers.solve(solved, task)
        task.has_point[solved] = task.bound[solved] < np.inf
        endless, block = solved & (task.bound == -np.inf), problem.column_block
        return task.bound[solved], _sparse(task.x, solved[block]), _sparse(task.ray, endless[block])


def _sparse(values: Floats, chosen: Flags) -> Sparse:
    places = np.flatnonzero(chosen & (values != 0))
    return places.astype(np.int32), values[places]
