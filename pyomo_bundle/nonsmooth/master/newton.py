"""Newton steps on a face of the master's dual: the exact finish.

The Hessian on the free weights is factorised once. Each step goes to the face's optimum or to the
first obstacle. An obstacle (a weight at its limit, a pivot with nothing to spare, a coordinate
that leaves its bound) adds a rank-one term to the Hessian, so the factor is updated, not redone.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Ints, Rows, UInt32s
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.nonsmooth.master.face import Face, Space, Weights
from pyomo_bundle.nonsmooth.rows import SparseRows

MAX_ORDER = 5000  # of the dense factor
RIDGE = 1e-11  # makes dependent cuts harmless: the step along them ends at an obstacle
SETUP_COST = 200_000  # Python's overhead for a step, counted in multiplications
WALL = 1e7  # the root of the curvature that pins a weight


class _Obstacles(NamedTuple):
    pinned: Flags  # weights that have hit a limit
    exhausted: Flags  # models whose pivot has no weight left
    inside: Flags  # coordinates that are not at a bound
    barrier: Floats  # the root of the curvature that would pin each weight


class _Motion(NamedTuple):
    drift: Floats  # of the step
    demand: Floats  # on each model's pivot


def newton_cost(face: Face) -> float:
    """An estimate, in the multiplications of a sparse product."""
    order = len(face.free)
    surplus = max(order - int(np.count_nonzero(face.unclipped == face.step)), 0)
    steps = surplus + order / 8
    cost = SETUP_COST + order**3 / 100 + steps * (0.4 * order**2 + 2 * face.slopes.nnz)
    return np.inf if order > MAX_ORDER else cost


def newton_steps(face: Face) -> None:
    """Maximise over the free weights."""
    free = face.free
    order = len(free)
    if not 0 < order <= MAX_ORDER:
        return
    slopes = face.slopes.take(free)
    inside = face.unclipped == face.step
    hessian = _gram(slopes, face.inverse_metric * inside)
    # The value counts too, or no barrier would hold a cut with the same slope as its pivot.
    size = slopes.squared_norms(face.inverse_metric) + 1e-3 * np.abs(face.value[free]) + 1e-100
    hessian.flat[:: order + 1] += RIDGE * size
    factor, failed = lapack.dpotrf(hessian.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return
    value, weight = face.value[free], face.weight[free]
    weights = Weights(
        value, weight, face.least[free], face.most[free], face.model[free], face.spare
    )
    pinned, obstacle, every = np.zeros(order, np.bool_), np.zeros(order), np.arange(order)
    state = _Obstacles(pinned, np.zeros(len(face.spare), np.bool_), inside, WALL * np.sqrt(size))
    scratch = _Motion(np.zeros(slopes.width), np.zeros(len(face.spare)))
    for _ in range(order + 50):
        gain = (value + slopes.dot(every, face.step)) * ~pinned
        move = blas.dtrsv(factor, blas.dtrsv(factor, gain, lower=True), lower=True, trans=True)
        if not _advance(move, slopes.arrays, weights, face.space, state, scratch, obstacle):
            break
        _add_rank_one(factor.T, obstacle)
    face.weight[free] = weight


def _gram(slopes: SparseRows, scale: Floats) -> Floats:
    """The upper triangle, at least, of slopes · diag(scale) · slopesᵀ."""
    matrix = slopes.to_matrix()
    if slopes.count * slopes.width < max(7 * slopes.nnz, 5000):
        dense = matrix.toarray() * np.sqrt(scale)
        return dense @ dense.T
    by_coordinate = SparseRows.from_matrix(matrix.T)
    gram = np.zeros((slopes.count, slopes.count))
    add_outer_products(*by_coordinate.arrays, scale, gram)
    return gram


@kernel
def add_outer_products(
    starts: Ints, indices: UInt32s, entries: Floats, scale: Floats, gram: Floats2d
) -> None:
    for i in range(len(scale)):
        if scale[i] != 0.0:
            last = np.uint64(starts[i + 1])
            for p in range(np.uint64(starts[i]), last):
                row, factor = indices[p], scale[i] * entries[p]
                for q in range(p, last):
                    gram[row, indices[q]] += factor * entries[q]


@kernel
def _add_rank_one(factor: Floats2d, x: Floats) -> None:
    """Turn R into the factor of RᵀR + xxᵀ, by rotations that leave x zero."""
    for j in range(len(x)):
        if x[j] != 0.0:
            length = np.sqrt(factor[j, j] ** 2 + x[j] ** 2)
            cosine, sine = factor[j, j] / length, x[j] / length
            for k in range(np.uint64(j), np.uint64(len(x))):
                upper, other = factor[j, k], x[k]
                factor[j, k] = cosine * upper + sine * other
                x[k] = cosine * other - sine * upper
            x[j] = 0.0


@kernel
def _advance(
    move: Floats,
    slopes: Rows,
    weights: Weights,
    space: Space,
    state: _Obstacles,
    scratch: _Motion,
    obstacle: Floats,
) -> bool:
    """Move as far as possible. If something is in the way, set the term that it adds."""
    starts, indices, entries = slopes
    _, weight, least, most, model, spare = weights
    inverse_metric, unclipped, step, lower, upper = space
    pinned, exhausted, inside, barrier = state
    drift, demand = scratch
    length, hit_weight, hit_model, hit_coordinate = 1.0, -1, -1, -1
    for j in range(len(move)):
        if not pinned[j] and move[j] != 0.0:
            demand[model[j]] += move[j]
            for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                drift[indices[p]] -= move[j] * entries[p] * inverse_metric[indices[p]]
            reach = ((most[j] if move[j] > 0.0 else least[j]) - weight[j]) / move[j]
            if reach < length:
                length, hit_weight = reach, j
    for k in range(len(spare) - 1):
        if not exhausted[k] and demand[k] > 0.0 and spare[k] < length * demand[k]:
            length, hit_weight, hit_model = max(spare[k], 0.0) / demand[k], -1, k
    for i in range(len(step)):
        if not inside[i] and lower[i] < upper[i] and drift[i] * (step[i] - unclipped[i]) > 0.0:
            reach = (step[i] - unclipped[i]) / drift[i]
            if reach < length:
                length, hit_weight, hit_model, hit_coordinate = reach, -1, -1, i

    height = 0.0  # of the barrier around the model that was hit
    for j in range(len(move)):
        if j == hit_weight:
            weight[j], pinned[j], obstacle[j] = (
                most[j] if move[j] > 0.0 else least[j],
                True,
                barrier[j],
            )
        elif not pinned[j]:
            weight[j] = min(max(weight[j] + length * move[j], least[j]), most[j])
        if model[j] == hit_model:
            height = max(height, barrier[j])
    for k in range(len(spare) - 1):
        exhausted[k] |= k == hit_model
        # A barrier gives way a little, and what the weights lose there must return to the pivot.
        spare[k] = 0.0 if k == hit_model else max(spare[k] - length * demand[k], 0.0)
        demand[k] = 0.0
    for i in range(len(step)):
        unclipped[i], drift[i] = unclipped[i] + length * drift[i], 0.0
        step[i] = min(max(unclipped[i], lower[i]), upper[i])
        inside[i] |= i == hit_coordinate
    for j in range(len(move)):
        if model[j] == hit_model:
            obstacle[j] = height
        for p in range(starts[j], starts[j + (hit_coordinate >= 0)]):
            if indices[p] == hit_coordinate:
                obstacle[j] = entries[p] * np.sqrt(inverse_metric[hit_coordinate])
    return length < 1.0
