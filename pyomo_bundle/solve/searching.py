"""Keep the heuristics and proofs on the best dual."""

import math

from pyomo_bundle import parameters
from pyomo_bundle.control.scheduler import Scheduler, Worker
from pyomo_bundle.lagrangian.root import Root
from pyomo_bundle.search.heuristics.diving import Dive
from pyomo_bundle.search.heuristics.first_stages import FirstStages
from pyomo_bundle.search.heuristics.indices import AlongIndex
from pyomo_bundle.search.heuristics.lp_dive import LpDive
from pyomo_bundle.search.heuristics.nearest import Nearest
from pyomo_bundle.search.heuristics.neighbourhoods import Agreement, FreeBlocks
from pyomo_bundle.search.heuristics.placement import Placement
from pyomo_bundle.search.heuristics.priced_dive import PricedDive
from pyomo_bundle.search.heuristics.regions import NearRow, Ruin, Window
from pyomo_bundle.search.heuristics.walk import Walk
from pyomo_bundle.search.local_search import LocalSearch, SearchWorker
from pyomo_bundle.search.pricing import Pricing
from pyomo_bundle.search.proofs.priced_tree import PricedTree
from pyomo_bundle.search.proofs.tree import Tree
from pyomo_bundle.search.search import Search
from pyomo_bundle.solve.decomposition import Engine


class Searching:
    def __init__(self, engine: Engine, scheduler: Scheduler) -> None:
        self._context, self._race, self._scheduler = engine.context, engine.race, scheduler
        self._search, self._is_mip = (
            LocalSearch(engine.context, engine.tick),
            engine.context.ledger.is_mip,
        )
        self._dive, self._has_guide = LpDive(self._search), False
        self._without_blocks: list[SearchWorker[LocalSearch]] = [
            make(self._search) for make in (NearRow, Window, Ruin, Walk)
        ]
        self._without_blocks += (AlongIndex(self._search, position) for position in range(4))
        self._without_blocks.append(self._dive)
        self._with_blocks: list[Worker] = []
        self.rounding: list[Worker] = []  # those that leave the dual as it is
        self.settled_at: float | None = None
        self._has_proofs = False
        self._priced_tree: Worker | None = None
        scheduler.add(*self._without_blocks * self._is_mip)

    def follow(self, roots: list[Root]) -> None:
        """Called between steps. It moves to another root only for a clearly better bound."""
        search, root = self._search, max(roots, key=lambda each: each.bound, default=None)
        if root is not None and isinstance(search, Search) and search.ascent in roots:
            margin = parameters.NEGLIGIBLE * search.ledger.at_stake(root.bound)
            root = root if root.bound > search.ascent.bound + margin else search.ascent
        if not isinstance(search, Search) or search.ascent is not root:
            self._scheduler.retire(*self._with_blocks)
            self._with_blocks, self.rounding, self._has_proofs = [], [], False
            search = self._search = self._search_on(root)
            for worker in self._without_blocks:
                worker.search = search
        if self._is_mip and not self._has_guide and search.guide_quality == math.inf:
            # What it did with a rough aggregate is no reason to wait now.
            self._scheduler.retire(self._dive)
            self._dive, self._has_guide = LpDive(search), True
            self._without_blocks[-1] = self._dive
            self._scheduler.add(self._dive, first=True)
        if isinstance(search, Search) and search.ascent.is_settled and not self._has_proofs:
            self._add_proofs(search)

    def _search_on(self, root: Root | None) -> LocalSearch:
        if root is None:
            is_plain = not isinstance(self._search, Search)
            return self._search if is_plain else LocalSearch(self._context, self._search.tick)
        search, self._priced_tree = Search(self._context, root, self._search.tick), None
        self.rounding = [FirstStages(search), *[Nearest(search)] * self._is_mip, Agreement(search)]
        self._add(*self.rounding, *[Placement(search)] * self._is_mip)
        if self._is_mip and Pricing.suits(search):
            self._add(PricedDive(search, pricing := Pricing(search)))
            if len(set(search.solvers.twin)) < search.blocks.num_blocks:
                self._priced_tree = PricedTree(search, pricing)
                self._add(self._priced_tree)
        return search

    def _add_proofs(self, search: Search) -> None:
        self._has_proofs, self.settled_at = True, self.settled_at or self._context.budget.spent
        self._race.hurry()
        if not len(search.fractional(aggregate := search.root.aggregate)):
            with search.ledger.phase("rounding"):
                search.try_integral(aggregate, search.budget, "aggregate")
        # What they did with a rough aggregate is no reason to wait now.
        self._scheduler.retire(*self.rounding)
        dive = Dive(search, leads=not Pricing.suits(search))
        self._add(*self.rounding, dive, Tree(search, self._priced_tree))
        self._add(*(FreeBlocks(search, with_continuous) for with_continuous in (False, True)))

    def _add(self, *workers: Worker) -> None:
        self._with_blocks += workers
        self._scheduler.add(*workers)
