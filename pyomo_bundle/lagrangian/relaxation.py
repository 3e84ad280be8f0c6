"""What the user is told of the root relaxation."""

import numpy as np

from pyomo_bundle.control.outcome import Relaxation, WeightedPoints
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.matrices import scale_columns
from pyomo_bundle.structure.rewrites.conditioning import Conditioned


def relaxation(root: Snapshot, blocks: BlockProblem, conditioned: Conditioned) -> Relaxation:
    problem, units = conditioned.original, conditioned.units
    aggregate, origin = conditioned.invert(root.aggregate), blocks.origin[: blocks.num_in_blocks]
    rows = blocks.coupling_origin
    multipliers = np.zeros(problem.num_rows)
    multipliers[rows] = root.multipliers[: len(rows)]
    activity = (problem.matrix @ aggregate)[rows]
    lower, upper = problem.row_lower[rows], problem.row_upper[rows]
    nearest = np.clip(activity, lower, upper)
    violation = np.abs(activity - nearest) / np.maximum(1.0, np.abs(nearest))

    count = root.num_weighted
    order = np.lexsort((-root.weight[:count], root.owner[:count]))
    points = scale_columns(root.points.take(order).to_matrix(), units.columns[origin])
    ends = np.searchsorted(root.owner[order], np.arange(blocks.num_blocks + 1))
    copies = root.weight[order] @ points
    disagreement = np.abs(copies - aggregate[origin]).max(initial=0.0)

    return Relaxation(
        conditioned.invert_value(root.bound),
        units.invert_duals(multipliers),
        aggregate,
        float(max(violation.max(initial=0.0), disagreement)),
        WeightedPoints(
            points, root.weight[order], root.is_ray[order], ends, blocks.column_starts, origin
        ),
    )
