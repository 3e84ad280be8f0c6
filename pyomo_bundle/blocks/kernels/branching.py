"""Depth-first branch-and-bound on a block's LP, with pseudocosts and reduced-cost fixing."""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Floats2d
from pyomo_bundle.blocks.kernels.node_lp import NodeLp, certify, optimise, reset, satisfies
from pyomo_bundle.blocks.kernels.tableau import OPTIMAL, OUT_OF_WORK
from pyomo_bundle.compiling.kernel import inner_kernel

INTEGRALITY = 1e-9
WIDENING = 20.0  # the wide gap is allowed in full after one part in so many of the work


class Columns(NamedTuple):
    cost: Floats
    integer: Floats
    x: Floats  # the best point
    pseudocosts: Floats2d  # gains down and up, and their counts


class Gaps(NamedTuple):
    narrow: float
    wide: float  # for a block that turns out hard


class Scratch(NamedTuple):
    trail: Floats2d  # changed bounds to undo
    stack: Floats2d  # the siblings that are still to come
    work: Floats  # one number: the multiplications left


@inner_kernel
def search(
    lp: NodeLp, columns: Columns, best: float, gaps: Gaps, scratch: Scratch, fresh: bool
) -> tuple[float, float]:
    """The proven bound, or NaN, and the value of the best point.

    `fresh` says whether the LP has been reset for this search.
    """
    state = lp.state
    cost, integer, x, pseudocosts = columns
    lower, upper, value, reduced = state.lower, state.upper, state.value, state.reduced
    trail, stack, work = scratch
    changes = depth = 0
    proven, column, parent_bound, distance = np.inf, -1, -np.inf, 0.0
    budget = work[0]
    while True:
        gap = max(gaps.narrow, gaps.wide * min(1.0, WIDENING * (1.0 - work[0] / budget)) ** 2)
        result = optimise(lp, best - gap, work)
        if result == OUT_OF_WORK or changes + len(cost) + 2 > len(trail):
            return np.nan, best
        bound = certify(lp, result)
        branch, score, objective = -1, -1.0, 0.0
        if bound < best - gap and result == OPTIMAL:
            for j in range(len(cost)):
                objective += cost[j] * value[j]
                if integer[j] == 0 or lower[j] == upper[j]:
                    continue
                part = value[j] - np.floor(value[j])
                if INTEGRALITY < part < 1 - INTEGRALITY:
                    guess = 0.1 * abs(cost[j]) + 1e-6
                    down = part * (pseudocosts[j, 0] + guess) / (pseudocosts[j, 2] + 0.1)
                    up = (1 - part) * (pseudocosts[j, 1] + guess) / (pseudocosts[j, 3] + 0.1)
                    merit = down * up + 1e-3 * max(down, up) ** 2
                    if merit > score:
                        branch, score = j, merit
                elif bound + abs(reduced[j]) >= best - gap:
                    trail[changes, 0], trail[changes, 1], trail[changes, 2] = j, lower[j], upper[j]
                    changes, proven = changes + 1, min(proven, bound + abs(reduced[j]))
                    lower[j] = upper[j] = lower[j] if reduced[j] > 0.0 else upper[j]
            sound = objective - bound <= 1e-8 * (1 + abs(objective))
            sound = sound and (branch >= 0 or satisfies(lp, integer))
            if sound and branch < 0 and objective < best:
                best = objective
                for j in range(len(cost)):
                    x[j] = (
                        np.rint(value[j])
                        if integer[j] != 0
                        else min(max(value[j], lower[j]), upper[j])
                    )
        else:
            sound = bound > -np.inf and bound + 1e-10 * (1 + abs(bound)) >= best - gap
        if not sound:  # the LP has drifted
            if fresh:
                return np.nan, best
            reset(lp)
            fresh = True
            continue
        fresh = False
        if column >= 0 and min(bound, best) < np.inf:
            side = int(distance > 0.0)
            pseudocosts[column, side] += max(min(bound, best) - parent_bound, 0.0) / max(
                abs(distance), 0.05
            )
            pseudocosts[column, 2 + side] += 1.0

        if branch >= 0:
            column, parent_bound, position = branch, bound, value[branch]
            rises = x[column] > position if best < np.inf else position - np.floor(position) > 0.3
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = column, position, not rises
            stack[depth, 3], stack[depth, 4] = bound, changes
            depth += 1
        else:
            proven = min(proven, bound)
            while depth > 0 and stack[depth - 1, 3] >= best - gap:
                depth, proven = depth - 1, min(proven, stack[depth - 1, 3])
            if depth == 0:
                return min(proven, best), best
            depth -= 1
            column, position, rises = int(stack[depth, 0]), stack[depth, 1], stack[depth, 2] > 0.0
            parent_bound = stack[depth, 3]
            while changes > stack[depth, 4]:
                changes -= 1
                j = int(trail[changes, 0])
                lower[j], upper[j] = trail[changes, 1], trail[changes, 2]
        trail[changes, 0], trail[changes, 1], trail[changes, 2] = (
            column,
            lower[column],
            upper[column],
        )
        changes += 1
        if rises:
            lower[column] = np.ceil(position)
        else:
            upper[column] = np.floor(position)
        distance = (lower[column] if rises else upper[column]) - position
