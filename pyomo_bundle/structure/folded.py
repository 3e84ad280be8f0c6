"""The problem with one block in place of each set of identical ones, in sums over that set."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.propagation import implied_bounds


@dataclass(frozen=True, eq=False)
class Folded:
    blocks: BlockProblem  # whose coupling rows hold for the sums
    counts: Floats  # of the blocks that each stands for

    @classmethod
    def of(cls, problem: BlockProblem, twin: Ints) -> "Folded":
        """`twin` has the first of each block's set."""
        inner, (leaders, counts) = problem.inner, np.unique(twin, return_counts=True)
        outside = np.arange(problem.num_in_blocks, inner.num_columns)
        columns = np.append(np.flatnonzero(np.isin(problem.column_block, leaders)), outside)
        rows = np.flatnonzero(np.isin(problem.row_block, leaders))
        column_starts, row_starts = (
            np.append(0, np.cumsum(np.diff(starts)[leaders]))
            for starts in (problem.column_starts, problem.row_starts)
        )
        kept = Problem(
            inner.cost[columns],
            inner.offset,
            inner.matrix[rows][:, columns],
            inner.row_lower[rows],
            inner.row_upper[rows],
            inner.lower[columns],
            inner.upper[columns],
            inner.integer[columns],
        )
        blocks = replace(
            problem,
            inner=kept,
            column_starts=column_starts,
            row_starts=row_starts,
            coupling=problem.coupling[:, columns],
            origin=problem.origin[columns],
            row_origin=problem.row_origin[rows],
        )
        return cls(blocks, counts.astype(float))

    def with_sum(self, row: sparse.csr_array, least: float, most: float) -> "Folded":
        """With a further coupling row."""
        blocks = self.blocks
        coupling = sparse.csr_array(sparse.vstack((blocks.coupling, row), format="csr"))
        lower, upper = (
            np.append(blocks.coupling_lower, least),
            np.append(blocks.coupling_upper, most),
        )
        return replace(
            self,
            blocks=replace(blocks, coupling=coupling, coupling_lower=lower, coupling_upper=upper),
        )

    def without(self, x: Floats, counts: Floats) -> "Folded":
        """What is left once so many blocks have solutions that add up to x."""
        blocks = self.blocks
        used, offset = blocks.coupling[:, : len(x)] @ x, blocks.inner.cost[: len(x)] @ x
        rest = replace(
            blocks,
            inner=replace(blocks.inner, offset=blocks.inner.offset + float(offset)),
            coupling_lower=blocks.coupling_lower - used,
            coupling_upper=blocks.coupling_upper - used,
        )
        return Folded(rest, self.counts - counts)

    def sum_bounds(self) -> Bounds:
        inner, counts = self.blocks.inner, self.column_counts
        return _times(counts, inner.lower), _times(counts, inner.upper)

    def block_bounds(self) -> Bounds | None:
        """What the coupling rows leave to the integers of one block. None if they cannot be met."""
        inner, counts, joined = self.blocks.inner, self.column_counts, self.blocks.joined()
        copies = np.append(
            np.ones(len(self.blocks.coupling_lower)), self.counts[self.blocks.row_block]
        )
        sides = (_times(copies, side) for side in joined.row_bounds)
        summed = replace(joined, row_lower=next(sides), row_upper=next(sides))
        if (implied := implied_bounds(summed, *self.sum_bounds())) is None:
            return None
        applies, others = inner.integer & (counts > 0), np.maximum(counts - 1, 0.0)
        lower = np.where(applies, implied[0] - _times(others, inner.upper), -np.inf)
        upper = np.where(applies, implied[1] - _times(others, inner.lower), np.inf)
        return np.maximum(lower, inner.lower), np.minimum(upper, inner.upper)

    @property
    def column_counts(self) -> Floats:
        outside = self.blocks.inner.num_columns - self.blocks.num_in_blocks
        return np.append(self.counts[self.blocks.column_block], np.ones(outside))


def _times(counts: Floats, limits: Floats) -> Floats:
    """None of an infinite limit is zero."""
    return np.where(counts > 0, limits, 0.0) * counts
