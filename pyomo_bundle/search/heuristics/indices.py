"""Fix and optimise along the model's own indices: a few vehicles, days or rooms at a time."""

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.scheduler import Effort
from pyomo_bundle.search.heuristics.neighbourhoods import Neighbourhood, shares
from pyomo_bundle.search.local_search import LocalSearch
from pyomo_bundle.structure.problem import Bounds


class AlongIndex(Neighbourhood[LocalSearch]):
    """Its size is a number of members. Whether their order means anything shows in the gains."""

    size = 2.0

    def __init__(self, search: LocalSearch, position: int) -> None:
        super().__init__(search)
        self._position, self._exists = position, True
        self._gains, self._is_run = np.ones(2), False  # of scattered members, and of runs
        self._next = 0

    def effort(self) -> Effort:
        return Effort(parameters.SUB_MIP_SHARE * self.search.time_slice)

    def applies(self) -> bool:
        return self._exists and super().applies()

    def step(self, budget: Budget) -> None:
        self._exists, before = self._position < len(self.search.indices), self.ledger.objective
        if self._exists:
            super().step(budget)
            kind = int(self._is_run)
            self._gains[kind] = 0.8 * self._gains[kind] + 0.02 + (self.ledger.objective < before)

    def bounds(self) -> Bounds:
        group, integer = self.search.indices[self._position], self.search.problem.integer
        free = np.append(self._members(group), True)[group]
        if np.count_nonzero(~integer) <= parameters.MANY_CONTINUOUS:
            free |= ~integer
        return self._around_incumbent(free)

    def _members(self, group: Ints) -> Flags:
        random, total = self.search.random, int(group.max()) + 1
        self.size = float(np.clip(self.size, 1, total))
        count, chosen = min(int(self.size + random.random()), total), np.zeros(total, bool)
        self._is_run = random.random() * self._gains.sum() > self._gains[0]
        if self._is_run:
            chosen[self._next : self._next + count] = True
            self._next = 0 if self._next + count >= total else self._next + (count + 1) // 2
        else:
            assert self.ledger.solution is not None
            change = np.abs(self.ledger.solution - self.search.guide) * self.search.problem.integer
            odds = shares(np.bincount(group + 1, change)[1:].astype(float)) + 0.5 / total
            chosen[random.choice(total, count, False, odds / odds.sum())] = True
        return chosen
