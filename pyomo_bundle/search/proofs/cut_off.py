"""Binary first stages: evaluate the scenarios' candidates, then cut them off (Ahmed 2013).

With the evaluated first stages forbidden in every scenario, the Lagrangian bound at the root's
multipliers holds for all the others, and it rises with each round.
"""

import contextlib
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.search.search import NodeEffort, Search
from pyomo_bundle.search.tactic import Costs, Effort, Tactic
from pyomo_bundle.structure.block_problem import BlockProblem

SOURCE = "cut_off"
CANDIDATES_PER_ROUND = 4  # each costs about as much as the round itself
MAX_CUTS = 100  # more would make the scenarios too hard


class CutOff(Tactic[Search]):
    phase, raises_bound = "branching", True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        blocks, problem = search.blocks, search.problem
        origin = blocks.origin[: blocks.num_in_blocks]
        holders = np.bincount(origin, minlength=problem.num_columns)
        self._stage = stage = np.flatnonzero(holders > 1)
        self._copies = np.flatnonzero(holders[origin] > 1)
        binary = problem.integer & (problem.lower == 0) & (problem.upper == 1)
        two_stage = not len(blocks.coupling_origin) and np.all(holders[stage] == blocks.num_blocks)
        self._applies = bool(len(stage) and two_stage and binary[stage].all())
        self._settled: list[Floats] = []
        self._settled_bound = np.inf

    def effort(self, costs: Costs) -> Effort:
        return Effort(costs.time_slice, expected=costs.node)

    def applies(self) -> bool:
        return self._applies and len(self._settled) < MAX_CUTS

    def run(self, budget: Budget) -> None:
        """One round, however long it takes."""
        search, ledger, root = self.search, self.ledger, self.search.root
        with contextlib.closing(search.solvers.for_problem(self._with_cuts())) as solvers:
            solvers.solve(root.block_costs, 0.0, search.budget)
        bound = root.bound + float((solvers.bound - root.block_bounds).sum())
        ledger.prove(min(bound, self._settled_bound, search.excluded_bound), SOURCE)
        self._applies = bound < np.inf
        if ledger.closed or not self._applies:
            return
        proposals = solvers.x[self._copies].reshape(-1, len(self._stage))
        distinct, votes = np.unique(proposals, axis=0, return_counts=True)
        for candidate in distinct[np.argsort(-votes, kind="stable")[:CANDIDATES_PER_ROUND]]:
            lower, upper = map(np.copy, search.bounds)
            lower[self._stage] = np.maximum(lower[self._stage], candidate)
            upper[self._stage] = np.minimum(upper[self._stage], candidate)
            effort = NodeEffort(1e-7, 20, search.budget)
            node = search.solve_node((lower, upper), search.root_node(), effort, "first_stage")
            self._settled.append(candidate)
            self._settled_bound = min(self._settled_bound, node.bound)

    def _with_cuts(self) -> BlockProblem:
        """Each block must differ from each settled candidate in at least one column."""
        blocks, inner = self.search.blocks, self.search.blocks.inner
        settled = np.reshape(self._settled, (-1, len(self._stage)))
        count, width = settled.shape
        columns = np.repeat(self._copies.reshape(-1, width), count, axis=0)
        entries = np.tile(1 - 2 * settled, (blocks.num_blocks, 1))
        starts = width * np.arange(len(columns) + 1)
        cuts = sparse.csr_array(
            (entries.ravel(), columns.ravel(), starts), (len(columns), inner.num_columns)
        )
        least = np.tile(1 - settled.sum(axis=1), blocks.num_blocks)
        owner = np.concatenate((blocks.row_block, np.repeat(np.arange(blocks.num_blocks), count)))
        order = np.argsort(owner, kind="stable")
        inner = replace(
            inner,
            matrix=sparse.csr_array(sparse.vstack((inner.matrix, cuts), format="csr"))[order],
            row_lower=np.concatenate((inner.row_lower, least))[order],
            row_upper=np.concatenate((inner.row_upper, np.full(len(least), np.inf)))[order],
        )
        row_starts = blocks.row_starts + count * np.arange(blocks.num_blocks + 1)
        return replace(blocks, inner=inner, row_starts=row_starts)
