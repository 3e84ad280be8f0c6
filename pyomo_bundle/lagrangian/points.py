"""Block solutions as sparse rows over all columns."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints, Range, Rows
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.nonsmooth.model.pool import Pool
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.certificates import CANCELLED


def by_block(x: Floats, problem: BlockProblem) -> SparseRows:
    columns = np.flatnonzero(x != 0)
    starts = np.searchsorted(columns, problem.column_starts)
    return SparseRows(starts, columns, x[columns], problem.num_in_blocks)


def integral(pool: Pool, problem: BlockProblem) -> Flags:
    """Which entries are rays, terms or true solutions. The others are marked as merged."""
    points = pool.primal
    values = points.values[: points.nnz]
    distance = SparseRows(
        points.starts, points.indices, np.abs(values - np.round(values)), points.width
    )
    integral = distance.dot(np.arange(pool.size), problem.inner.integer.astype(float)) <= CANCELLED
    pool.mark_merged(pool.is_cut & ~integral)
    return ~(pool.is_cut & np.isnan(pool.key))


def within(pool: Pool, problem: BlockProblem, lower: Floats, upper: Floats) -> Flags:
    """Which stored points respect the bounds, and which rays are still endless."""
    valid = respect(pool.primal, (pool.owner, pool.is_ray), problem, Range(lower, upper))
    # A merged entry may hide points that do not.
    return valid & ~(pool.is_cut & np.isnan(pool.key))


def respect(
    points: SparseRows, kinds: tuple[Ints, Flags], problem: BlockProblem, bounds: Range
) -> Flags:
    """`kinds` has each point's block, and whether it is a ray."""
    needed = problem.block_sums((bounds.lower > CANCELLED) | (bounds.upper < -CANCELLED))
    valid = np.ones(len(kinds[0]), np.bool_)
    _check(points.arrays, *kinds, bounds, needed, valid)
    return valid


def feasible(points: sparse.csr_array, owner: Ints, is_ray: Flags, problem: BlockProblem) -> Flags:
    """Which of these points and rays, perhaps of another problem, belong to this one's blocks."""
    inner, size, valid = problem.inner, problem.num_in_blocks, np.ones(len(owner), np.bool_)
    entry = np.repeat(np.arange(len(owner)), np.diff(points.indptr))
    fractional = inner.integer[points.indices] & (points.data != np.round(points.data))
    stray = problem.column_block[points.indices] != owner[entry]
    valid[entry[stray | (fractional & ~is_ray[entry])]] = False
    activity = sparse.csr_array(points @ inner.matrix[:, :size].T)
    activity.data[np.abs(activity.data) < CANCELLED] = 0.0
    activity.eliminate_zeros()
    for values, lower, upper, block in (
        (points, inner.lower[:size], inner.upper[:size], problem.column_block),
        (activity, inner.row_lower, inner.row_upper, problem.row_block),
    ):
        nonzero = (lower > CANCELLED) | (upper < -CANCELLED)
        needed = np.bincount(block, nonzero, problem.num_blocks).astype(float)
        _check(
            SparseRows.from_matrix(values).arrays, owner, is_ray, Range(lower, upper), needed, valid
        )
    return valid


@kernel
def _check(
    points: Rows, owner: Ints, is_ray: Flags, bounds: Range, needed: Floats, valid: Flags
) -> None:
    starts, columns, values = points
    lower, upper = bounds
    for entry in range(len(valid)):
        if owner[entry] < 0:
            continue
        nonzero = 0  # of the columns that must not be zero
        for p in range(starts[entry], starts[entry + 1]):
            least, most = lower[columns[p]], upper[columns[p]]
            if is_ray[entry]:
                fits = most == np.inf if values[p] > 0.0 else least == -np.inf
            else:
                fits = least - CANCELLED <= values[p] <= most + CANCELLED
            if not fits:
                valid[entry] = False
                break
            nonzero += least > CANCELLED or most < -CANCELLED
        if not is_ray[entry] and nonzero < needed[owner[entry]]:
            valid[entry] = False
