"""Complete the structure that the user has outlined."""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.structure.detection.assembly import NO_GROUP, Border, connected_blocks
from pyomo_bundle.structure.detection.groups import grouped_blocks
from pyomo_bundle.structure.detection.incidence import Incidence
from pyomo_bundle.structure.detection.search import CONVINCING_MERIT, Search
from pyomo_bundle.structure.detection.stages import block_sizes
from pyomo_bundle.structure.detection.traits import Traits
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem


@dataclass(frozen=True, eq=False)
class Outline:
    """The parts of a partition that are given; None where nothing is said.

    A relaxed row and a linking column leave the group that they are in.
    """

    relaxed: Flags | None
    linking: Flags | None
    row_group: Ints
    column_group: Ints
    row_hint: Ints  # a group for rows without one, which yields to the groups of their columns


STRAY_SHARE = (
    0.05  # of the nonzeros; pieces beside one block that hold less are not meant as blocks
)


class OutlineConflict(ValueError):
    """A row of one group holds a column of another."""

    def __init__(self, row: int, column: int) -> None:
        super().__init__(row, column)
        self.row = row
        self.column = column


def complete(problem: Problem, outline: Outline) -> Partition:
    """The partition that follows the outline, however poor a relaxation that gives."""
    rows = Incidence.of(problem.matrix)
    given = Border(
        np.zeros(rows.num_lines, dtype=bool) if outline.relaxed is None else outline.relaxed,
        np.zeros(rows.num_points, dtype=bool) if outline.linking is None else outline.linking,
    )
    groups = (outline.row_group, outline.column_group, outline.row_hint)
    if any((group != NO_GROUP).any() for group in groups):
        row_group = _row_groups(rows.without(given.relaxed, given.linking), outline)
        return grouped_blocks(rows, row_group, outline.column_group, given)

    partition = connected_blocks(rows, given)
    size = block_sizes(rows, partition)
    if size.max(initial=0) <= (1 - STRAY_SHARE) * size.sum():
        return partition

    # One block is left, so the other kind of border may be what the user has left open.
    search = Search(Traits(problem), None, given)
    if outline.relaxed is None:
        search.try_rows()
    elif outline.linking is None:
        search.try_columns()
        if search.best_merit < CONVINCING_MERIT * size.sum() / rows.size:
            return partition
    ranking = search.ranking()
    return ranking[0].partition if ranking else partition


def _row_groups(inner: Incidence, outline: Outline) -> Ints:
    """The given groups of the rows, and the hinted ones that their columns agree with."""
    hinted = outline.row_group == NO_GROUP
    group = np.where(hinted, outline.row_hint, outline.row_group)
    of_row, of_column = group[inner.line], outline.column_group[inner.point]
    clash = (of_row != of_column) & (of_row != NO_GROUP) & (of_column != NO_GROUP)
    conflicts = np.flatnonzero(clash & ~hinted[inner.line])
    if len(conflicts):
        raise OutlineConflict(int(inner.line[conflicts[0]]), int(inner.point[conflicts[0]]))
    group[inner.line[clash]] = NO_GROUP
    return group
