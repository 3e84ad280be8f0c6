"""The bounds that fix what a choice of block solutions agrees on."""

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.search.search import Search
from pyomo_bundle.structure.problem import Bounds


def agreed(search: Search, state: Snapshot, size: float, incumbent: Floats | None) -> Bounds:
    """Over the incumbent and `size` times as many of the best points as have weight."""
    problem, blocks = search.problem, search.blocks
    chosen = _best_points(search, state, size)
    points, origin = state.points.take(chosen).to_matrix(), blocks.origin[: blocks.num_in_blocks]
    in_block = np.bincount(state.owner[chosen], minlength=blocks.num_blocks)[blocks.column_block]
    sometimes_zero = np.bincount(points.indices, minlength=len(origin)) < in_block
    least, most = np.full(problem.num_columns, np.inf), np.full(problem.num_columns, -np.inf)
    for columns, values in (origin[points.indices], points.data), (origin[sometimes_zero], 0.0):
        np.minimum.at(least, columns, values)
        np.maximum.at(most, columns, values)
    has_points = np.isfinite(least)
    if incumbent is not None:
        least, most = np.minimum(least, incumbent), np.maximum(most, incumbent)

    lower = np.where(
        has_points & problem.integer, np.floor(least + parameters.DECIDED), problem.lower
    )
    upper = np.where(
        has_points & problem.integer, np.ceil(most - parameters.DECIDED), problem.upper
    )
    if np.count_nonzero(~problem.integer) > parameters.MANY_CONTINUOUS:
        # Without an incumbent, more would likely leave no solution.
        same = has_points & (least == most) & ((least == 0) | (incumbent is not None))
        lower[same] = upper[same] = least[same]
    domain = problem.lower, problem.upper
    return np.clip(lower, *domain), np.clip(upper, *domain)


def _best_points(search: Search, state: Snapshot, size: float) -> Ints:
    """By weight with some noise, then by regret; at least one of each block."""
    weighted = state.num_weighted
    noisy = state.weight[:weighted] * (1 + search.random.random(weighted))
    order = np.concatenate((np.argsort(-noisy), np.arange(weighted, state.points.count)))
    first_of_block = order[np.unique(state.owner[order], return_index=True)[1]]
    return np.union1d(order[: int(size * weighted)], first_of_block)
