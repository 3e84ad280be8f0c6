"""The root relaxation as it stood when the dual ended: multipliers, aggregate, the best points."""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.lagrangian.dual import Dual
from pyomo_bundle.nonsmooth.rows import SparseRows

MAX_ENTRIES = 3_000_000  # in the points that are kept beside the weighted ones


@dataclass(frozen=True, eq=False)
class Snapshot:
    bound: float
    multipliers: Floats
    block_costs: Floats  # at the multipliers
    block_bounds: Floats
    aggregate: Floats  # over the original columns
    points: SparseRows  # the weighted ones first, then by regret
    owner: Ints
    weight: Floats
    is_ray: np.ndarray

    @classmethod
    def of(cls, dual: Dual) -> "Snapshot":
        pool, best = dual.pool, dual.function.best
        weighted = dual.weighted()
        others = np.flatnonzero(pool.valid & pool.is_cut & (pool.weight == 0))
        values = -dual.function.unit * pool.values(others, best.point)
        others = others[np.argsort(values - best.blocks[pool.owner[others]], kind="stable")]
        kept = np.concatenate((weighted, others[np.cumsum(pool.primal.lengths(others)) < MAX_ENTRIES]))
        return cls(
            best.value,
            dual.multipliers,
            dual.function.block_costs(best.point),
            best.blocks,
            dual.aggregate(),
            pool.primal.take(kept),
            pool.owner[kept],
            pool.weight[kept],
            pool.is_ray[kept],
        )

    @property
    def num_weighted(self) -> int:
        return int(np.count_nonzero(self.weight))
