"""What the user is told of the search over the linking variables."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.outcome import Relaxation, WeightedPoints
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.conditioning import Conditioned


def relaxation(
    x: Floats, bound: float, duals: Floats, partition: Partition, conditioned: Conditioned
) -> Relaxation:
    """The aggregate is the best plan of the LP, and so each block has one point."""
    problem, aggregate = conditioned.original, conditioned.invert(x)
    multipliers = np.zeros(problem.num_rows)
    multipliers[partition.coupling] = conditioned.units.invert_duals(duals)[partition.coupling]
    activity = problem.matrix @ aggregate
    nearest = activity.clip(*problem.row_bounds)
    violation = np.abs(activity - nearest) / np.maximum(1.0, np.abs(nearest))
    points = _points(problem, partition, aggregate)
    value = conditioned.invert_value(bound)
    return Relaxation(value, multipliers, aggregate, float(violation.max(initial=0.0)), points)


def _points(problem: Problem, partition: Partition, x: Floats) -> WeightedPoints:
    count, linking = partition.num_blocks, partition.linking
    uses = problem.matrix[:, linking].tocoo()
    own, inside = np.flatnonzero(partition.column_block >= 0), partition.row_block[uses.row] >= 0
    block = np.append(partition.column_block[own], partition.row_block[uses.row[inside]])
    column = np.append(own, linking[uses.col[inside]])
    held = sparse.csr_array((np.ones(len(block), bool), (block, column)), (count, len(x)))
    values = sparse.csr_array(
        (x[held.indices], np.arange(held.nnz), held.indptr), (count, held.nnz)
    )
    weights = np.ones(count)
    return WeightedPoints(
        values, weights, weights < 0, np.arange(count + 1), held.indptr, held.indices
    )
