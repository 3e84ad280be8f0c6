"""Turn the pieces that copying columns leaves into a first stage and its scenarios."""

import numpy as np

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.structure.detection.assembly import NO_GROUP, compacted, merged
from pyomo_bundle.structure.detection.incidence import NONE, SEVERAL, Incidence
from pyomo_bundle.structure.partition import LINKING, SHARED, Partition

TINY_SHARE = 0.1  # of a typical block; such a piece is no scenario even where all blocks differ


def holders(rows: Incidence, partition: Partition) -> Incidence:
    """For each linking column, the blocks whose rows use it."""
    uses = rows.transposed.take(partition.linking).without(points=partition.row_block < 0)
    return uses.contracted(np.maximum(partition.row_block, 0), max(partition.num_blocks, 1))


def block_sizes(rows: Incidence, partition: Partition) -> Ints:
    """The nonzeros in each block's rows."""
    inside = partition.row_block >= 0
    sizes = np.bincount(partition.row_block[inside], rows.length[inside], partition.num_blocks)
    return sizes.astype(np.intp)


def rows_across_blocks(rows: Incidence, partition: Partition) -> Flags:
    """The shared rows whose columns each serve one block, but not all the same one.

    Such a row is a coupling row, and its columns need no copies.
    """
    holder = np.full(rows.num_points, NONE)
    holder[partition.linking] = holders(rows, partition).sole_label(np.arange(rows.num_lines))
    shared = np.flatnonzero(partition.row_block == SHARED)
    across = np.zeros(rows.num_lines, dtype=bool)
    across[shared] = rows.take(shared).sole_label(holder) == SEVERAL
    return across


def with_integer_first_stage(rows: Incidence, partition: Partition) -> Partition:
    """Copy also the columns that occur only in first-stage rows.

    They form pieces that hold linking columns but, unlike scenarios, are tiny.
    """
    kind = kinds(rows, partition)
    staged = np.flatnonzero(kind != NO_GROUP)
    if len(staged) < 3:
        return partition
    size = block_sizes(rows, partition)[staged]
    repeats = np.bincount(kind[staged])[kind[staged]]
    usual_repeats = _weighted_median(repeats, size)
    usual_size = np.median(size[repeats == usual_repeats])
    first_stage = staged[size < TINY_SHARE * usual_size]
    return compacted(
        np.where(np.isin(partition.row_block, first_stage), SHARED, partition.row_block),
        np.where(np.isin(partition.column_block, first_stage), LINKING, partition.column_block),
    )


def with_integer_scenarios(rows: Incidence, partition: Partition) -> Partition:
    """Join the pieces into which each scenario falls once the first stage is taken out.

    Every scenario has one piece of each kind. The matrix cannot tell which pieces belong together
    and any choice is valid, so the k-th pieces of equally frequent kinds are joined.
    """
    kind = kinds(rows, partition)
    staged = np.flatnonzero(kind != NO_GROUP)
    if len(staged) == 0:
        return partition
    pieces = staged[np.argsort(kind[staged], kind="stable")]
    count = np.bincount(kind[pieces])
    rank = np.arange(len(pieces)) - (np.cumsum(count) - count)[kind[pieces]]
    repeats = count[kind[pieces]]
    num_scenarios = _weighted_median(repeats, block_sizes(rows, partition)[pieces])
    if num_scenarios < 2 or np.count_nonzero(count == num_scenarios) < 2:
        return partition
    group = np.full(partition.num_blocks, NO_GROUP)
    group[pieces] = np.where(repeats == num_scenarios, rank, NO_GROUP)
    return merged(partition, group)


def kinds(rows: Incidence, partition: Partition) -> Ints:
    """A number that blocks share if they hold the same linking columns; NO_GROUP for none."""
    held = holders(rows, partition)
    # Sums of these tokens are exact, and two different sets all but never have the same sum.
    token = np.random.default_rng(0).integers(1, 2**62, held.num_lines)
    fingerprint = np.zeros(held.num_points, dtype=np.int64)
    np.add.at(fingerprint, held.point, token[held.line])
    kind = np.unique(fingerprint, return_inverse=True)[1]
    return np.where(held.degree > 0, kind, NO_GROUP)


def _weighted_median(values: Ints, weight: Ints) -> int:
    cumulative = np.cumsum(np.bincount(values, weight))
    return int(np.searchsorted(cumulative, cumulative[-1] / 2, side="right"))
