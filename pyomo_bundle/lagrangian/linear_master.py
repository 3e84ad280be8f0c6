"""The Dantzig-Wolfe master as a linear program over stored points."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.problem import Problem


def point_columns(
    problem: BlockProblem, points: sparse.csr_array, owner: Ints, is_ray: np.ndarray
) -> tuple[Floats, sparse.csr_array]:
    """Their costs, and their entries in the coupling rows and then in a convexity row a block."""
    size = problem.num_in_blocks
    in_block = (1.0 * ~is_ray, owner, np.arange(len(owner) + 1))
    parts = (
        points @ problem.coupling[:, :size].T,
        sparse.csr_array(in_block, (len(owner), problem.num_blocks)),
    )
    columns = sparse.csr_array(sparse.hstack(parts, format="csr"))
    columns.eliminate_zeros()
    return points @ problem.inner.cost[:size], columns


def master_problem(
    problem: BlockProblem, cost: Floats, columns: sparse.csr_array, convexity: Floats
) -> Problem:
    """The master-only columns, and then these. Each block's weights add up to `convexity`."""
    inner, master_only = problem.inner, slice(problem.num_in_blocks, None)
    entries = problem.coupling[:, master_only]
    entries.resize(columns.shape[1], entries.shape[1])
    return Problem(
        np.concatenate((inner.cost[master_only], cost)),
        inner.offset,
        sparse.csr_array(sparse.hstack((entries, columns.T), format="csr")),
        np.concatenate((problem.coupling_lower, convexity)),
        np.concatenate((problem.coupling_upper, convexity)),
        np.concatenate((inner.lower[master_only], np.zeros(len(cost)))),
        np.concatenate((inner.upper[master_only], np.full(len(cost), np.inf))),
        np.concatenate((inner.integer[master_only], np.zeros(len(cost), bool))),
    )
