"""A problem with convex costs as a linear one, whose optimum is a lower bound.

Each carrier's column is copied for each segment, so a network stays a network and a column outside
the blocks stays there. A carrier that is no such column gets one, with a row that defines it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.structure.convex.costs import ConvexCosts
from pyomo_bundle.structure.convex.tangents import Segments
from pyomo_bundle.structure.matrices import reduce_rows
from pyomo_bundle.structure.partition import COUPLING, LINKING, MASTER_ONLY, Partition
from pyomo_bundle.structure.problem import Problem

MAX_COPIED = 3  # entries; a longer column is cheaper to define by a row than to copy


@dataclass(frozen=True, eq=False)
class Lifted:
    """The problem with a continuous column for each carrier."""

    problem: Problem
    partition: Partition | None
    column: Ints  # of each carrier
    forms: sparse.csr_array  # of the new columns

    @classmethod
    def of(cls, problem: Problem, costs: ConvexCosts, partition: Partition | None) -> "Lifted":
        size, column = problem.num_columns, costs.forms.indices[costs.forms.indptr[:-1]].copy()
        short = np.bincount(problem.matrix.indices, minlength=size) <= MAX_COPIED
        if partition is not None:
            short &= partition.column_block != LINKING
        new = np.flatnonzero(
            (np.diff(costs.forms.indptr) > 1) | ~(short & ~problem.integer)[column]
        )
        column[new] = size + np.arange(len(new))
        forms, zeros = costs.forms[new], np.zeros(len(new))
        blocks = [[problem.matrix, None], [forms, -sparse.eye_array(len(new))]]
        lifted = Problem(
            np.append(problem.cost, zeros),
            problem.offset,
            sparse.csr_array(sparse.block_array(blocks, format="csr")),
            np.append(problem.row_lower, zeros),
            np.append(problem.row_upper, zeros),
            np.append(problem.lower, costs.lower[new]),
            np.append(problem.upper, costs.upper[new]),
            np.append(problem.integer, zeros > 0),
        )
        return cls(lifted, partition and _with_rows(partition, forms), column, forms)

    def recession(self, costs: ConvexCosts) -> Segments:
        """Segments with the functions' far slopes, and no way out where those are infinite."""
        middle = np.clip(0.0, costs.lower, costs.upper)
        slope = np.column_stack((-costs.far_slopes(-1), costs.far_slopes(1)))
        endless = np.isinf(np.column_stack((costs.lower, costs.upper))) & np.isfinite(slope)
        lower = np.column_stack((np.where(endless[:, 0], -np.inf, middle), middle))
        upper = np.column_stack((middle, np.where(endless[:, 1], np.inf, middle)))
        slope = np.where(endless, slope, 0.0).ravel()
        carrier = np.repeat(np.arange(costs.num_carriers), 2)
        return Segments(carrier, lower.ravel(), upper.ravel(), slope, 0 * slope)


class Linearised:
    """A carrier's own column stands for its flattest segment; the copies go outwards from there."""

    def __init__(self, lifted: Lifted, segments: Segments) -> None:
        self._lifted, base, carrier = lifted, lifted.problem, segments.carrier
        by_flatness = np.lexsort((np.abs(segments.slope), carrier))
        own = by_flatness[np.searchsorted(carrier, np.arange(len(lifted.column)))]
        side = np.arange(len(carrier)) - own[carrier]
        copies = np.flatnonzero((side != 0) & (segments.lower < segments.upper))
        self.source = np.append(np.arange(base.num_columns), lifted.column[carrier[copies]])
        self._origin = np.where(side > 0, segments.lower, segments.upper)[copies]
        cost, lower, upper = (
            base.cost[self.source],
            base.lower[self.source],
            base.upper[self.source],
        )
        place = np.append(lifted.column, base.num_columns + np.arange(len(copies)))
        chosen, origin = np.append(own, copies), np.append(np.zeros(len(own)), self._origin)
        cost[place] += segments.slope[chosen]
        lower[place], upper[place] = (
            segments.lower[chosen] - origin,
            segments.upper[chosen] - origin,
        )
        matrix = base.matrix[:, self.source]
        matrix.sort_indices()
        offset = base.offset + float(segments.intercept[own].sum())
        integer = base.integer[self.source]
        self.problem = replace(
            base, cost=cost, offset=offset, matrix=matrix, lower=lower, upper=upper, integer=integer
        )
        self.partition = lifted.partition and replace(
            lifted.partition, column_block=lifted.partition.column_block[self.source]
        )

    def apply(self, x: Floats) -> Floats:
        """A point of the original problem, with its segments filled in order."""
        x = np.append(x, self._lifted.forms @ x)
        filled = x[self.source] - np.append(np.zeros(len(x)), self._origin)
        return np.clip(filled, self.problem.lower, self.problem.upper)

    def invert(self, x: Floats) -> Floats:
        return np.bincount(self.source, x)[: self._lifted.forms.shape[1]].astype(float)


def _with_rows(partition: Partition, forms: sparse.csr_array) -> Partition:
    """A defining row joins the block of its columns, or couples the blocks if there are several."""
    block = partition.column_block[forms.indices].astype(np.int64)
    highest = reduce_rows(forms, np.maximum, block, MASTER_ONLY)
    others = np.where(block == LINKING, np.repeat(highest, np.diff(forms.indptr)), block)
    inside = (highest >= 0) & (reduce_rows(forms, np.minimum, others, MASTER_ONLY) == highest)
    return Partition(
        np.append(partition.row_block, np.where(inside, highest, COUPLING)),
        np.append(partition.column_block, np.where(inside, highest, MASTER_ONLY)),
    )
