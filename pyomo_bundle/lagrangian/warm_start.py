"""The state of a dual, from which that of a like problem can go on."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.lagrangian.dual import Dual
from pyomo_bundle.lagrangian.points import feasible
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.structure.matrices import row_means, scale_columns
from pyomo_bundle.structure.rewrites.units import Units


@dataclass(frozen=True, eq=False)
class WarmStart:
    """For normalised rows, and for the user's objective and columns."""

    multipliers: Floats
    weights: Floats  # rows of a relative precision, and the proximal weight that reached it
    scaling: Floats
    points: sparse.csr_array
    owner: Ints
    share: Floats  # of each point in the aggregate
    is_ray: Flags
    precision: float = 0.0  # that the multipliers are expected to have

    @classmethod
    def of(cls, dual: Dual, state: Snapshot, units: Units) -> "WarmStart":
        prices, curvature, columns = _conversions(dual, units)
        return cls(
            state.proof.point * prices,
            np.array(state.weights) * [1.0, _typical(curvature)],
            dual.method.metric.scaling * curvature,
            scale_columns(state.points.to_matrix(), columns),
            state.owner,
            state.weight,
            state.is_ray,
        )

    def without_points(self) -> "WarmStart":
        none = {name: getattr(self, name)[:0] for name in ("points", "owner", "share", "is_ray")}
        return replace(self, precision=1e-3, **none)

    def fits(self, dual: Dual) -> bool:
        return len(self.multipliers) == dual.function.function.dimension

    def restore(self, dual: Dual, units: Units) -> None:
        function, method = dual.function, dual.method
        prices, curvature, columns = _conversions(dual, units)
        dual.start_from(function.multipliers(self.multipliers / prices))
        weight = self.weights[np.argmax(self.weights[:, 0] <= self.precision), 1]
        method.metric = method.new_metric(float(weight) / _typical(curvature))
        method.metric.scaling = self.scaling / curvature
        if len(self.owner) and self.points.shape[1] == dual.problem.num_in_blocks:
            scaled = scale_columns(self.points, 1 / columns)
            kept = np.flatnonzero(feasible(scaled, self.owner, self.is_ray, dual.problem))
            points = SparseRows.from_matrix(scaled[kept])
            entries = dual.pool.add(function.minorants(points, self.owner[kept], self.is_ray[kept]))
            np.add.at(dual.pool.weight, entries, self.share[kept])


def _conversions(dual: Dual, units: Units) -> tuple[Floats, Floats, Floats]:
    """Factors from the method's multipliers, its metric and the blocks' columns to those stored."""
    problem, money = dual.problem, dual.function.unit * units.objective
    columns = units.columns[problem.origin]
    amount = np.exp2(row_means(problem.coupling, np.log2(columns)[problem.coupling.indices]))
    return money / amount, amount**2 / money, columns[: problem.num_in_blocks]


def _typical(factors: Floats) -> float:
    return float(np.median(factors)) if len(factors) else 1.0
