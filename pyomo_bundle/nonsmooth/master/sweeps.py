"""Coordinate ascent on the master's dual, with momentum from sweep to sweep."""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Ints, Rows
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.nonsmooth.master.face import Face, Space, Weights

DOMAIN_SWEEPS = 30
CALL_COST = 2000  # Python's overhead for a sweep, counted in multiplications


class _Iterate(NamedTuple):
    weight: Floats
    spare: Floats
    unclipped: Floats


def sweep(face: Face, count: int) -> float:
    """Optimise each weight in turn, `count` times. Returns the multiplications spent.

    Nesterov's extrapolation is undone when it has lost; the last sweeps restore feasibility.
    """
    now = _Iterate(face.weight, face.spare[:-1], face.unclipped)
    before, order = _Iterate(*map(np.copy, now)), np.arange(len(face.weight))
    slopes, weights, space = face.slopes.arrays, face.weights, face.space
    run, best = 0, -np.inf
    for sweeps_left in range(count, 0, -1):
        objective = _sweep(slopes, weights, space, order, 1, 0.0)
        lost = objective < best and run > 0
        run, best = 0 if lost or sweeps_left <= 3 else run + 1, max(best, objective)
        _extrapolate(now, before, -1.0 if lost else run / (run + 3.0), space)
    return 3.0 * count * (face.slopes.nnz + 2 * len(order) + len(face.step) + CALL_COST)


def restore_domain(face: Face, tolerance: float) -> None:
    """Move the terms without a limit last, since the oracles are finite only where these hold."""
    is_term = face.model == len(face.spare) - 1
    unlimited = np.flatnonzero(is_term & (face.most - face.least == np.inf))
    if len(unlimited):
        _sweep(face.slopes.arrays, face.weights, face.space, unlimited, DOMAIN_SWEEPS, tolerance)


@kernel
def _extrapolate(now: _Iterate, before: _Iterate, push: float, space: Space) -> None:
    """A negative push goes back."""
    for part in range(3):
        new, old = now[part], before[part]
        for j in range(len(new)):
            latest = old[j] if push < 0.0 else new[j]
            new[j], old[j] = latest + push * (latest - old[j]), latest
    _, unclipped, step, lower, upper = space
    for i in range(len(step)):
        step[i] = min(max(unclipped[i], lower[i]), upper[i])


@kernel
def _sweep(
    slopes: Rows, weights: Weights, space: Space, order: Ints, count: int, tolerance: float
) -> float:
    """Returns the dual objective, less a constant."""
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
            # Coordinates that leave their bounds add curvature: back off by the secant rule.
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
    objective = 0.0
    for j in range(len(weight)):
        objective += weight[j] * value[j]
    for i in range(len(step)):
        objective += step[i] * (0.5 * step[i] - unclipped[i]) / inverse_metric[i]
    return objective
