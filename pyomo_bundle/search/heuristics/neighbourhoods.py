"""Sub-MIPs around the aggregate and the incumbent, which adapt their size to the time given."""

import math

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.scheduler import Effort
from pyomo_bundle.search.heuristics.agreement import agreed
from pyomo_bundle.search.local_search import SearchWorker, Shared
from pyomo_bundle.search.search import Search
from pyomo_bundle.structure.problem import Bounds

SOURCE = "sub_mip"


class Neighbourhood(SearchWorker[Shared]):
    phase, size = "improving", 1.0
    _solved: Bounds | None = None

    def effort(self) -> Effort:
        return Effort(self.search.time_slice, expected=self.search.time_slice)

    def applies(self) -> bool:
        return self.ledger.solution is not None

    def bounds(self) -> Bounds:
        raise NotImplementedError

    def step(self, budget: Budget) -> None:
        ledger = self.ledger
        allowed, before = budget.remaining, ledger.objective
        bounds = self.bounds()
        if self._solved is not None and np.array_equal(bounds, self._solved):
            self.size *= parameters.GROWTH
            return
        answer = self.search.solve_within(bounds, budget, SOURCE)
        self._solved = self._solved if answer.verdict is Verdict.STOPPED else bounds
        if answer.verdict is Verdict.STOPPED:
            self.size /= parameters.SHRINKING
        elif answer.verdict is Verdict.INFEASIBLE or budget.remaining > 0.9 * allowed:
            self.size *= parameters.GROWTH**2
        elif ledger.objective == before and budget.remaining > 0.5 * allowed:
            self.size *= parameters.GROWTH

    def _around_incumbent(self, free: Flags) -> Bounds:
        search, x = self.search, self.ledger.solution
        assert x is not None
        lower, upper = np.minimum(search.bounds[0], x), np.maximum(search.bounds[1], x)
        return np.where(free, lower, x), np.where(free, upper, x)


class Agreement(Neighbourhood[Search]):
    """Fix what the weighted points, the next best ones and the incumbent agree on."""

    phase, _tried = "rounding", 1.0  # the quality of the points at its last step

    def effort(self) -> Effort:
        return self.search.rounding_effort()

    def promise(self) -> float:
        """Near the optimum, few solutions of each block have weight, which leaves a small MIP."""
        is_new = self._quality >= 2 * self._tried and self._tried < math.inf
        return min(self.ledger.relative_gap, 1.0) * min(self.size, 1.0) ** 4 * is_new

    @property
    def _quality(self) -> float:
        """The calls since the dual took the LP's multipliers; infinite once it has converged."""
        root = self.search.ascent
        start = root.calls if root.calls_at_lp_start is None else root.calls_at_lp_start
        return math.inf if root.has_converged else root.calls - start

    def applies(self) -> bool:
        return True

    def bounds(self) -> Bounds:
        search, self._tried = self.search, max(self._tried, self._quality)
        self.size = min(self.size, 2 * search.root.points.count / max(search.root.num_weighted, 1))
        return agreed(search, search.root, self.size, self.ledger.solution)


class FreeBlocks(Neighbourhood[Search]):
    """Free a block that is far from its Lagrangian optimum, and a few that it deals with."""

    size = 3.0

    def __init__(self, search: Search, with_continuous: bool) -> None:
        super().__init__(search)
        self._with_continuous = with_continuous  # whether those of the other blocks stay free

    def applies(self) -> bool:
        mixed = not self.search.problem.integer.all()
        return super().applies() and (mixed or not self._with_continuous)

    def bounds(self) -> Bounds:
        search, root, blocks = self.search, self.search.root, self.search.blocks
        assert self.ledger.solution is not None
        x = self.ledger.solution[blocks.origin]
        regret = blocks.block_sums(root.block_costs * x[: blocks.num_in_blocks]) - root.block_bounds
        change = np.abs(x - root.aggregate[blocks.origin])
        appeal = shares(np.nan_to_num(regret, posinf=0.0)) + shares(blocks.block_sums(change))
        self.size = float(np.clip(self.size, 1.5, blocks.num_blocks))
        count = min(int(self.size + search.random.random()), blocks.num_blocks)
        chosen = np.zeros(blocks.num_blocks + 1, bool)
        chosen[-1] = True  # for the master-only and linking columns
        entries = abs(blocks.coupling)
        for picks in np.array_split(np.arange(count), min(count, 4)):
            inside = np.append(chosen[blocks.column_block], np.zeros(len(x) - blocks.num_in_blocks))
            dealings = blocks.block_sums(change * ((entries @ (change * inside)) @ entries))
            odds = (appeal + 4 * shares(dealings * ~chosen[:-1]) * chosen[:-1].any()) * ~chosen[:-1]
            chosen[search.random.choice(len(odds), len(picks), False, odds / odds.sum())] = True
        free = chosen[search.column_block] | search.first_stage
        return self._around_incumbent(free | (self._with_continuous & ~search.problem.integer))


def shares(amounts: Floats) -> Floats:
    """Probabilities in proportion, none of them zero."""
    amounts = np.maximum(amounts, 0.0)
    amounts = amounts + 0.05 * amounts.mean() + 1e-12
    return amounts / amounts.sum()
