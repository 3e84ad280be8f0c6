"""The state of a dual, from which that of a like problem can go on."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.lagrangian.dual import Dual
from pyomo_bundle.lagrangian.points import feasible
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.nonsmooth.rows import SparseRows


@dataclass(frozen=True, eq=False)
class WarmStart:
    """For normalised rows and the user's objective, so that a change of units does not matter."""

    multipliers: Floats
    weights: Floats  # rows of a relative precision, and the proximal weight that reached it
    scaling: Floats
    points: sparse.csr_array
    owner: Ints
    share: Floats  # of each point in the aggregate
    is_ray: Flags
    precision: float = 0.0  # that the multipliers are expected to have

    @classmethod
    def of(cls, dual: Dual, state: Snapshot, objective_unit: float) -> "WarmStart":
        unit = dual.function.unit * objective_unit
        return cls(
            state.proof.point * unit,
            np.array(state.weights) / [1.0, unit],
            dual.method.metric.scaling / unit,
            state.points.to_matrix(),
            state.owner,
            state.weight,
            state.is_ray,
        )

    def without_points(self) -> "WarmStart":
        none = {name: getattr(self, name)[:0] for name in ("points", "owner", "share", "is_ray")}
        return replace(self, precision=1e-3, **none)

    def fits(self, dual: Dual) -> bool:
        return len(self.multipliers) == dual.function.function.dimension

    def restore(self, dual: Dual, objective_unit: float) -> None:
        function, method = dual.function, dual.method
        unit = function.unit * objective_unit
        dual.start_from(function.multipliers(self.multipliers / unit))
        weight = self.weights[np.argmax(self.weights[:, 0] <= self.precision), 1]
        method.metric = method.new_metric(float(weight) * unit)
        method.metric.scaling = self.scaling * unit
        if len(self.owner) and self.points.shape[1] == dual.problem.first_loose:
            kept = np.flatnonzero(feasible(self.points, self.owner, self.is_ray, dual.problem))
            points = SparseRows.from_matrix(self.points[kept])
            entries = dual.pool.add(function.minorants(points, self.owner[kept], self.is_ray[kept]))
            np.add.at(dual.pool.weight, entries, self.share[kept])
