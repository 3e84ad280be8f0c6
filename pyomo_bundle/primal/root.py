"""The dual at the root: where it starts, and what is reported of it."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs import Highs, Verdict
from pyomo_bundle.blocks.limits import Limits
from pyomo_bundle.lagrangian.dual import Dual
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.primal.outcome import BlockPoints, Relaxation
from pyomo_bundle.primal.settings import Settings
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.units import Units

RELAXED_TOLERANCE = 1e-3
CHEAP_LP = 30_000  # nonzeros


def first_multipliers(dual: Dual, settings: Settings, units: Units, limits: Limits) -> Floats:
    blocks, start = dual.problem, settings.start
    multipliers = np.zeros(len(blocks.coupling_lower))
    if not isinstance(start, str):
        multipliers[: len(blocks.coupling_origin)] = units.apply_to_duals(start)[blocks.coupling_origin]
    elif start == "lp" or (start == "auto" and _lp_start_pays(blocks)):
        highs = Highs(blocks.joined(), relax=True)
        if highs.run(limits).verdict is Verdict.OPTIMAL:
            multipliers = highs.row_duals()[: len(multipliers)]
    return multipliers


def starts_relaxed(dual: Dual, settings: Settings) -> bool:
    """Whether a first phase on LP-relaxed blocks is to stand in for an LP that is too large."""
    blocks, automatic = dual.problem, isinstance(settings.start, str) and settings.start == "auto"
    dear = bool(blocks.inner.integer.any()) and not dual.function.solvers.are_cheap
    return automatic and dear and not _lp_start_pays(blocks) and settings.max_iterations is None


def _lp_start_pays(blocks: BlockProblem) -> bool:
    """Never for an LP, whose solution by HiGHS would leave the decomposition nothing to do."""
    no_copies = len(blocks.coupling_origin) == len(blocks.coupling_lower)
    small = blocks.inner.matrix.nnz + blocks.coupling.nnz < CHEAP_LP
    return bool(blocks.inner.integer.any()) and no_copies and small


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

    def points_of(block: int) -> BlockPoints:
        own, columns = slice(ends[block], ends[block + 1]), blocks.columns(block)
        values, weights = points[own, columns], root.weight[order[own]]
        if (is_ray := root.is_ray[order[own]]).any():  # a solution plus a ray is a solution
            shift = (weights * is_ray) @ values
            values, weights = sparse.csr_array(values[~is_ray].toarray() + shift), weights[~is_ray]
        return BlockPoints(origin[columns], values, weights)

    return Relaxation(
        root.bound * units.objective,
        units.invert_duals(multipliers),
        root.aggregate,
        float(max(violation.max(initial=0.0), disagreement)),
        [points_of(block) for block in range(blocks.num_blocks)],
    )
