"""The bundle subproblem by Mehrotra's interior-point method, for steep cuts.

Its work does not depend on the weight, and its step stays on the safe side of steep cuts. The
terms must be constraints. Each model's height is eliminated, which leaves a system for the
step alone.
"""

from collections.abc import Callable

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth.master import normal
from pyomo_bundle.nonsmooth.master.subproblem import Solution, Subproblem
from pyomo_bundle.nonsmooth.rows import SparseRows

MAX_ITERATIONS = 40
TO_BOUNDARY = 0.995  # the share of the longest step that is taken
FEASIBLE = 1e-9  # for the terms
STIFFNESS = 1e8  # of an equation, beside the metric
ITERATION_COST = 500_000  # Python's overhead, counted in multiplications


def solve(
    problem: Subproblem,
    allowed_gap: Callable[[float], float],
    expected: float,
    check_limits: Callable[[], None],
) -> Solution | None:
    """`expected` is a guess at the decrease. None if the method breaks down."""
    with np.errstate(all="ignore"):  # the result is checked instead
        path = _Path(problem, expected)
        for iteration in range(1, MAX_ITERATIONS + 1):
            check_limits()
            if not path.advance():
                return None
            if path.is_close(allowed_gap):
                return path.solution(iteration)
    return None


class _Path:
    """Rows value + slope·step − height + slack = 0: the cuts, the terms, and then the bounds."""

    def __init__(self, problem: Subproblem, expected: float) -> None:
        self._problem, self._cuts, size = problem, len(problem.model), len(problem.linear)
        self._free = problem.lower < problem.upper
        above, below = (
            np.flatnonzero(np.isfinite(end) & self._free) for end in (problem.upper, problem.lower)
        )
        signs = np.repeat([1.0, -1.0], [len(above), len(below)])
        self._rows = rows = problem.slopes.take(problem.ids)
        rows.append(SparseRows(np.arange(len(signs) + 1), np.append(above, below), signs, size))
        self._every = np.arange(rows.count)
        self._model = np.full(rows.count, problem.num_models)
        self._model[: self._cuts] = problem.model
        self._group = self._model + np.maximum(self._every - self._cuts, 0)  # others are alone
        self._factorise = normal.factoriser(rows, self._group, self._free)
        self._is_equation = np.zeros(rows.count, bool)
        self._is_equation[self._cuts : len(problem.ids)] = problem.term_lower < 0

        value = np.concatenate((problem.value, -problem.upper[above], problem.lower[below]))
        self._base = self._highest(value)
        self._value = value - self._base[self._model]
        self._reach = rows.squared_norms(self._free / problem.metric)
        # Each row starts with the slack that a step of the expected length would use up.
        room = np.sqrt(self._reach * expected / size) + FEASIBLE
        each = expected / problem.num_models
        room[: self._cuts] += each
        self._step, self._height = np.zeros(size), np.zeros(problem.num_models + 1)
        self._slack = np.maximum(-self._value, room)
        self._weight = each / self._slack
        self._weight[: self._cuts] /= self._by_model(self._weight)[problem.model]
        self._weight[self._is_equation] = self._slack[self._is_equation] = 0.0
        self._first_ratio = self._weight / self._slack

    def advance(self) -> bool:
        problem, rows, equation = self._problem, self._rows, self._is_equation
        slack, weight, inside = self._slack, self._weight, ~self._is_equation
        stiffness = np.where(equation, STIFFNESS / np.maximum(self._reach, 1e-100), weight / slack)
        newton = self._factorised(stiffness)
        if newton is None:
            return False
        miss = self._value + rows.dot(self._every, self._step) - self._height[self._model] + slack
        gradient = problem.linear + problem.metric * self._step

        def direction(target: Floats) -> tuple[Floats, ...]:
            """Towards slack × weight = target, and how far it can be followed."""
            pull = stiffness * miss + np.where(equation, weight, target / slack)
            step, height = newton(gradient, pull)
            rise = rows.dot(self._every, step) - height[self._model]
            d_weight, d_slack = pull + stiffness * rise - weight, -(miss + rise) * inside
            fastest = np.array([(d_slack / slack)[inside].min(), (d_weight / weight)[inside].min()])
            return step, height, d_slack, d_weight, TO_BOUNDARY / np.maximum(-fastest, TO_BOUNDARY)

        *_, d_slack, d_weight, (primal, dual) = direction(0 * slack)
        gap = slack @ weight
        shrunk = (slack + primal * d_slack) @ (weight + dual * d_weight) / gap
        target = shrunk**2 * gap / inside.sum() - min(primal, dual) * d_slack * d_weight
        step, height, d_slack, d_weight, (primal, dual) = direction(target)
        self._step, self._height = self._step + primal * step, self._height + primal * height
        self._slack, self._weight = slack + primal * d_slack, weight + dual * d_weight
        return bool(np.isfinite(self._step).all())

    def is_close(self, allowed_gap: Callable[[float], float]) -> bool:
        problem, step, weight = self._problem, self._step, self._weight
        height = self._value + self._rows.dot(self._every, step)
        if np.where(self._is_equation, abs(height), height)[self._cuts :].max(initial=0) > FEASIBLE:
            return False
        slope = problem.linear + self._rows.weighted_sum(self._every, weight)
        residual, highest = (slope + problem.metric * step) * self._free, self._highest(height)
        gap = abs(highest.sum() - weight @ height) + 0.5 * residual @ (residual / problem.metric)
        lowest = (self._base + highest).sum() + problem.linear @ step
        return bool(gap <= allowed_gap(problem.center_value - lowest))

    def solution(self, iterations: int) -> Solution:
        """Rows that have moved away from their limits lose their weight."""
        problem, count, step = self._problem, len(self._problem.ids), self._step
        heaviest = self._weight == self._highest(self._weight)[self._model]
        binds = (self._weight / self._slack >= self._first_ratio) | self._is_equation | heaviest
        weight = (self._weight * binds)[:count]
        weight[: self._cuts] /= np.bincount(problem.model, weight[: self._cuts])[problem.model]
        problem.weight[:] = weight
        slope = problem.linear + problem.slopes.weighted_sum(problem.ids, weight)
        work = iterations * (ITERATION_COST + min(normal.work(self._rows)) + 30 * self._rows.nnz)
        value = float(weight @ problem.value)
        return Solution(step, slope, -problem.metric * step, value, 0, work)

    def _factorised(
        self, stiffness: Floats
    ) -> Callable[[Floats, Floats], tuple[Floats, Floats]] | None:
        """Cuts are taken relative to their model's stiffest, or the sums would cancel."""
        problem, rows, model, free = self._problem, self._rows, self._model, self._free
        cuts, count = self._cuts, problem.num_models
        pivot = np.zeros(count + 1, np.int64)
        stiffest = np.flatnonzero(stiffness == self._highest(stiffness)[model])
        pivot[model[stiffest]] = stiffest
        relative = rows.differences(self._every, pivot[model], (model < count).astype(float))
        total = self._by_model(stiffness)
        shares = stiffness[:cuts] / total[problem.model]
        means = relative.combine(
            SparseRows.grouped(problem.model, self._every[:cuts], shares, (count, rows.count))
        )
        models, ones = np.arange(count), np.ones(count)
        products = (relative, stiffness, self._group), (means, -total, models)
        if (solve := self._factorise(products, problem.metric)) is None:
            return None
        pivots = rows.weighted_sum(pivot[:-1], ones)

        def newton(gradient: Floats, pull: Floats) -> tuple[Floats, Floats]:
            excess = self._by_model(pull) - 1.0
            force = gradient + pivots + relative.weighted_sum(self._every, pull)
            force -= means.weighted_sum(models, excess)
            step = solve(-force * free)
            height = rows.dot(pivot[:-1], step) + means.dot(models, step) + excess / total
            return step, np.append(height, 0.0)

        return newton

    def _by_model(self, values: Floats) -> Floats:
        return np.bincount(self._problem.model, values[: self._cuts]).astype(float)

    def _highest(self, values: Floats) -> Floats:
        """In each model, and last a zero for the rows that are in none."""
        highest = np.append(np.full(self._problem.num_models, -np.inf), 0.0)
        np.maximum.at(highest, self._problem.model, values[: self._cuts])
        return highest
