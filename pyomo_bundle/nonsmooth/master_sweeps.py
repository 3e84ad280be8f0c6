"""Coordinate ascent on the master's dual."""

import numpy as np

from pyomo_bundle.arrays import Ints, kernel
from pyomo_bundle.nonsmooth.master_face import Face

DOMAIN_SWEEPS = 30


def sweep(face: Face, count: int) -> float:
    """Optimise each weight in turn, `count` times. Returns the multiplications spent."""
    _sweep(face.slopes.arrays, face.weights, face.space, np.arange(len(face.weight)), count, 0.0)
    return 3.0 * count * face.slopes.nnz


def restore_domain(face: Face, tolerance: float) -> None:
    """Move the terms without a limit last, since the oracles are finite only where these hold."""
    is_term = face.model == len(face.spare) - 1
    unlimited = np.flatnonzero(is_term & (face.most - face.least == np.inf))
    if len(unlimited):
        _sweep(face.slopes.arrays, face.weights, face.space, unlimited, DOMAIN_SWEEPS, tolerance)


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
            if gain > 0.0:
                room = min(most[j] - weight[j], spare[model[j]])
            else:
                room = least[j] - weight[j]
            if room * gain <= 0.0 or gain == 0.0:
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
            if abs(move) >= abs(room):
                move = room
            # Clipped coordinates that come loose add curvature: back off by the secant rule.
            for attempt in range(8 if curvature < full_curvature else 0):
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
