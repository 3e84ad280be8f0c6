"""What the user is told of the root relaxation."""

import numpy as np

from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.primal.outcome import Relaxation, WeightedPoints
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.units import Units


def relaxation(root: Snapshot, blocks: BlockProblem, problem: Problem, units: Units) -> Relaxation:
    """In the units of `problem`, the unscaled one."""
    rows = blocks.coupling_origin
    multipliers = np.zeros(problem.num_rows)
    multipliers[rows] = root.multipliers[: len(rows)]
    activity = (problem.matrix @ root.aggregate)[rows]
    lower, upper = problem.row_lower[rows], problem.row_upper[rows]
    nearest = np.clip(activity, lower, upper)
    violation = np.abs(activity - nearest) / np.maximum(1.0, np.abs(nearest))

    count = root.num_weighted
    order = np.lexsort((-root.weight[:count], root.owner[:count]))
    points = root.points.take(order).to_matrix()
    ends = np.searchsorted(root.owner[order], np.arange(blocks.num_blocks + 1))
    origin = blocks.origin[: blocks.first_loose]
    copies = root.weight[order] @ points
    disagreement = np.abs(copies - root.aggregate[origin]).max(initial=0.0)

    return Relaxation(
        root.bound * units.objective,
        units.invert_duals(multipliers),
        root.aggregate,
        float(max(violation.max(initial=0.0), disagreement)),
        WeightedPoints(
            points, root.weight[order], root.is_ray[order], ends, blocks.column_starts, origin
        ),
    )
