"""A worker whose work is one generator, which a step advances for as long as it may."""

from abc import abstractmethod
from collections.abc import Iterator

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.search.local_search import SearchWorker
from pyomo_bundle.search.pricing import Pricing
from pyomo_bundle.search.search import Search


class PricingWorker(SearchWorker[Search]):
    def __init__(self, search: Search, pricing: Pricing) -> None:
        super().__init__(search)
        self.pricing, self._work, self.seconds = pricing, self.work(), 0.0

    @abstractmethod
    def work(self) -> Iterator[None]:
        """One piece. If a limit cuts it short, it begins again with the points found so far."""

    def step(self, budget: Budget) -> None:
        self.pricing.budget = self.search.patience(budget)
        while budget.remaining and self.applies() and not self.ledger.closed:
            before = budget.spent
            try:
                if next(self._work, self) is self:
                    self._work = self.work()
            finally:
                self.seconds += budget.spent - before

    def close(self) -> None:
        self.pricing.solvers.close()
