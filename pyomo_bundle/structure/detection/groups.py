"""From groups of rows and columns to blocks and the border between them."""

import numpy as np

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.structure.detection.assembly import NO_GROUP, Border, compacted
from pyomo_bundle.structure.detection.incidence import SEVERAL, Incidence, sole_value
from pyomo_bundle.structure.partition import COUPLING, LINKING, MASTER_ONLY, SHARED, Partition


def grouped_blocks(
    rows: Incidence, row_group: Ints, column_group: Ints, required: Border
) -> Partition:
    """A block for each group. Other rows and columns join the one group that they touch.

    Rows that touch several groups are relaxed, and columns that several groups use are copied.
    What touches no group forms blocks of its own, or the first stage if it holds copied columns.
    No row of one group may hold a column of another, unless either is on the required border.
    """
    relaxed, linking = required.relaxed | (rows.length == 0), required.linking
    row_group = np.where(relaxed, NO_GROUP, row_group)
    column_group = np.where(linking, NO_GROUP, column_group)

    column_group, linking = _spread(rows.transposed, column_group, linking, row_group)
    touched, relaxed = _spread(rows, row_group, relaxed, column_group)
    _, linking = _spread(rows.transposed, column_group, linking, touched)

    # The rest hangs together in parts. A small one that touches a single group belongs to it.
    open_rows = (row_group == NO_GROUP) & ~relaxed
    open_columns = (column_group == NO_GROUP) & ~linking
    count, row_part, column_part = rows.without(~open_rows, ~open_columns).components()
    home = np.maximum(sole_value(row_part[open_rows], touched[open_rows], count), NO_GROUP)
    num_groups = max(touched.max(initial=NO_GROUP), column_group.max(initial=NO_GROUP)) + 1
    group_size = np.bincount(column_group[column_group >= 0], minlength=num_groups + 1)
    home[np.bincount(column_part[open_columns], minlength=count) > group_size[home]] = NO_GROUP
    row_group = np.where(open_rows, home[row_part], row_group)
    column_group = np.where(open_columns, home[column_part], column_group)
    relaxed |= (row_group == NO_GROUP) & (touched != NO_GROUP)

    return _with_remainder(rows, row_group, column_group, Border(relaxed, linking), num_groups)


def _spread(graph: Incidence, group: Ints, border: Flags, point_group: Ints) -> tuple[Ints, Flags]:
    """Give each line without a group the one group of its points, or put it on the border."""
    lines = np.flatnonzero((group == NO_GROUP) & ~border)
    found = graph.take(lines).sole_label(point_group)
    group, border = group.copy(), border.copy()
    group[lines] = np.maximum(found, NO_GROUP)
    border[lines[found == SEVERAL]] = True
    return group, border


def _with_remainder(
    rows: Incidence, row_group: Ints, column_group: Ints, border: Border, num_groups: int
) -> Partition:
    """Place the rows and columns that only the border joins to the groups."""
    open_rows = (row_group == NO_GROUP) & ~border.relaxed
    rest = rows.without(~open_rows)
    inner = rest.without(points=border.linking)
    count, row_part, column_part = inner.components()
    first_stage = np.bincount(row_part, rest.count(border.linking), count) > 0
    own = num_groups + np.arange(count)

    row_block = np.where(open_rows, np.where(first_stage, SHARED, own)[row_part], row_group)
    row_block[border.relaxed] = COUPLING
    column_block = np.where(column_group == NO_GROUP, MASTER_ONLY, column_group)
    remaining = inner.degree > 0
    column_block[remaining] = np.where(first_stage, LINKING, own)[column_part[remaining]]
    column_block[border.linking] = LINKING
    return compacted(row_block, column_block)
