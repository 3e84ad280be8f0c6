"""Place the blocks one after another, each against what the earlier ones have left.

After a pass, the rows that wasteful blocks served get higher prices, so the next pass serves them
first (sequential value correction, as in cutting stock).
"""

import contextlib
from functools import cached_property

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.blocks.scenarios import joined, solve_scenarios
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.scheduler import Effort, urgency
from pyomo_bundle.search.local_search import SearchWorker
from pyomo_bundle.search.search import Search
from pyomo_bundle.structure.propagation import implied_fixings

SOURCE = "placement"


class Placement(SearchWorker[Search]):
    """For quick blocks that share out tasks by their integers, as bins and vehicles do."""

    phase = "rounding"
    _factors: Floats | float = 1.0  # of the multipliers
    _futile, _best = 0, (np.inf, np.inf)  # of the passes: the unmet rows, and then the cost

    def effort(self) -> Effort:
        return Effort(self.search.time_slice, 0.0, urgency(self.ledger) / (1 + self._futile) ** 2)

    def applies(self) -> bool:
        return self._fits and self.search.guide_quality == np.inf

    def step(self, budget: Budget) -> None:
        search, best = self.search, self._best
        self._futile += 1
        patience = search.patience(budget)
        with contextlib.closing(search.solvers.for_problem(search.blocks)) as solvers:
            while budget.remaining and not self.ledger.closed:
                self._pass(solvers, patience)
        self._futile *= self._best == best

    @cached_property
    def _fits(self) -> bool:
        blocks = self.search.blocks
        by_integers = blocks.inner.integer[blocks.coupling.indices].all()
        is_plain = by_integers and not self.search.first_stage.any()
        return bool(
            is_plain and self.search.solvers.are_cheap and self._unmet(0 * blocks.inner.cost).any()
        )

    def _pass(self, solvers: BlockSolvers, budget: Budget) -> None:
        search, blocks = self.search, self.search.blocks
        bounds, waiting = search.bounds, np.ones(blocks.num_blocks, bool)
        prices, x = self._factors * search.root.multipliers, np.zeros(search.problem.num_columns)
        asked, rises = np.stack((blocks.inner.cost, *blocks.inner.bounds)), 0
        while (unmet := self._unmet(x[blocks.origin])).any() and waiting.any():
            cost = blocks.inner.cost - (prices * (unmet | (prices < 0))) @ blocks.coupling
            # Of identical blocks only the first is asked. The others keep their last question.
            due = np.flatnonzero(waiting)[np.unique(solvers.twin[waiting], return_index=True)[1]]
            columns = np.flatnonzero(np.isin(blocks.column_block, due))
            asked[:, columns] = cost[columns], *(end[blocks.origin[columns]] for end in bounds)
            solvers.restrict(asked[1], asked[2])
            solvers.solve(asked[0], 0.0, budget)
            budget.check()
            if (
                not np.isfinite(solvers.bound).all()
                or rises > parameters.RETREATS / parameters.CORRECTION
            ):
                break
            block = due[solvers.value[due].argmin()]
            own, found = search.column_block == block, joined(solvers, x)
            if not (blocks.coupling @ (found * own)[blocks.origin])[unmet].any():
                prices, rises = prices * (1 + parameters.CORRECTION * unmet), rises + 1
                continue
            fixed = own & search.problem.integer
            child = implied_fixings(
                search.problem, *(np.where(fixed, found, end) for end in bounds)
            )
            if child is None:
                break
            bounds, x, waiting[block] = child, np.where(own, found, x), False
        self._correct(x[blocks.origin], unmet)
        self._best = min(self._best, (float(unmet.sum()), search.problem.objective(x)))
        if not unmet.any() and np.isfinite(
            solve_scenarios(solvers, bounds, blocks.inner.cost, 0.0, budget)
        ):
            self.ledger.offer(joined(solvers, np.clip(x, *bounds)), SOURCE)

    def _unmet(self, x: Floats) -> Flags:
        blocks = self.search.blocks
        return blocks.coupling @ x < blocks.coupling_lower - parameters.DECIDED

    def _correct(self, x: Floats, unmet: Flags) -> None:
        blocks, size = self.search.blocks, self.search.blocks.num_in_blocks
        prices, uses = self._factors * self.search.root.multipliers, abs(blocks.coupling)
        spent, earned = (
            blocks.block_sums((each * x)[:size])
            for each in (blocks.inner.cost, prices @ blocks.coupling)
        )
        waste = np.divide(spent, earned, out=np.ones(len(spent)), where=(earned > 0) & (spent > 0))
        waste = np.append(waste[blocks.column_block], np.ones(len(x) - size))
        served = uses @ x
        ratio = np.divide(uses @ (x * waste), served, out=np.ones(len(served)), where=served > 0)
        self._factors = (
            self._factors * np.where(unmet, 2.0, ratio.clip(0.5, 2.0)) ** parameters.CORRECTION
        )
