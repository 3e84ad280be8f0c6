"""Blocks that are the same problem at every choice of multipliers."""

import numpy as np

from pyomo_bundle.arrays import Ints
from pyomo_bundle.structure.block_problem import BlockProblem


def first_twins(problem: BlockProblem) -> Ints:
    """For each block, the first one with the same rows, costs and coupling coefficients."""
    inner, first = problem.inner, np.arange(problem.num_blocks)
    generic = np.random.default_rng(0).random(problem.coupling.shape[0])
    priced = inner.cost + generic @ problem.coupling
    _, kind, count = np.unique(problem.block_sums(priced), return_inverse=True, return_counts=True)
    seen: dict[bytes, int] = {}
    for block in np.flatnonzero(count[kind] > 1).tolist():
        own = problem.block(block)
        parts = own.matrix.indptr, own.matrix.indices, own.matrix.data, own.row_lower, own.row_upper
        columns = own.cost, own.lower, own.upper, own.integer, priced[problem.columns(block)]
        first[block] = seen.setdefault(b"|".join(a.tobytes() for a in parts + columns), block)
    return first
