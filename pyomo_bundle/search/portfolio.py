"""Run the heuristics and the proofs in time slices. Those that narrow the gap get more."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_bundle.control.budget import LimitReached
from pyomo_bundle.control.ledger import HIGHS
from pyomo_bundle.lagrangian.root import Root
from pyomo_bundle.search.heuristics.diving import Dive
from pyomo_bundle.search.heuristics.first_stages import FirstStages
from pyomo_bundle.search.heuristics.nearest import Nearest
from pyomo_bundle.search.heuristics.neighbourhoods import Agreement, FreeBlocks
from pyomo_bundle.search.heuristics.regions import NearRow, Ruin, Window
from pyomo_bundle.search.heuristics.walk import Walk
from pyomo_bundle.search.local_search import LocalSearch
from pyomo_bundle.search.proofs.cut_off import CutOff
from pyomo_bundle.search.proofs.fixing import Fixing
from pyomo_bundle.search.proofs.rest_of_root import RestOfRoot
from pyomo_bundle.search.proofs.tree import Tree
from pyomo_bundle.search.search import Search
from pyomo_bundle.search.tactic import Costs, Tactic

WITHOUT_BLOCKS = NearRow, Window, Ruin, Walk
SHORTEST_SLICE, NONZEROS_A_SECOND = 0.5, 200_000  # what a sub-MIP needs to get through presolve
LEAST_CHARGE = 0.02  # seconds that any run counts as, so that idle tactics cannot spin
MEMORY = 0.7  # of earlier gains, at each run
LARGEST_GAIN = 0.3  # share of the gap; one lucky run must not starve the other tactics
NOTABLE_GAIN = 0.01  # share of the gap
FIRST_SOLUTION_GAIN = 0.1  # there was no gap to measure it by
REWARD = 10.0  # a tactic that closes 1% of the gap doubles its share
# While HiGHS's bound leads by this share of the gap, our proofs get so many times less time.
OUT_OF_REACH, FUTILE = 0.1, 8.0
LONGER = 1.5  # the next slice, after one that was too short to finish anything


@dataclass(eq=False)
class _Account:
    tactic: Tactic[Any]
    time_slice: float
    expected: float  # the seconds of its next run
    share: float
    charged: float = 0.0  # its seconds so far, each over the weight that it had
    gain: float = 0.0  # the parts of the gap that it closed lately
    is_futile: bool = False

    @property
    def weight(self) -> float:
        return self.share / (FUTILE if self.is_futile else 1.0) + REWARD * math.sqrt(self.gain)

    @property
    def due(self) -> float:
        """Fair queueing: when its next run would end, were the time shared out by weight."""
        return self.charged + 0.5 * self.expected / self.weight

    def book(self, spent: float, gain: float, finished: bool) -> None:
        self.time_slice *= 1.0 if finished else LONGER
        self.gain = MEMORY * self.gain + min(gain, LARGEST_GAIN)
        self.expected = max(spent, LEAST_CHARGE)
        self.charged += self.expected / self.weight


class Portfolio:
    def __init__(
        self, search: LocalSearch, tactics: Sequence[Tactic[Any]], call: float, cheap_blocks: bool
    ) -> None:
        self._search, self._ledger, self._budget = search, search.ledger, search.budget
        self._has_told = not any(tactic.raises_bound for tactic in tactics)
        self.last_gain = self._budget.spent  # when the gap last narrowed to speak of
        time_slice = max(SHORTEST_SLICE, search.problem.matrix.nnz / NONZEROS_A_SECOND)
        costs = Costs(time_slice, call, cheap_blocks)
        self._accounts = [_Account(tactic, *tactic.effort(costs)) for tactic in tactics]

    @classmethod
    def of(cls, search: Search, root: Root) -> "Portfolio":
        tactics: list[Tactic[Any]] = [
            FirstStages(search),
            Nearest(search),
            Agreement(search),
            RestOfRoot(search, root),
            Dive(search),
            Fixing(search),
            CutOff(search),
            Tree(search),
            FreeBlocks(search, with_continuous=False),
            FreeBlocks(search, with_continuous=True),
            *(make(search) for make in WITHOUT_BLOCKS),
        ]
        # The set-up counts too, since a dive's last sub-MIP also grows with the model.
        call = search.budget.spent / max(search.ledger.oracle_calls, 1)
        return cls(search, tactics, call, search.solvers.are_cheap)

    @classmethod
    def without_blocks(cls, search: LocalSearch) -> "Portfolio":
        return cls(search, [make(search) for make in WITHOUT_BLOCKS], 0.0, False)

    @property
    def can_prove(self) -> bool:
        return any(each.tactic.is_exhaustive and each.tactic.applies() for each in self._accounts)

    @property
    def is_behind(self) -> bool:
        return self._ledger.lead_of_highs > OUT_OF_REACH

    def run(self, enough: Callable[[], bool]) -> None:
        while not self._ledger.closed and not enough():
            self._budget.check()
            self._compare_with_highs()
            if ready := [account for account in self._accounts if account.tactic.applies()]:
                self._run(min(ready, key=lambda account: account.due))
            else:  # until HiGHS has a solution to start from
                self._budget.let_pass(LEAST_CHARGE)
            self._search.tick()

    def _run(self, account: _Account) -> None:
        ledger, finished = self._ledger, True
        before = ledger.objective, ledger.bound
        budget = self._budget.part(self._seconds_for(account))
        with ledger.phase(account.tactic.phase):
            try:
                account.tactic.run(budget)
            except LimitReached:
                finished = False
            for other in self._accounts:
                other.tactic.follow_up()
        self._budget.charge(max(LEAST_CHARGE / 10 - budget.spent, 0.0))
        account.book(budget.spent, gain := self._gain(*before), finished)
        if gain > NOTABLE_GAIN:
            self.last_gain = self._budget.spent

    def _compare_with_highs(self) -> None:
        is_behind = self.is_behind
        for account in self._accounts:
            account.is_futile = is_behind and account.tactic.raises_bound
        if is_behind and not self._has_told:
            self._ledger.tell("HiGHS's bound is well ahead, so the search turns to solutions.")
            self._has_told = True

    def _seconds_for(self, account: _Account) -> float:
        """Slices start short, for what is solved in a moment, and grow with the solve's age."""
        age = self._budget.spent
        patience = max(math.sqrt(age / 30), min(age / 2 + 0.15, 1.0))
        return min(account.time_slice * patience, 0.9 * self._budget.remaining + 0.05)

    def _gain(self, objective: float, bound: float) -> float:
        """The share of the gap between these that the decomposition has closed since."""
        ledger = self._ledger
        improved = ledger.objective < objective and ledger.solution_source != HIGHS
        if objective == math.inf:
            return FIRST_SOLUTION_GAIN * improved
        closed = (objective - ledger.objective) * improved
        if bound == -math.inf:
            return closed / (abs(objective) + closed) if improved else 0.0
        closed += (ledger.bound - bound) * (ledger.bound_source != HIGHS)
        return max(closed, 0.0) / (objective - bound) if objective > bound else 0.0
