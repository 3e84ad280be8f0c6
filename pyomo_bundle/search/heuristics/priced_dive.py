"""Fix the heaviest block solutions, price what is left, and repeat (Sadykov and others 2019)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.scheduler import Effort, urgency
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.search.heuristics.diving import SOURCE
from pyomo_bundle.search.pricing import Points, Priced
from pyomo_bundle.search.resumable import PricingWorker
from pyomo_bundle.structure.folded import Folded


class _Partial(NamedTuple):
    rest: Folded
    multipliers: Floats
    fixed: Points  # a point stands once for each block that takes it
    detours: int  # that may still be taken, from the heaviest choice


class PricedDive(PricingWorker):
    phase, _begun, _dives, _futile = "diving", 0, 0, 0

    def effort(self) -> Effort:
        """A dive gains nothing until its end, so it gets time by the gap that is at stake."""
        share = max(urgency(self.ledger), 1.0) / parameters.OVERRUN**self._futile
        return self.search.rounding_effort()._replace(share=share)

    def promise(self) -> float:
        """The first dive, also if a slow call has cut it short once or twice.

        It begins by solving the root, which is slow where the dual is measured to be far from that.
        """
        ledger, search, shortfall = self.ledger, self.search, self.ledger.dual_shortfall
        if (
            self._dives
            or self._begun > parameters.OVERRUN
            or self.seconds > search.budget.remaining
        ):
            return 0.0
        dual_leads = ledger.rounded(search.root.bound) >= ledger.bound > ledger.bound_of_highs
        is_far = dual_leads and parameters.WIDEST_GAP < shortfall < np.inf
        return (
            parameters.WIDEST_GAP / shortfall
            if is_far and self.seconds > search.time_slice
            else 1.0
        )

    def applies(self) -> bool:
        return True

    def work(self) -> Iterator[None]:
        pricing, self._begun = self.pricing, self._begun + 1
        nothing = Points(SparseRows.empty(pricing.root.blocks.num_in_blocks), np.zeros(0, np.int64))
        waiting = [_Partial(pricing.root, pricing.start(), nothing, 1)]
        before, self._futile = self.ledger.objective, min(self._futile + (self._begun > 1), 2)
        while waiting:
            partial = waiting.pop()
            priced = yield from pricing.solve(
                partial.rest, partial.multipliers, parameters.COARSEST
            )
            if (found := priced.found) is None:
                continue
            master = priced.master
            if (
                np.abs(found.weights - np.round(found.weights)).max(initial=0.0)
                > parameters.DECIDED
            ):
                waiting += reversed(list(self._children(partial, priced, found.weights)))
                continue
            chosen = _joined(partial.fixed, Points(master.points, master.owner))
            weights = np.append(np.ones(len(partial.fixed.owner)), np.round(found.weights))
            self.search.try_integral(
                pricing.unfolded(chosen, weights, found.master_only), pricing.budget, SOURCE
            )
            if self.ledger.objective < before and self.ledger.solution_source == SOURCE:
                self._futile = 0
        self._dives += 1

    def _children(self, partial: _Partial, priced: Priced, weights: Floats) -> Iterator[_Partial]:
        """Each rounds one weight up, and the first also keeps some of those that are whole."""
        master, rest = priced.master, partial.rest
        noise = 1 + 0.3 * (self._dives > 0) * self.search.random.random(len(weights))
        # A block that serves no row stays free, since the rounding may yet need it.
        serves = rest.blocks.coupling[:, : master.points.width].astype(bool).sum(axis=0)
        weights = weights * (abs(master.points.to_matrix()) @ serves > 0)
        whole = np.floor(weights + parameters.DECIDED)
        fraction = np.maximum(weights - whole, 0.0)
        order = np.argsort(-fraction * noise, kind="stable")
        for detour, point in enumerate(order[: partial.detours + 1]):
            if fraction[point] <= parameters.DECIDED:
                return
            times = whole.astype(np.int64)
            times[point] += 1
            taken = np.repeat(np.arange(len(times)), times)
            new = Points(master.points.take(taken), master.owner[taken])
            total = new.values.weighted_sum(np.arange(len(taken)), np.ones(len(taken)))
            left = rest.without(total, np.bincount(new.owner, None, len(rest.counts)).astype(float))
            yield _Partial(
                left, priced.multipliers, _joined(partial.fixed, new), partial.detours - detour
            )


def _joined(one: Points, other: Points) -> Points:
    values = SparseRows.empty(one.values.width)
    values.append(one.values)
    values.append(other.values)
    return Points(values, np.append(one.owner, other.owner))
