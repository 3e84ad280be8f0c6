"""Keep only the upper stages of a scenario tree as linking columns, so that subtrees are blocks."""

import numpy as np

from pyomo_bundle.structure.detection.assembly import Border, connected_blocks
from pyomo_bundle.structure.detection.incidence import Incidence
from pyomo_bundle.structure.detection.stages import block_sizes, holders
from pyomo_bundle.structure.detection.stretches import depths
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem

FEW_LINKING = 100  # so few cost the master nothing
SUBTREE = 0.1  # its share of the nonzeros, at most
MAX_STAGES = 6


def with_upper_stages(problem: Problem, partition: Partition) -> Partition:
    """The partition itself, unless that saves half of its linking columns in an LP."""
    columns = partition.linking
    if len(columns) <= FEW_LINKING or len(partition.coupling) or problem.integer.any():
        return partition
    rows = Incidence.of(problem.matrix)
    held = holders(rows, partition)
    # The farther a column is from the most distant one, the later its stage.
    end = depths(held, held.length.argmax(0, keepdims=True)).argmax(0, keepdims=True)
    from_end = depths(held, end)
    stage = np.maximum(from_end, depths(held, from_end.argmax(0, keepdims=True)))
    for last in np.unique(stage)[:MAX_STAGES]:
        if 2 * len(kept := columns[stage <= last]) > len(columns):
            break
        border = Border(np.zeros(rows.num_lines, bool), np.zeros(rows.num_points, bool))
        border.linking[kept] = True
        subtrees = connected_blocks(rows, border)
        size = block_sizes(rows, subtrees)
        if size.max() <= SUBTREE * size.sum():
            return subtrees
    return partition
