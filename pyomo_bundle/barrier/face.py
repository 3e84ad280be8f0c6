"""From a point near the end of the path to an exactly complementary pair (Ye, 1992).

Near the end, the Newton matrix has large weights where a bound binds and small ones elsewhere. So
its factor also projects x onto the bounds that bind, and the duals onto those that do not.
"""

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.barrier.newton import largest
from pyomo_bundle.barrier.path import CentralPath

PROJECTIONS = 8  # at most; they end sooner where the guess of the face was wrong
NOISE = 1e-11


def on_face(path: CentralPath) -> Floats:
    """It is a guess, to be checked. The path must be prepared."""
    system, pairs = path.system, path.pairs
    lower, upper, matrix = system.lower, system.upper, system.matrix
    binds, target = system.is_fixed.copy(), system.sides.copy()
    nodes = pairs.node[path.is_binding]
    binds[nodes], target[nodes] = True, pairs.bound[path.is_binding]
    # Where a bound binds, a value keeps to it and a price keeps its sign. Elsewhere there is none.
    least, most = np.where(binds, target, lower), np.where(binds, target, upper)
    lowest = np.where(binds & (target == upper), -np.inf, 0.0)
    highest = np.where(binds & (target == lower), np.inf, 0.0)

    def project(vector: Floats, own: Floats, limits: tuple, wanted: tuple) -> Floats:
        before = np.inf
        for _ in range(PROJECTIONS):
            vector = vector.clip(*limits) * own
            vector *= np.abs(vector) > NOISE
            product = matrix @ vector
            error = (product.clip(*wanted) - product) * (1 - own)
            if (size := largest(error)) > before / 2:
                break
            vector, before = vector + system.solve(error), size
        return vector.clip(*limits) * own

    x = project(path.point, system.columns, (least, most), (least, most))
    prices = system.cost - highest, system.cost - lowest
    return x + project(path.point, system.rows, (lowest, highest), prices)
