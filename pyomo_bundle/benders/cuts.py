"""Cuts as a linear program, whose duals prove a lower bound, and as a MIP."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.barrier import method as barrier
from pyomo_bundle.blocks.highs.adapter import Answer, Highs
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.nonsmooth.function import Function
from pyomo_bundle.nonsmooth.model.pool import Pool
from pyomo_bundle.structure.certificates import Certifier, without_round_off
from pyomo_bundle.structure.matrices import reduce_rows, scale_rows
from pyomo_bundle.structure.problem import Problem

_PRECISE: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
}
ATTEMPTS: tuple[dict[str, Any], ...] = _PRECISE | {"presolve": "off"}, {}, {"solver": "ipx"}
BOX = 100.0  # times the centre's size
BARRIER_SECONDS = 6e-6  # that it takes for each nonzero of the cuts


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """A minimum of the cuts within a box."""

    point: Floats
    value: float
    bound: float  # proven without the box
    weights: Floats  # of the cuts, which prove it
    is_by_barrier: bool


@dataclass(frozen=True, eq=False)
class Cuts:
    """offset + slope·x is at most the summand `owner`; or at most 0, for the first stage's rows."""

    owner: Ints
    offset: Floats
    slopes: sparse.csr_array
    is_equation: np.ndarray

    @classmethod
    def of(cls, function: Function, pool: Pool, entries: Ints) -> "Cuts":
        is_equation = np.zeros(pool.size, bool)
        is_equation[: pool.num_terms] = function.terms.lower < 0
        slopes = pool.slopes.take(entries).to_matrix()
        return cls(pool.owner[entries], pool.offset[entries], slopes, is_equation[entries])

    def joined(self, other: "Cuts") -> "Cuts":
        """Each cut once."""
        owner, offset = np.append(self.owner, other.owner), np.append(self.offset, other.offset)
        slopes = sparse.csr_array(sparse.vstack((self.slopes, other.slopes), format="csr"))
        probe = slopes @ np.random.default_rng(0).uniform(1, 2, slopes.shape[1])
        kept = np.unique(np.column_stack((owner, offset, probe)), axis=0, return_index=True)[1]
        is_equation = np.append(self.is_equation, other.is_equation)
        return Cuts(owner[kept], offset[kept], slopes[kept], is_equation[kept])

    def problem(self, function: Function, origin: Floats, near: Floats) -> tuple[Problem, Floats]:
        """Over x − origin, and each summand's rise from `near`. Also the rows' factors."""
        count, is_cut = function.num_summands, self.owner >= 0
        level = np.full(count + 1, -np.inf)
        np.maximum.at(level, self.owner, self.offset + self.slopes @ near)
        level[-1] = 0.0
        cuts = np.flatnonzero(is_cut)
        rises = sparse.csr_array(
            (-np.ones(len(cuts)), (cuts, self.owner[cuts])), (len(is_cut), count)
        )
        # A steep cut is held neither to the precision of its value, nor only to that of x.
        steepest = reduce_rows(self.slopes, np.maximum, np.abs(self.slopes.data), 1.0)
        factors = np.exp2(-np.round(np.log2(np.maximum(steepest, 1.0)) / 2))
        matrix = sparse.csr_array(sparse.hstack((self.slopes, rises), format="csr"))
        side = (level[self.owner] - self.offset - self.slopes @ origin) * factors
        problem = Problem(
            np.append(function.linear, np.ones(count)),
            function.constant + float(function.linear @ origin + level.sum()),
            scale_rows(matrix, factors),
            np.where(self.is_equation, side, -np.inf),
            side,
            np.append(function.lower - origin, np.full(count, -np.inf)),
            np.append(function.upper - origin, np.full(count, np.inf)),
            np.zeros(function.dimension + count, bool),
        )
        return problem, factors

    def lowest(
        self, function: Function, near: Floats, by_barrier: bool, rel_gap: float, budget: Budget
    ) -> MasterSolution | None:
        """The box stands in for the bounds that are infinite. None if no minimum is found."""
        radius = BOX * (1 + float(np.abs(near).max()))
        lower = np.where(np.isinf(function.lower), near - radius, function.lower)
        upper = np.where(np.isinf(function.upper), near + radius, function.upper)
        problem, factors = self.problem(replace(function, lower=lower, upper=upper), near, near)
        for answer, is_by_barrier in _answers(problem, by_barrier, rel_gap, budget):
            if answer.x is not None and answer.row_duals is not None:
                point = np.clip(near + answer.x[: len(near)], lower, upper)
                guesses = answer.row_duals, without_round_off(answer.row_duals)
                weights = [self._normalised(-duals * factors) for duals in guesses]
                bounds = [self.bound(function, each, point) for each in weights]
                best = weights[np.argmax(bounds)]
                return MasterSolution(point, answer.bound, max(bounds), best, is_by_barrier)
            budget.check()
        return None

    def bound(self, function: Function, weights: Floats, near: Floats) -> float:
        """The least value of the cuts' weighted sum. Each summand's weights must add up to 1."""
        sides = np.where(self.is_equation, -self.offset, -np.inf), -self.offset
        domain = function.lower, function.upper
        no_integers = np.zeros(function.dimension, bool)
        rows = Problem(function.linear, 0.0, self.slopes, *sides, *domain, no_integers)
        return function.constant + Certifier(rows).bound(function.linear, domain, -weights, near)

    def _normalised(self, weights: Floats) -> Floats:
        weights = np.where(self.is_equation, weights, np.maximum(weights, 0.0))
        is_cut = self.owner >= 0
        with np.errstate(invalid="ignore"):  # a summand without weight gives no bound
            weights[is_cut] /= np.bincount(self.owner[is_cut], weights[is_cut])[self.owner[is_cut]]
        return weights


def _answers(
    problem: Problem, by_barrier: bool, rel_gap: float, budget: Budget
) -> Iterator[tuple[Answer, bool]]:
    """The barrier method takes over once the simplex method is slower than it would be."""
    pivots = {"simplex_iteration_limit": 1000 + 50 * problem.num_columns}
    seconds = BARRIER_SECONDS * problem.matrix.nnz
    if problem.matrix.nnz > parameters.SMALL_MODEL:
        if not by_barrier:
            yield Highs(problem, ATTEMPTS[0] | pivots).run(budget.part(seconds)), False
        yield barrier.solve(problem, np.ones(problem.num_rows), rel_gap, budget), True
    for options in ATTEMPTS:
        yield Highs(problem, options | pivots).run(budget), False
