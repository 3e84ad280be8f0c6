"""Coordinate ascent on the master's dual, with momentum from sweep to sweep."""

import numpy as np

from pyomo_bundle.arrays import Floats, Ints, inner_kernel, kernel
from pyomo_bundle.nonsmooth.master_face import Face

DOMAIN_SWEEPS = 30


def sweep(face: Face, count: int) -> float:
    """Optimise each weight in turn, `count` times. Returns the multiplications spent."""
    before = face.weight.copy(), face.spare[:-1].copy(), face.unclipped.copy()
    order = np.arange(len(face.weight))
    _accelerate(face.slopes.arrays, face.weights, face.space, order, count, before)
    return 3.0 * count * (face.slopes.nnz + 2 * len(order) + len(face.step))


def restore_domain(face: Face, tolerance: float) -> None:
    """Move the terms without a limit last, since the oracles are finite only where these hold."""
    is_term = face.model == len(face.spare) - 1
    unlimited = np.flatnonzero(is_term & (face.most - face.least == np.inf))
    if len(unlimited):
        _sweep(face.slopes.arrays, face.weights, face.space, unlimited, DOMAIN_SWEEPS, tolerance)


@kernel
def _accelerate(
    slopes: tuple, weights: tuple, space: tuple, order: Ints, count: int, before: tuple
) -> None:
    """Nesterov's extrapolation, undone when it has lost; the last sweeps restore feasibility."""
    value, weight, _, _, _, spare = weights
    inverse_metric, unclipped, step, lower, upper = space
    run, best = 0, -np.inf
    for sweeps_left in range(count, 0, -1):
        _sweep(slopes, weights, space, order, min(count, 1), 0.0)  # a literal would recompile it
        objective = 0.0
        for j in range(len(weight)):
            objective += weight[j] * value[j]
        for i in range(len(step)):
            objective += step[i] * (0.5 * step[i] - unclipped[i]) / inverse_metric[i]
        lost = objective < best and run > 0
        run, best = 0 if lost or sweeps_left <= 3 else run + 1, max(best, objective)
        push = -1.0 if lost else run / (run + 3.0)
        _extrapolate(weight, before[0], push)
        _extrapolate(spare, before[1], push)
        _extrapolate(unclipped, before[2], push)
        for i in range(len(step)):
            step[i] = min(max(unclipped[i], lower[i]), upper[i])


@inner_kernel
def _extrapolate(now: Floats, before: Floats, push: float) -> None:
    for j in range(len(before)):
        if push < 0.0:
            now[j] = before[j]
        else:
            now[j], before[j] = now[j] + push * (now[j] - before[j]), now[j]


@kernel
def _sweep(
    slopes: tuple, weights: tuple, space: tuple, order: Ints, count: int, tolerance: float
) -> None:
    starts, indices, entries = slopes
    value, weight, least, most, model, spare = weights
    inverse_metric, unclipped, step, lower, upper = space
    for _ in range(count):
        steepest = 0.0
        for j in order:
            first, last = np.uint64(starts[j]), np.uint64(starts[j + 1])
            gain = value[j]
            for p in range(first, last):
                gain += entries[p] * step[indices[p]]
            floor = least[j] - weight[j]
            ceiling = max(min(most[j] - weight[j], spare[model[j]]), floor)
            room = ceiling if gain > 0.0 else floor
            feasible = floor <= 0.0 <= ceiling
            if feasible and (room == 0.0 or gain == 0.0):
                continue
            steepest = max(steepest, abs(gain))
            curvature = full_curvature = 0.0
            for p in range(first, last):
                i = indices[p]
                bend = entries[p] * entries[p] * inverse_metric[i]
                full_curvature += bend
                curvature += bend * (unclipped[i] == step[i])
            if full_curvature == 0.0 and abs(room) == np.inf:
                continue
            move = gain / max(curvature, 1e-3 * full_curvature)
            move = min(max(move, floor), ceiling) if gain != 0.0 else min(max(0.0, floor), ceiling)
            # Clipped coordinates that come loose add curvature: back off by the secant rule.
            for attempt in range(8 if feasible and curvature < full_curvature else 0):
                after = value[j]
                for p in range(first, last):
                    i = indices[p]
                    moved = unclipped[i] - move * entries[p] * inverse_metric[i]
                    after += entries[p] * min(max(moved, lower[i]), upper[i])
                if after / gain > -1e-3:
                    break
                move = move * gain / (gain - after) if attempt < 7 else gain / full_curvature
            for p in range(first, last):
                i = indices[p]
                unclipped[i] -= move * entries[p] * inverse_metric[i]
                step[i] = min(max(unclipped[i], lower[i]), upper[i])
            weight[j] = min(max(weight[j] + move, least[j]), most[j])
            spare[model[j]] -= move
        if steepest <= tolerance:
            break
