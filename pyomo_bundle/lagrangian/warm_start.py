"""Take a dual's state out in the user's units, and put it into the dual of a like problem."""

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.memory import WarmStart
from pyomo_bundle.lagrangian.dual import Dual
from pyomo_bundle.lagrangian.points import feasible
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.structure.matrices import row_means, scale_columns
from pyomo_bundle.structure.rewrites.units import Units


def of(dual: Dual, state: Snapshot, units: Units) -> WarmStart:
    prices, curvature, columns = _conversions(dual, units)
    return WarmStart(
        state.proof.point * prices,
        np.array(state.weights) * [1.0, _typical(curvature)],
        dual.scaling * curvature,
        scale_columns(state.points.to_matrix(), columns),
        state.owner,
        state.weight,
        state.is_ray,
    )


def restore(earlier: WarmStart, dual: Dual, units: Units) -> None:
    prices, curvature, columns = _conversions(dual, units)
    weight = earlier.weights[np.argmax(earlier.weights[:, 0] <= earlier.precision), 1]
    metric = float(weight) / _typical(curvature), earlier.scaling / curvature
    dual.restart_from(earlier.multipliers / prices, *metric)
    if len(earlier.owner) and earlier.points.shape[1] == len(columns):
        points = scale_columns(earlier.points, 1 / columns)
        kept = np.flatnonzero(feasible(points, earlier.owner, earlier.is_ray, dual.problem))
        parts = earlier.owner[kept], earlier.is_ray[kept], earlier.share[kept]
        dual.store(SparseRows.from_matrix(points[kept]), *parts)


def _conversions(dual: Dual, units: Units) -> tuple[Floats, Floats, Floats]:
    """Factors from the method's multipliers, its metric and the blocks' columns to those stored."""
    problem, objective_scale = dual.problem, dual.unit * units.objective
    columns = units.columns[problem.origin]
    amount = np.exp2(row_means(problem.coupling, np.log2(columns)[problem.coupling.indices]))
    return objective_scale / amount, amount**2 / objective_scale, columns[: problem.num_in_blocks]


def _typical(factors: Floats) -> float:
    return float(np.median(factors)) if len(factors) else 1.0
