"""The bundle subproblem, solved in its dual.

With d the step from the centre, the subproblem is

    minimise  linear·d + Σ_models max_cuts s(d) + Σ_terms max_z z s(d) + ½ dᵀHd,  lower ≤ d ≤ upper,

where each s(d) = value + slope·d and H is diagonal. Its dual has a weight for each cut (summing to
1 in a model) and each term. Any such weights give an aggregate slope g and the step clip(−H⁻¹g),
so an inexact solution still yields a true minorant. Coordinate ascent gets close cheaply, and
Newton steps on the active face finish exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints, Range
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.nonsmooth.master.face import Face
from pyomo_bundle.nonsmooth.master.newton import newton_cost, newton_steps
from pyomo_bundle.nonsmooth.master.sweeps import restore_domain, sweep
from pyomo_bundle.nonsmooth.rows import SparseRows

MAX_ROUNDS = 60  # an inexact step is still valid, so a hard subproblem is cut short
MAX_SWEEPS = 64  # in a round
DOMAIN_TOLERANCE = 1e-11  # for terms without a limit, which are constraints on the step
ROUND_COST = 100_000  # of pricing and setting up a face, in multiplications


class MasterFailure(Exception):
    pass


@dataclass(eq=False)
class Subproblem:
    slopes: SparseRows
    ids: Ints  # the rows of `slopes` that take part: the cuts, then the terms
    value: Floats  # of each at the centre
    weight: Floats  # the start, overwritten by the solution
    model: Ints  # of each cut
    num_models: int
    term_lower: Floats
    term_upper: Floats
    linear: Floats
    metric: Floats
    lower: Floats
    upper: Floats
    center_value: float = 0.0  # of the function, less what is constant here
    num_soft: int = 0  # the last terms, which stand for squares and need not hold exactly

    def decrease(self, found: "Solution") -> float:
        """The one that the aggregate predicts."""
        return self.center_value - found.value - float(found.slope @ found.step)


@dataclass(eq=False)
class Solution:
    step: Floats
    slope: Floats  # of the aggregate
    residual: Floats  # the part of the slope that no bound absorbs
    value: float  # of the aggregate at the centre
    rounds: int = 0  # MAX_ROUNDS if the gap was not reached
    work: float = 0.0  # in multiplications


def solve(
    problem: Subproblem,
    allowed_gap: Callable[[float], float],
    check_limits: Callable[[], None] = lambda: None,
) -> Solution:
    """Stop when the gap is within what `allowed_gap` grants the predicted decrease."""
    start = problem.weight.copy()
    for careful in False, True:
        problem.weight[:] = start
        with np.errstate(all="ignore"):  # the result is checked instead
            solution = _ascend(problem, allowed_gap, check_limits, newton=not careful)
        if np.isfinite(solution.value) and np.isfinite(solution.step).all():
            return solution
    raise MasterFailure("the bundle subproblem could not be solved, also at a second attempt")


def _ascend(
    problem: Subproblem,
    allowed_gap: Callable[[float], float],
    check_limits: Callable[[], None],
    newton: bool,
) -> Solution:
    cuts, weight = len(problem.model), problem.weight
    since_newton = work = 0.0
    for round_ in range(MAX_ROUNDS + 1):
        weight[:cuts] /= np.bincount(problem.model, weight[:cuts])[problem.model]
        slope = problem.linear + problem.slopes.weighted_sum(problem.ids, weight)
        unclipped = -slope / problem.metric
        step = np.clip(unclipped, problem.lower, problem.upper)
        height = problem.value + problem.slopes.dot(problem.ids, step)
        pivot, entering, gap, outside = _price(problem, height)
        value = float(weight @ problem.value)
        allowed = allowed_gap(problem.center_value - value - float(slope @ step))
        if (gap <= allowed and outside <= DOMAIN_TOLERANCE) or round_ == MAX_ROUNDS:
            break
        if not np.isfinite(gap + value):
            return Solution(step, slope, slope, np.nan, round_)
        check_limits()
        face = _face(problem, pivot, entering, unclipped, step)
        swept = sweep(face, min(8 << round_, MAX_SWEEPS)) + ROUND_COST
        since_newton, work = since_newton + swept, work + swept
        if newton and since_newton >= newton_cost(face):  # each kind gets half of the work
            newton_steps(face)
            since_newton, work = 0.0, work + since_newton
        restore_domain(face, DOMAIN_TOLERANCE)
        weight[entering] = face.weight
        weight[pivot] = np.maximum(face.spare[:-1], 0.0)
    residual = np.where(step == unclipped, slope, -problem.metric * step)
    return Solution(step, slope, residual, value, round_, work)


def _price(problem: Subproblem, height: Floats) -> tuple[Ints, Ints, float, float]:
    """Each model's heaviest cut, the others that may move, the gap, and the domain's violation."""
    pivot = np.full(problem.num_models, -1)
    moves, hard = np.ones(len(height), np.bool_), len(height) - problem.num_soft
    highest, level = np.full(problem.num_models, -np.inf), np.zeros(problem.num_models)
    limits = Range(problem.term_lower, problem.term_upper)
    gap, outside = _scan(
        height[:hard], problem.weight, problem.model, limits, pivot, highest, level, moves
    )
    gap += 0.5 * float(height[hard:] @ height[hard:])
    return pivot, np.flatnonzero(moves), gap, outside


@kernel
def _scan(
    height: Floats,
    weight: Floats,
    model: Ints,
    limits: Range,
    pivot: Ints,
    highest: Floats,
    level: Floats,
    moves: Flags,
) -> tuple[float, float]:
    cuts = len(model)
    for j in range(cuts):
        k = model[j]
        highest[k] = max(highest[k], height[j])
        level[k] += weight[j] * height[j]
        if pivot[k] < 0 or weight[j] > weight[pivot[k]]:
            pivot[k] = j
    gap = outside = 0.0
    for j in range(cuts):
        k = model[j]
        gap += weight[j] * (highest[k] - height[j])
        promising = height[j] > level[k] + 0.2 * (highest[k] - level[k])
        moves[j] = j != pivot[k] and (weight[j] > 0.0 or promising)
    for j in range(cuts, len(height)):
        lower, upper = limits.lower[j - cuts], limits.upper[j - cuts]
        room = (upper if height[j] > 0.0 else lower) - weight[j]
        if abs(room) == np.inf:
            outside = max(outside, abs(height[j]))
        else:
            gap += room * height[j]
        moves[j] = lower < weight[j] < upper or (room != 0.0 and height[j] != 0.0)
    return gap, outside


def _face(
    problem: Subproblem, pivot: Ints, entering: Ints, unclipped: Floats, step: Floats
) -> Face:
    """Restate the entering cuts relative to their model's pivot, which gives up what they gain."""
    num_cuts = int(np.searchsorted(entering, len(problem.model)))
    terms = entering[num_cuts:] - len(problem.model)
    model = np.full(len(entering), problem.num_models)
    model[:num_cuts] = problem.model[entering[:num_cuts]]
    reference = np.append(pivot, 0)[model]
    is_cut = (model < problem.num_models).astype(float)
    return Face(
        slopes=problem.slopes.differences(problem.ids[entering], problem.ids[reference], is_cut),
        value=problem.value[entering] - is_cut * problem.value[reference],
        weight=problem.weight[entering],
        least=np.concatenate((np.zeros(num_cuts), problem.term_lower[terms])),
        most=np.concatenate((np.full(num_cuts, np.inf), problem.term_upper[terms])),
        model=model,
        spare=np.append(problem.weight[pivot], np.inf),
        inverse_metric=1.0 / problem.metric,
        unclipped=unclipped,
        step=step,
        lower=problem.lower,
        upper=problem.upper,
    )
