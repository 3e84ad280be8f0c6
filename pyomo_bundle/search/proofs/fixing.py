"""Lagrangian variable fixing.

Forcing an integer away from its value in its block's optimum raises the bound by a penalty. The
penalties are found once, at the root; each better incumbent then fixes more variables for free.
"""

import numpy as np

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.scheduler import Effort
from pyomo_bundle.search.local_search import SearchWorker
from pyomo_bundle.search.search import Search


class Fixing(SearchWorker[Search]):
    phase, raises_bound = "branching", True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        blocks, size = search.blocks, search.blocks.num_in_blocks
        self._x: np.ndarray | None = None
        self._root = search.root  # the penalties belong to its multipliers
        self._penalty = np.zeros(size)
        self._pending = np.zeros(size, bool)
        self._lower, self._upper = blocks.inner.lower[:size], blocks.inner.upper[:size]

    @property
    def finished(self) -> bool:
        return self._x is not None and not self._pending.any()

    def effort(self) -> Effort:
        return Effort(
            self.search.time_slice,
            self.search.node_seconds,
            share=2.0 if self.search.solvers.are_cheap else 0.5,
        )

    def applies(self) -> bool:
        return not self.finished and self.ledger.solution is not None

    def step(self, budget: Budget) -> None:
        """Force one variable in every block at a time."""
        search, solvers = self.search, self.search.solvers
        block_of = search.blocks.column_block
        self._root = root = search.root if self._x is None else self._root
        if self._x is None:
            solvers.restrict(self._lower, self._upper)
            solvers.solve(root.block_costs, 0.0, budget, root.multipliers)
            self._x = x = solvers.x.copy()
            at_one_end = (x == self._lower) != (x == self._upper)
            self._pending = search.blocks.inner.integer[: len(x)] & at_one_end
            # What the weighted points disagree on has no penalty.
            self._pending &= np.abs(root.aggregate[search.blocks.origin[: len(x)]] - x) < 1e-3
        while self._pending.any():
            columns = np.flatnonzero(self._pending)
            columns = columns[np.unique(block_of[columns], return_index=True)[1]]
            lower, upper = self._lower.copy(), self._upper.copy()
            rises = self._x[columns] == lower[columns]
            lower[columns[rises]] += 1
            upper[columns[~rises]] -= 1
            solvers.restrict(lower, upper)
            solvers.solve(root.block_costs, 0.0, budget, root.multipliers)
            self._penalty[columns] = (solvers.bound - root.block_bounds)[block_of[columns]]
            self._pending[columns] = False
            search.tick()

    def follow_up(self) -> None:
        """Tighten the search's bounds as far as the incumbent allows."""
        search, ledger = self.search, self.ledger
        if self._x is None or ledger.solution is None:
            return
        forced = ledger.rounded(self._root.bound + self._penalty)
        fixed = np.flatnonzero((forced >= ledger.cutoff) & (self._penalty > 0))
        lower, upper, columns = *map(np.copy, search.bounds), search.blocks.origin[fixed]
        np.maximum.at(lower, columns, self._x[fixed])
        np.minimum.at(upper, columns, self._x[fixed])
        search.narrow((lower, upper), forced[fixed].min(initial=np.inf), "fixing")
