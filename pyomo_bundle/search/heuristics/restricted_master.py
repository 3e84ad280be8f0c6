"""Pick one stored solution for each block, by a MIP."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.lagrangian.linear_master import master_problem, point_columns
from pyomo_bundle.search import sub_mip
from pyomo_bundle.search.search import Search
from pyomo_bundle.search.tactic import Costs, Effort, Tactic
from pyomo_bundle.structure.problem import Problem

SOURCE = "restricted_master"
MAX_ENTRIES = 300_000  # HiGHS gets nowhere with more in a time slice


class RestrictedMaster(Tactic):
    """Identical blocks share their points, which are then picked as often as there are blocks."""

    phase = "rounding"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._size = 3.0 * search.root.num_weighted

    def effort(self, costs: Costs) -> Effort:
        return Effort(costs.time_slice, expected=costs.sub_mip / 2, share=0.3)

    def applies(self) -> bool:
        return len(self.search.root.multipliers) > 0 and not self.search.first_stage.any()

    def run(self, budget: Budget) -> None:
        search, blocks = self.search, self.search.blocks
        twin = search.solvers.twin
        points, owner = self._best_points(twin)
        cost, columns = point_columns(blocks, points, owner, np.zeros(len(owner), bool))
        copies = np.bincount(twin, minlength=len(twin)).astype(float)
        master = master_problem(blocks, cost, columns, copies)
        num_master_only = master.num_columns - len(cost)
        discrete = blocks.block_sums(blocks.inner.integer) > 0
        integer = np.concatenate(
            (master.integer[:num_master_only], (discrete | (copies > 1))[owner])
        )
        master = replace(master, integer=integer)
        answer = sub_mip.run(master, sub_mip.LIGHT, budget)
        self._size *= 0.6 if answer.verdict is Verdict.STOPPED else 2.0
        if answer.verdict is Verdict.INFEASIBLE:
            answer = sub_mip.run(
                self._elastic(master), sub_mip.LIGHT, budget.part(budget.remaining / 2)
            )
        if answer.x is not None:
            x = _deal_out(
                search, twin, points, owner, answer.x[num_master_only : master.num_columns]
            )
            self._repair(np.concatenate((x, answer.x[:num_master_only])), budget)

    def _elastic(self, master: Problem) -> Problem:
        """The coupling rows may be missed, at well above their prices."""
        prices = np.abs(self.search.root.multipliers)
        prices = np.tile(2 * prices + prices.mean() + 1e-3, 2)
        unit = sparse.eye_array(master.num_rows, len(prices) // 2)
        return replace(
            master,
            cost=np.concatenate((master.cost, prices)),
            matrix=sparse.csr_array(sparse.hstack((master.matrix, unit, -unit), format="csr")),
            lower=np.concatenate((master.lower, 0 * prices)),
            upper=np.concatenate((master.upper, np.inf * prices)),
            integer=np.concatenate((master.integer, prices < 0)),
        )

    def _repair(self, x: Floats, budget: Budget) -> None:
        """Free the columns of the rows that are missed, the blocks in these, and the idle ones."""
        search, blocks = self.search, self.search.blocks
        activity = blocks.coupling @ x
        missed = (
            np.maximum(blocks.coupling_lower - activity, activity - blocks.coupling_upper) > 1e-6
        )
        if not missed.any():
            return search.try_integral(x[blocks.representative], search.budget, SOURCE)
        involved = missed @ abs(blocks.coupling) > 0
        open_blocks = (blocks.block_sums(involved & (x != 0)) > 0) | (
            blocks.block_sums(x != 0) == 0
        )
        free = involved[blocks.representative] | np.append(open_blocks, True)[search.column_block]
        x, fixed = np.round(x[blocks.representative]), search.problem.integer & ~free
        bounds = np.where(fixed, x, search.problem.lower), np.where(fixed, x, search.problem.upper)
        search.solve_within(bounds, budget, SOURCE)

    def _best_points(self, twin: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Those with the least regret at the root, each restated for the first of its twins."""
        search, pool = self.search, self.search.pool
        entries = np.flatnonzero(pool.is_cut & ~np.isnan(pool.key))
        regret = pool.primal.dot(entries, search.root.block_costs)
        entries = entries[np.argsort(regret - search.root.block_bounds[pool.owner[entries]])]
        owner, starts = pool.owner[entries], search.blocks.column_starts
        points = pool.primal.take(entries).to_matrix()
        points.indices += np.repeat(starts[twin[owner]] - starts[owner], np.diff(points.indptr))
        key = twin[owner] + 1j * (points @ search.random.random(points.shape[1]))
        distinct = np.sort(np.unique(key, return_index=True)[1])
        affordable = np.cumsum(np.diff(points.indptr)[distinct]) < MAX_ENTRIES
        first_of_block = np.unique(twin[owner], return_index=True)[1]
        self._size = min(self._size, len(distinct))
        chosen = np.union1d(distinct[affordable][: int(self._size)], first_of_block)
        return points[chosen], twin[owner[chosen]]


def _deal_out(
    search: Search,
    twin: np.ndarray,
    points: sparse.csr_array,
    owner: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """A solution for every block, from how often each point of its kind was picked."""
    alone = np.bincount(twin)[owner] == 1
    x = (weights * alone) @ points
    waiting = {kind: np.flatnonzero(twin == kind).tolist() for kind in np.unique(owner[~alone])}
    for point in np.flatnonzero(~alone & (weights > 0.5)):
        values = points[[point]].toarray()[0, search.blocks.columns(owner[point])]
        for _ in range(round(weights[point])):
            x[search.blocks.columns(waiting[owner[point]].pop(0))] = values
    return x
