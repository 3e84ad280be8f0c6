"""What HiGHS gets from the decomposition besides the incumbent."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.search.search import Search
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.big_m import tightened

CUT_MARGIN = 1e-7  # relative to a cut's terms, against rounding


@dataclass(frozen=True, eq=False)
class Handover:
    """The model, with the same columns, and with what the decomposition has learned about it."""

    problem: Problem
    excluded_bound: float = np.inf  # of the solutions that this leaves out

    def below(self, cutoff: float) -> "Handover":
        """With big Ms that are enough for the solutions which cost less."""
        return Handover(tightened(self.problem, cutoff), min(self.excluded_bound, cutoff))


def reduced_model(search: Search, with_cuts: bool) -> Handover:
    """The model with the Lagrangian fixings, and perhaps with a cut for each block.

    The cuts (c − Aᵀy)·x ≥ the block's bound lift HiGHS's LP bound to the Lagrangian one.
    """
    problem = replace(search.problem, lower=search.bounds[0], upper=search.bounds[1])
    if with_cuts:
        blocks, root = search.blocks, search.root
        origin = blocks.origin[: blocks.num_in_blocks]
        cost = root.block_costs
        largest = np.maximum(blocks.block_sums(np.abs(cost)), 1e-300) / np.maximum(
            np.diff(blocks.column_starts), 1
        )
        reach = np.maximum(np.abs(problem.lower), np.abs(problem.upper))[origin]
        tiny = np.abs(cost) < 1e-8 * largest[blocks.column_block]
        with np.errstate(invalid="ignore"):
            dropped = blocks.block_sums(np.where(tiny & (cost != 0), np.abs(cost) * reach, 0.0))
        least = root.block_bounds - dropped - CUT_MARGIN * (np.abs(root.block_bounds) + largest)
        entries = (
            np.where(tiny, 0.0, cost / largest[blocks.column_block]),
            origin,
            blocks.column_starts,
        )
        cuts = sparse.csr_array(entries, shape=(blocks.num_blocks, problem.num_columns), copy=True)
        cuts.eliminate_zeros()
        useful = np.flatnonzero(
            np.isfinite(least) & (blocks.block_sums(problem.integer[origin]) > 0)
        )
        problem = replace(
            problem,
            matrix=sparse.csr_array(sparse.vstack((problem.matrix, cuts[useful]), format="csr")),
            row_lower=np.concatenate((problem.row_lower, least[useful] / largest[useful])),
            row_upper=np.concatenate((problem.row_upper, np.full(len(useful), np.inf))),
        )
    return Handover(problem, search.excluded_bound)
