"""Column generation over whole block solutions, with each set of identical blocks priced once.

Its weights are a vertex, unlike the dual's, so they show what to fix or branch on.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Floats, Ints, Range
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.lagrangian import points as block_points
from pyomo_bundle.lagrangian.master_columns import MasterColumns
from pyomo_bundle.lagrangian.restricted_master import Combination, RestrictedMaster
from pyomo_bundle.nonsmooth.model.bundle import rank_within
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.search.search import Search
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.folded import Folded
from pyomo_bundle.structure.matrices import activity_range

FIRST_BOX, WIDENING, MAX_WIDENINGS = 0.1, 4.0, 12  # around the multipliers, beside their size
POINTS_A_ROW = 5  # of the stored ones, that a new LP starts with
ROUND_WORK = 1e-3  # seconds


class Points(NamedTuple):
    values: SparseRows
    owner: Ints


@dataclass(eq=False)
class Priced:
    bound: float
    multipliers: Floats  # that prove it
    master: RestrictedMaster
    found: Combination | None = None  # None if no better solution lies here, or none was found


class Pricing:
    def __init__(self, search: Search) -> None:
        self._search, self._ledger, self._twin = search, search.ledger, search.solvers.twin
        self.root = Folded.of(search.blocks, self._twin)
        self.solvers, self._blocks = search.solvers.for_problem(self.root.blocks), self.root.blocks
        self._kind = np.searchsorted(np.unique(self._twin), self._twin)
        self._stored, self._owner = SparseRows.empty(self._blocks.num_in_blocks), np.zeros(0, int)
        self._read: tuple[object, float] = None, -np.inf  # the root's snapshot
        self._best = -np.inf, search.root.multipliers
        self.budget: Budget = search.budget  # of the present step
        objective = SparseRows.from_matrix(self._blocks.inner.cost[None]).to_matrix()
        ceiling = (
            activity_range(objective, self.root.sum_bounds())[1][0] + self._blocks.inner.offset
        )
        self._ceiling = ceiling + 1e-3 * (abs(ceiling) + 1)  # no solution costs so much

    @staticmethod
    def suits(search: Search) -> bool:
        """Whether all that matters of a block's solution is its integers."""
        blocks, size = search.blocks, search.blocks.num_in_blocks
        inner = blocks.inner
        matters = (
            (inner.cost != 0) | (np.bincount(blocks.coupling.indices, None, len(inner.cost)) > 0)
        )[:size]
        is_plain = not search.ascent.has_copies and search.solvers.are_own
        return bool(is_plain and matters.any() and inner.integer[:size][matters].all())

    def start(self) -> Floats:
        """The best multipliers for the root. The dual's best points are stored meanwhile."""
        root, blocks = self._search.root, self._search.blocks
        if root is not self._read[0] and root.bound > self._read[1]:
            self._read, values = (root, root.bound), root.points.to_matrix()
            whole = np.flatnonzero(
                block_points.feasible(values, root.owner, root.is_ray, blocks) & ~root.is_ray
            )
            points, owner = root.points.take(whole), root.owner[whole]
            shift = self._blocks.column_starts[self._kind] - blocks.column_starts[:-1]
            moved = points.indices[: points.nnz] + np.repeat(shift[owner], np.diff(points.starts))
            points = SparseRows(points.starts, moved, points.values, self._stored.width)
            keys = points.dot(np.arange(len(owner)), self._search.random.random(points.width))
            distinct = np.unique(keys + 1j * self._kind[owner], return_index=True)[1]
            self._store(Points(points.take(distinct), self._kind[owner[distinct]]))
        return root.multipliers if root.bound > self._best[0] else self._best[1]

    def solve(
        self, node: Folded, center: Floats, tolerance: float
    ) -> Generator[None, None, Priced]:
        """To this relative tolerance. It yields between rounds, and whenever `budget` ends one."""
        master = RestrictedMaster(node.blocks, node.counts)
        result = Priced(-np.inf, center, master)
        if (bounds := node.block_bounds()) is None:
            return Priced(np.inf, center, master)
        self.solvers.restrict(*bounds)
        prover = _Prover(node, Range(*bounds))
        master.add(*self._best_stored(prover, center))
        needs_all = not np.isin(np.flatnonzero(node.counts), master.owner).all()
        scale = np.abs(center) + self._scale(len(center))
        width, widenings, found, multipliers = FIRST_BOX * scale, 0, None, center
        master.set_box(center, width)
        while widenings <= MAX_WIDENINGS:
            yield
            self._search.tick()
            self.budget.charge(ROUND_WORK)
            if not needs_all:
                if (found := master.solve(self.budget)) is None:
                    break
                multipliers = found.multipliers
            multipliers, cost = prover.prices(multipliers)
            if found and self._add(master, self._points(self.solvers.propose(cost, self.budget))):
                continue
            self.solvers.restrict(*bounds)  # another search may have used them
            self.solvers.solve(cost, 0.0, self.budget)
            if (bound := prover.bound(multipliers, self.solvers.bound)) > result.bound:
                result.bound, result.multipliers = bound, multipliers
                self._keep_if_root(node, result)
            if result.bound > self._ceiling or self._ledger.prunes(result.bound):
                result.bound = np.inf if result.bound > self._ceiling else result.bound
                break
            if not np.isfinite(self.solvers.bound[node.counts > 0]).all():
                break
            improves, needs_all = self._add(master, self._answers(node.counts > 0)), False
            if (
                found
                and not found.is_elastic
                and (not improves or self._is_near(result, found, tolerance))
            ):
                result.found = found._replace(
                    weights=np.resize(
                        np.append(found.weights, np.zeros(len(master.owner))), len(master.owner)
                    )
                )
                break
            if (
                found
                and found.is_elastic
                and (not improves or self._is_near(result, found, FIRST_BOX**2))
            ):
                width, widenings = WIDENING * width, widenings + 1
                master.set_box(result.multipliers, width)
        return result

    def unfolded(self, chosen: Points, weights: Floats, master_only: Floats) -> Floats:
        """Over the original columns. Identical blocks take the weights in turn, whole first."""
        blocks, x = self._search.blocks, np.zeros(self._search.blocks.num_in_blocks)
        whole = np.floor(weights + parameters.DECIDED)
        parts = np.append(whole, np.maximum(weights - whole, 0.0))
        for kind in np.unique(chosen.owner).tolist():
            own = np.flatnonzero((np.tile(chosen.owner, 2) == kind) & (parts > CANCELLED))
            ends, twins = np.cumsum(parts[own]), np.flatnonzero(self._kind == kind)
            before = np.arange(len(twins))[:, None]
            shares = np.clip(ends - before, 0, 1) - np.clip(ends - parts[own] - before, 0, 1)
            points = chosen.values.take(own % len(weights)).to_matrix()[
                :, self._blocks.columns(kind)
            ]
            x[blocks.column_starts[twins][:, None] + np.arange(points.shape[1])] = shares @ points
        return np.append(x, master_only)[blocks.representative]

    def _is_near(self, result: Priced, found: Combination, tolerance: float) -> bool:
        slack = tolerance * (abs(found.value) + 1)
        return bool(self._ledger.rounded(result.bound) >= found.value - slack)

    def _keep_if_root(self, node: Folded, result: Priced) -> None:
        if node is self.root and result.bound > self._best[0]:
            self._best = result.bound, result.multipliers
            if result.bound < np.inf:
                self._ledger.prove(result.bound, "lagrangian")

    def _scale(self, size: int) -> Floats:
        """Of each multiplier. A row that branching has added counts blocks."""
        root, dual = self._search.root, self._search.dual
        usual = dual.typical_multipliers
        usual = usual * max(float(np.mean(np.abs(root.multipliers) / usual)), FIRST_BOX)
        return np.append(usual, np.full(size - len(usual), np.max(usual) / FIRST_BOX))

    def _best_stored(self, prover: "_Prover", multipliers: Floats) -> Points:
        kinds = self._owner, np.zeros(len(self._owner), bool)
        valid = np.flatnonzero(
            block_points.respect(self._stored, kinds, self._blocks, prover.bounds)
        )
        rank = rank_within(
            self._owner[valid], -self._stored.dot(valid, prover.prices(multipliers)[1])
        )
        best = valid[rank < POINTS_A_ROW * (1 + len(multipliers) / self._blocks.num_blocks)]
        return Points(self._stored.take(best), self._owner[best])

    def _answers(self, in_use: Flags) -> Points:
        blocks = np.flatnonzero(in_use)
        best, further = (
            block_points.by_block(self.solvers.x, self._blocks),
            self._points(self.solvers.further),
        )
        further.values.append(best.take(blocks))
        return Points(further.values, np.append(further.owner, blocks))

    def _points(self, by_block: dict[int, Floats]) -> Points:
        values, owner = SparseRows.empty(self._stored.width), [np.zeros(0, np.int64)]
        for block, points in sorted(by_block.items()):
            row, column = np.nonzero(points)
            starts, first = (
                np.searchsorted(row, np.arange(len(points) + 1)),
                self._blocks.column_starts[block],
            )
            values.append(SparseRows(starts, first + column, points[row, column], values.width))
            owner.append(np.full(len(points), block))
        return Points(values, np.concatenate(owner))

    def _add(self, master: RestrictedMaster, points: Points) -> bool:
        if len(points.owner) and len(new := master.add(*points)):
            self._store(Points(points.values.take(new), points.owner[new]))
            return True
        return False

    def _store(self, points: Points) -> None:
        self._stored.append(points.values)
        self._owner = np.append(self._owner, points.owner)


class _Prover:
    """The Lagrangian bound of a node."""

    def __init__(self, node: Folded, bounds: Range) -> None:
        self._node, self.bounds, blocks = node, bounds, node.blocks
        size, self._columns = blocks.num_in_blocks, blocks.coupling.T.tocsr()
        self._outside = MasterColumns(blocks.inner.cost[size:], self._columns[size:])
        lower = np.append(blocks.inner.lower[size:], blocks.coupling_lower)
        upper = np.append(blocks.inner.upper[size:], blocks.coupling_upper)
        self._domain = self._outside.restrict(lower, upper, np.zeros(self._columns.shape[1], bool))

    def prices(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """The nearest multipliers of the right signs, and the costs that they give."""
        multipliers = np.clip(multipliers, *self._domain)
        cost = self._node.blocks.inner.cost - self._columns @ multipliers
        # At a cost that stays the same, the blocks that are used up are not solved again.
        return multipliers, cost * (self._node.column_counts > 0)

    def bound(self, multipliers: Floats, block_bounds: Floats) -> float:
        counts = self._node.counts
        if np.any(block_bounds[counts > 0] == np.inf):
            return np.inf
        inside = float(counts[counts > 0] @ block_bounds[counts > 0])
        return self._node.blocks.inner.offset + self._outside.minimum(multipliers) + inside
