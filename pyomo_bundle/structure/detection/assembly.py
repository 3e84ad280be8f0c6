"""From the rows to relax and the columns to copy to the blocks that follow."""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.structure.detection.incidence import NONE, SEVERAL, Incidence, sole_value
from pyomo_bundle.structure.partition import COUPLING, LINKING, LOOSE, SHARED, Partition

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
    column_block = np.where(inner.degree > 0, column_part, LOOSE)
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
    loose = partition.column_block == LOOSE
    home = _home(rows, border.relaxed & ~required.relaxed, loose, partition.column_block)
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
    count, part = len(chosen), np.arange(len(chosen))
    if homeless[border.point].any():
        count, part, _ = border.without(points=~homeless).components()
    home = np.full(graph.num_lines, NONE)
    home[chosen] = sole_value(part[border.line], block[border.point], count)[part]
    return home


def grouped_blocks(
    rows: Incidence, row_group: Ints, column_group: Ints, required: Border
) -> Partition:
    """A block for each group. Other rows and columns join the one group that they touch.

    Rows that touch several groups are relaxed, and columns that several groups use are copied.
    What touches no group forms blocks of its own, or the first stage if it holds copied columns.
    The given groups must not contradict each other.
    """
    columns = rows.transposed
    relaxed, linking = required.relaxed.copy(), required.linking.copy()
    row_group = np.where(relaxed, NO_GROUP, row_group)
    column_group = np.where(linking, NO_GROUP, column_group)

    def place_columns() -> None:
        unplaced = np.flatnonzero((column_group == NO_GROUP) & ~linking)
        _place(columns, unplaced, row_group, column_group, linking)

    def place_rows() -> None:
        unplaced = np.flatnonzero((row_group == NO_GROUP) & ~relaxed)
        _place(rows, unplaced, column_group, row_group, relaxed)

    place_columns()
    place_rows()
    place_columns()

    # What is left hangs together in parts, which can touch the groups through rows only.
    open_rows = (row_group == NO_GROUP) & ~relaxed
    open_columns = (column_group == NO_GROUP) & ~linking
    rest = rows.without(~open_rows)
    inner = rest.without(points=~open_columns)
    count, row_part, column_part = inner.components()
    home = sole_value(row_part[rest.line], column_group[rest.point], count)
    first_stage = (np.bincount(row_part, rest.count(linking), count) > 0) & (home == NONE)
    first_own = max(row_group.max(initial=NO_GROUP), column_group.max(initial=NO_GROUP)) + 1
    block = np.where(home == NONE, first_own + np.arange(count), home)

    row_mark = np.select([first_stage, home == SEVERAL], [SHARED, COUPLING], block)
    row_block = np.where(open_rows, row_mark[row_part], row_group)
    row_block[relaxed | (rows.length == 0)] = COUPLING
    column_mark = np.select([first_stage, home == SEVERAL], [LINKING, LOOSE], block)
    column_block = np.where(inner.degree > 0, column_mark[column_part], LOOSE)
    column_block = np.where(open_columns, column_block, column_group)
    column_block[linking] = LINKING
    return compacted(row_block, column_block)


def _place(graph: Incidence, lines: Ints, point_group: Ints, group: Ints, border: Flags) -> None:
    """Give each of these lines the one group of its points, or put it on the border."""
    found = graph.take(lines).sole_label(point_group)
    group[lines] = np.maximum(found, NO_GROUP)
    border[lines[found == SEVERAL]] = True
