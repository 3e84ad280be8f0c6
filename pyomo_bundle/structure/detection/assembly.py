"""From the rows to relax and the columns to copy to the blocks that follow."""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.structure.detection.incidence import NONE, SEVERAL, Incidence, sole_value
from pyomo_bundle.structure.partition import COUPLING, LINKING, MASTER_ONLY, SHARED, Partition

NO_GROUP = NONE


@dataclass(frozen=True, eq=False)
class Border:
    """The rows to relax and the columns to copy."""

    relaxed: Flags
    linking: Flags


def connected_blocks(rows: Incidence, border: Border) -> Partition:
    """A block for each connected part of what the border leaves."""
    inner = rows.without(border.relaxed, border.linking)
    _, row_part, column_part = inner.components()
    row_block = np.where(inner.length > 0, row_part, SHARED)
    row_block[border.relaxed | (rows.length == 0)] = COUPLING
    column_block = np.where(inner.degree > 0, column_part, MASTER_ONLY)
    column_block[border.linking] = LINKING
    return compacted(row_block, column_block)


def compacted(row_block: Ints, column_block: Ints) -> Partition:
    """The partition with its blocks numbered from 0, in the order of their present numbers."""
    blocks = np.concatenate((row_block, column_block))
    inside = blocks >= 0
    blocks[inside] = (np.cumsum(np.bincount(blocks[inside]) > 0) - 1)[blocks[inside]]
    return Partition(blocks[: len(row_block)], blocks[len(row_block) :])


def merged(partition: Partition, group: Ints) -> Partition:
    """Join the blocks that have the same group. The groups come first, in their order."""
    alone = group.max(initial=NO_GROUP) + 1 + np.arange(len(group))
    # The two marks, -2 and -1, index the end of the table and so stay as they are.
    table = np.concatenate((np.where(group == NO_GROUP, alone, group), [-2, -1]))
    return compacted(table[partition.row_block], table[partition.column_block])


def trimmed_blocks(rows: Incidence, border: Border, required: Border) -> Partition:
    """The connected blocks, with what separates nothing taken off the border, unless required."""
    partition = connected_blocks(rows, border)
    # A second row would cost a one-row block its fast kernel, so such a block takes none back.
    num_rows = np.bincount(partition.row_block[partition.row_block >= 0])
    master_only = partition.column_block == MASTER_ONLY
    home = _home(rows, border.relaxed & ~required.relaxed, master_only, partition.column_block)
    relaxed = border.relaxed & (required.relaxed | np.append(num_rows == 1, [True, False])[home])

    linking = border.linking
    if linking.any():
        shared = partition.row_block == SHARED
        home = _home(rows.transposed, linking & ~required.linking, shared, partition.row_block)
        linking = required.linking | (linking & (home == SEVERAL))

    if (relaxed == border.relaxed).all() and (linking == border.linking).all():
        return partition
    return connected_blocks(rows, Border(relaxed, linking))


def _home(graph: Incidence, lines: Flags, homeless: Flags, block: Ints) -> Ints:
    """For each of these lines the one block that it reaches, also by way of homeless points."""
    chosen = np.flatnonzero(lines)
    border = graph.take(chosen)
    count = len(chosen)
    part: Ints = np.arange(count)
    if homeless[border.point].any():
        count, part, _ = border.without(points=~homeless).components()
    home = np.full(graph.num_lines, NONE)
    home[chosen] = sole_value(part[border.line], block[border.point], count)[part]
    return home
