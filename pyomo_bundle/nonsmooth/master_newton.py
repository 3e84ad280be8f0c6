"""Newton steps on a face of the master's dual: the exact finish.

The Hessian on the free weights is factorised once. Each step goes to the face's optimum or to the
first obstacle. An obstacle (a weight at its limit, a pivot with nothing to spare, a coordinate
that leaves its bound) adds a rank-one term to the Hessian, so the factor is updated, not redone.
"""

import numpy as np
from scipy.linalg import lapack

from pyomo_bundle.arrays import Floats, Ints, inner_kernel, kernel
from pyomo_bundle.nonsmooth.master_face import Face
from pyomo_bundle.nonsmooth.rows import SparseRows

MAX_ORDER = 5000  # of the dense factor
RIDGE = 1e-11  # makes dependent cuts harmless: the step along them ends at an obstacle
SETUP_COST = 200_000
WALL = 1e7  # the root of the curvature that pins a weight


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
    loose = face.unclipped == face.step
    hessian = _gram(slopes, face.inverse_metric * loose)
    size = np.maximum(slopes.squared_norms(face.inverse_metric), 1e-100)
    hessian.flat[:: order + 1] += RIDGE * size
    factor, failed = lapack.dpotrf(hessian.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return
    weights = (*(part[free] for part in face.weights[:-1]), face.spare)
    scratch = np.zeros(order), np.zeros(order), np.zeros(slopes.width), np.zeros(len(face.spare))
    state = np.zeros(order, np.bool_), np.zeros(len(face.spare), np.bool_), loose, np.sqrt(size)
    _climb(factor.T, slopes.arrays, weights, face.space, state, scratch)
    face.weight[free] = weights[1]


def _gram(slopes: SparseRows, scale: Floats) -> Floats:
    """The upper triangle, at least, of slopes · diag(scale) · slopesᵀ."""
    matrix = slopes.to_matrix()
    if slopes.nnz > 0.15 * slopes.count * slopes.width:
        dense = matrix.toarray() * np.sqrt(scale)
        return dense @ dense.T
    by_coordinate = SparseRows.from_matrix(matrix.T)
    gram = np.zeros((slopes.count, slopes.count))
    _add_outer_products(*by_coordinate.arrays, scale, gram)
    return gram


@kernel
def _add_outer_products(
    starts: Ints, indices: Ints, entries: Floats, scale: Floats, gram: Floats
) -> None:
    for i in range(len(scale)):
        if scale[i] != 0.0:
            last = np.uint64(starts[i + 1])
            for p in range(np.uint64(starts[i]), last):
                row, factor = indices[p], scale[i] * entries[p]
                for q in range(p, last):
                    gram[row, indices[q]] += factor * entries[q]


@inner_kernel
def _solve(factor: Floats, x: Floats) -> None:
    """Overwrite x by (RᵀR)⁻¹x, for the upper triangle R of `factor`."""
    order = np.uint64(len(x))
    for j in range(len(x)):
        x[j] = head = x[j] / factor[j, j]
        for k in range(np.uint64(j + 1), order):
            x[k] -= head * factor[j, k]
    for j in range(len(x) - 1, -1, -1):
        total = 0.0
        for k in range(np.uint64(j + 1), order):
            total += factor[j, k] * x[k]
        x[j] = (x[j] - total) / factor[j, j]


@inner_kernel
def _add_rank_one(factor: Floats, x: Floats) -> None:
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
def _climb(
    factor: Floats, slopes: tuple, weights: tuple, space: tuple, state: tuple, scratch: tuple
) -> None:
    starts, indices, entries = slopes
    value, weight, least, most, model, spare = weights
    inverse_metric, unclipped, step, lower, upper = space
    pinned, exhausted, loose, size = state
    move, obstacle, drift, demand = scratch
    order, terms = len(weight), len(spare) - 1
    for _ in range(order + 50):
        for j in range(order):
            gain = value[j]
            for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                gain += entries[p] * step[indices[p]]
            move[j] = 0.0 if pinned[j] else gain
        _solve(factor, move)

        length, hit_weight, hit_model, hit_coordinate = 1.0, -1, -1, -1
        for j in range(order):
            if pinned[j] or move[j] == 0.0:
                move[j] = 0.0
                continue
            demand[model[j]] += move[j]
            for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                drift[indices[p]] -= move[j] * entries[p]
            reach = ((most[j] if move[j] > 0.0 else least[j]) - weight[j]) / move[j]
            if reach < length:
                length, hit_weight = reach, j
        for k in range(terms):
            if not exhausted[k] and demand[k] > 0.0 and spare[k] < length * demand[k]:
                length, hit_weight, hit_model = max(spare[k], 0.0) / demand[k], -1, k
        for i in range(len(step)):
            drift[i] *= inverse_metric[i]
            if not loose[i] and lower[i] < upper[i] and drift[i] * (step[i] - unclipped[i]) > 0.0:
                reach = (step[i] - unclipped[i]) / drift[i]
                if reach < length:
                    length, hit_weight, hit_model, hit_coordinate = reach, -1, -1, i

        for j in range(order):
            weight[j] = min(max(weight[j] + length * move[j], least[j]), most[j])
        for k in range(terms):
            spare[k] = 0.0 if exhausted[k] else spare[k] - length * demand[k]
            demand[k] = 0.0
        for i in range(len(step)):
            unclipped[i] += length * drift[i]
            step[i] = min(max(unclipped[i], lower[i]), upper[i])
            drift[i] = 0.0

        if hit_weight >= 0:
            weight[hit_weight] = most[hit_weight] if move[hit_weight] > 0.0 else least[hit_weight]
            pinned[hit_weight], obstacle[hit_weight] = True, WALL * size[hit_weight]
        elif hit_model >= 0:
            exhausted[hit_model], spare[hit_model] = True, 0.0
            wall = 0.0
            for j in range(order):
                wall = max(wall, WALL * size[j] * (model[j] == hit_model))
            for j in range(order):
                obstacle[j] = wall * (model[j] == hit_model)
        elif hit_coordinate >= 0:
            loose[hit_coordinate] = True
            for j in range(order):
                for p in range(starts[j], starts[j + 1]):
                    if indices[p] == hit_coordinate:
                        obstacle[j] = entries[p] * np.sqrt(inverse_metric[hit_coordinate])
        else:
            return
        _add_rank_one(factor, obstacle)
