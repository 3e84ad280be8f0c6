"""Go on with a root dual that was put aside in favour of solutions."""

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.lagrangian.dual import Ending
from pyomo_bundle.lagrangian.root import RESUMED_CALLS, Root
from pyomo_bundle.search.search import Search
from pyomo_bundle.search.tactic import OVERRUN, Costs, Effort, Tactic


class RestOfRoot(Tactic[Search]):
    phase, raises_bound = "dual", True

    def __init__(self, search: Search, root: Root) -> None:
        super().__init__(search)
        self._root = root

    def effort(self, costs: Costs) -> Effort:
        return Effort(costs.dive / 3, expected=max(costs.sub_mip, RESUMED_CALLS * costs.call))

    def applies(self) -> bool:
        return self._root.ending is Ending.STOPPED

    def run(self, budget: Budget) -> None:
        try:
            self._root.resume(budget, self.search.budget.part(OVERRUN * budget.remaining))
        finally:
            self.search.improve_root(self._root.snapshot or self.search.root)
