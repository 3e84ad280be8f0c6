"""The root relaxation as it stood when the dual ended: multipliers, aggregate, the best points."""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.lagrangian.dual import Dual
from pyomo_bundle.lagrangian.dual_function import Bound
from pyomo_bundle.nonsmooth.rows import SparseRows

MAX_ENTRIES = 3_000_000  # in the points that are kept beside the weighted ones


@dataclass(frozen=True, eq=False)
class Snapshot:
    proof: Bound
    multipliers: Floats
    block_costs: Floats  # at the multipliers
    aggregate: Floats  # over the original columns
    points: SparseRows  # the weighted ones first, then by regret
    owner: Ints
    weight: Floats
    is_ray: np.ndarray
    weights: list[tuple[float, float]]  # the proximal weight at each relative precision so far

    @classmethod
    def of(cls, dual: Dual, earlier: "Snapshot | None" = None) -> "Snapshot":
        pool, best = dual.pool, dual.proof
        weighted = dual.weighted()
        others = np.flatnonzero(pool.valid & pool.is_cut & (pool.weight == 0))
        values = -dual.unit * pool.values(others, best.point)
        others = others[np.argsort(values - best.blocks[pool.owner[others]], kind="stable")]
        kept = np.concatenate(
            (weighted, others[np.cumsum(pool.primal.lengths(others)) < MAX_ENTRIES])
        )
        return cls(
            best,
            dual.multipliers,
            dual.block_costs,
            dual.aggregate(),
            pool.primal.take(kept),
            pool.owner[kept],
            pool.weight[kept],
            pool.is_ray[kept],
            [
                *dict.fromkeys([*(earlier.weights[:-1] if earlier else []), *dual.weights]),
                (0.0, dual.weight),
            ],
        )

    def weight_for(self, tolerance: float) -> float:
        """The proximal weight that the dual had on its way to this precision."""
        return next(weight for precision, weight in self.weights if 0 <= precision <= 3 * tolerance)

    @property
    def bound(self) -> float:
        return self.proof.value

    @property
    def block_bounds(self) -> Floats:
        return self.proof.blocks

    @property
    def num_weighted(self) -> int:
        return int(np.count_nonzero(self.weight))
