"""Branch-and-price on sums over identical blocks, which leaves them identical."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.frontier import Frontier
from pyomo_bundle.control.ledger import SETTLED
from pyomo_bundle.control.progress import Progress
from pyomo_bundle.control.scheduler import Effort
from pyomo_bundle.search.pricing import Points, Priced, Pricing
from pyomo_bundle.search.proofs.tree import SOURCE
from pyomo_bundle.search.resumable import PricingWorker
from pyomo_bundle.search.search import Search
from pyomo_bundle.structure.matrices import reduce_rows


class _Open(NamedTuple):
    branchings: tuple[tuple[sparse.csr_array, float, float], ...]
    multipliers: Floats


class PricedTree(PricingWorker):
    phase, raises_bound = "branching", True

    def __init__(self, search: Search, pricing: Pricing) -> None:
        super().__init__(search, pricing)
        self._open = Frontier(_Open((), search.root.multipliers), -np.inf)
        self._is_stuck = False  # at a node with whole sums and no solution, which bounds the rest
        self._bounds = Progress()
        inner = pricing.root.blocks.inner
        matrix, lengths = inner.matrix, np.diff(inner.matrix.indptr)
        sizes = np.abs(matrix.data) * inner.integer[matrix.indices]
        counts = reduce_rows(matrix, np.minimum, sizes, 0.0) == reduce_rows(
            matrix, np.maximum, sizes, 1.0
        )
        counts &= (
            (inner.row_lower < inner.row_upper)
            & (lengths > 2)
            & (sizes[matrix.indptr[:-1] * (lengths > 0)] > 0)
        )
        every = sparse.eye_array(inner.num_columns, format="csr")
        self._sums = [every[np.flatnonzero(inner.integer)], matrix[np.flatnonzero(counts)].sign()]

    def effort(self) -> Effort:
        return Effort(self.search.time_slice, share=2.0)

    def applies(self) -> bool:
        return bool(self._open) and not self._is_stuck

    def promise(self) -> float:
        """By the rise of its bound, once that leads."""
        ledger, seconds = self.ledger, self.seconds
        if seconds < self.search.time_slice or not len(self._bounds):
            return self.search.time_slice / (self.search.time_slice + seconds) / 2
        rise = self._bounds.rise(
            seconds, min(parameters.OVERRUN * seconds, self.search.budget.remaining)
        )
        gap = min(ledger.objective - self._bounds.best, abs(self._bounds.best) + 1)
        return (
            min(rise / gap, 1.0) * (self._open.bound >= ledger.bound_of_highs) if gap > 0 else 0.0
        )

    def work(self) -> Iterator[None]:
        entry, known = self._open.lowest
        bound, children = (
            (known, []) if self.ledger.prunes(known) else (yield from self._split(entry))
        )
        self._open.expand(lambda *_: (max(bound, known), children))
        self.ledger.prove(self._open.bound, SOURCE)
        self._bounds.record(self.seconds, self._open.bound)
        self.ledger.count("mip_max_nodes")

    def _split(self, entry: _Open) -> Generator[None, None, tuple[float, list[_Open]]]:
        pricing, node = self.pricing, self.pricing.root
        for branching in entry.branchings:
            node = node.with_sum(*branching)
        center = entry.multipliers if entry.branchings else pricing.start()
        priced = yield from pricing.solve(node, center, SETTLED)
        if (found := priced.found) is not None:
            master = priced.master
            if (chosen := self._choose(priced, master.x(found))) is not None:
                (row, side), multipliers = chosen, np.append(priced.multipliers, 0.0)
                sides = (-np.inf, side), (side + 1, np.inf)
                return priced.bound, [
                    _Open((*entry.branchings, (row, *each)), multipliers) for each in sides
                ]
            x = pricing.unfolded(
                Points(master.points, master.owner), found.weights, found.master_only
            )
            if not len(self.search.fractional(x)):
                self.search.try_integral(x, pricing.budget, SOURCE)
        self._is_stuck = not self.ledger.prunes(priced.bound + SETTLED * abs(priced.bound))
        return priced.bound, []

    def _choose(self, priced: Priced, x: Floats) -> tuple[sparse.csr_array, float] | None:
        """Of each kind of sum the most fractional few, and of those the best by the LP alone."""
        candidates = []
        for rows in *self._sums, self._from_kernels(x):
            distance = np.abs((values := rows @ x) - np.round(values))
            best = np.argsort(-distance, kind="stable")[: parameters.STRONG_BRANCHES]
            candidates.append(rows[best[distance[best] > SETTLED]])
        rows = sparse.csr_array(sparse.vstack(candidates, format="csr"))
        if not rows.shape[0] or priced.found is None:
            return None
        sides, value = np.floor(rows @ x), priced.found.value
        least = SETTLED * (abs(value) + 1)
        most = min(self.ledger.objective - value, abs(value) + 1)
        gains = np.clip(
            priced.master.values_with(rows, sides, self.pricing.budget) - value,
            least,
            max(most, least),
        )
        best = gains.prod(axis=0).argmax()
        return rows[[best]], float(sides[best])

    def _from_kernels(self, x: Floats) -> sparse.csr_array:
        blocks, parts = self.pricing.root.blocks, [sparse.csr_array((0, len(x)))]
        for block in range(blocks.num_blocks):
            columns = blocks.columns(block)
            for own in self.pricing.solvers.sums(block, x[columns]):
                entries = own.data, own.indices + columns.start, own.indptr
                parts.append(sparse.csr_array(entries, (own.shape[0], len(x))))
        return sparse.csr_array(sparse.vstack(parts, format="csr"))
