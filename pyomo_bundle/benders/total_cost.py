"""The objective as a function of the first stage alone, in the form that the bundle methods take.

A block that cannot meet its rows pays a penalty for what it misses. The function is thus finite and
never above the true one, and has the same minimum once the penalty is high enough.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.benders.recourse import Recourse
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.memory import StoredCuts
from pyomo_bundle.nonsmooth.function import Evaluation, ExactTerms, Function, Minorants
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.structure.certificates import EPSILON, ROUNDED, least_costs
from pyomo_bundle.structure.matrices import reduce_rows, scale_columns, scale_rows
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.rewrites.two_stage import SecondStage, TwoStage

DENSE_CUTS = 100  # with more entries than these in a call, blocks had better share cuts
FIRST_PENALTY = 4  # times the costs; a lower one gives gentler cuts, but may have to be raised
OUTLIER = 1e3  # times the usual costs; a larger one is a penalty itself, and likely never paid
PENALTY_GROWTH, MAX_PENALTY = 10.0, 1e5  # the last in times the largest cost
SCALE_POWER = 0.25  # 0.5 would be the full estimate, which overrates the columns of single blocks
VIOLATION = 1e-8  # a plan that used all of the check's tolerance could undercut the exact optimum
KEY_BITS = 38  # cuts whose slopes agree in so many bits are one cut


@dataclass(eq=False)
class FirstStageEvaluation(Evaluation):
    x: Floats  # the first stage
    y: Floats  # the blocks' columns
    cost: float  # without penalties
    is_feasible: bool


class TotalCost:
    def __init__(
        self,
        stage: TwoStage,
        recourse: Recourse,
        budget: Budget,
        report: Callable[[FirstStageEvaluation], None],
    ) -> None:
        self.stage, self._recourse, self._report = stage, recourse, report
        self.budget = budget  # of the present step
        first, second = stage.first, stage.second
        self.scale = _scale(second)
        technology = scale_columns(second.technology, self.scale)
        self._technology = SparseRows.from_matrix(technology)
        self._technology_sizes = SparseRows.from_matrix(abs(technology))
        self._rows, self._row_factors = _scaled(first, self.scale)
        self._row_sizes = abs(self._rows.matrix)
        sparsity = int(first.num_columns // max(second.supports.mean(), 1))
        count = min(second.num_blocks, DENSE_CUTS * max(sparsity, 1))
        self._starts = np.linspace(0, second.num_blocks, count + 1).astype(np.int64)
        self._fingerprint = np.random.default_rng(0).uniform(1, 2, first.num_columns)

        costs = np.abs(second.inner.cost[second.inner.cost != 0])
        usual = max(np.abs(first.cost).max(), np.quantile(costs, 0.25) if len(costs) else 1.0)
        self.penalty = FIRST_PENALTY * costs[costs <= OUTLIER * usual].max(initial=usual)
        self.has_charged = False
        self._max_penalty = MAX_PENALTY * max(usual, costs.max(initial=0.0))

        rows = self._rows
        terms, self._term_row, self._term_sign = _as_terms(rows)
        domain = rows.lower.copy(), rows.upper.copy()
        self.function = Function(
            count, self.evaluate, rows.cost, *domain, terms, first.offset, second.inner.num_rows
        )

    @property
    def first_stage(self) -> Problem:
        """In the function's coordinates."""
        return self._rows

    def restrict(self, bounds: Bounds) -> None:
        self.function.lower[:], self.function.upper[:] = bounds

    def charge_at_least(self, penalty: float) -> None:
        self.penalty = min(max(self.penalty, penalty), self._max_penalty)

    def raise_penalty(self) -> None:
        """The cuts so far stay valid, but the values do not."""
        self.penalty *= PENALTY_GROWTH
        if self.penalty > self._max_penalty:
            raise MasterFailure(
                "no values of the linking variables were found that suit all blocks"
            )

    def evaluate(self, point: Floats, slack: float = 0.0) -> FirstStageEvaluation:
        stage, rows, x = self.stage, self._rows, point * self.scale
        answers = self._recourse.solve(x, self.penalty, self.budget)
        priced = np.flatnonzero(answers.duals)
        starts = np.searchsorted(priced, stage.second.row_starts[self._starts])
        duals = SparseRows(starts, priced, answers.duals[priced], len(answers.duals))
        matrix, terms = self._slopes(duals)
        slopes, owner = SparseRows.from_matrix(matrix), np.arange(duals.count)
        values = np.add.reduceat(answers.value, self._starts[:-1])
        offset = values - matrix @ point - EPSILON * (terms @ np.abs(point))
        digits, exponent = np.frexp(matrix @ self._fingerprint)
        key = np.ldexp(np.round(digits * 2.0**KEY_BITS), exponent) + self.penalty
        cuts = Minorants(owner, offset, slopes, owner < 0, key, duals)

        activity = rows.matrix @ point
        rounding = ROUNDED * (self._row_sizes @ np.abs(point))  # the master can do no better
        missed = np.abs(activity - activity.clip(*rows.row_bounds))
        missed = (missed > VIOLATION * self._row_factors + rounding) * missed / self._row_factors
        own = stage.first.objective(x)
        value = own + float(values.sum()) + self.penalty * float(missed.sum())
        is_feasible = answers.violation.max() <= VIOLATION and not missed.any()
        self.has_charged |= not is_feasible
        cost = own + stage.second.inner.objective(answers.x)
        evaluation = FirstStageEvaluation(
            point, value, 0.0, cuts, x, answers.x.copy(), cost, bool(is_feasible)
        )
        self._report(evaluation)
        return evaluation

    def fits(self, cuts: StoredCuts) -> bool:
        """Whether each has duals only for the rows of its own group."""
        duals, ends = cuts.duals, self.stage.second.row_starts[self._starts]
        group = np.searchsorted(ends, duals.indices, "right") - 1
        in_own = np.array_equal(group, np.repeat(cuts.owner, np.diff(duals.indptr)))
        return in_own and duals.shape[1] == ends[-1] and bool(np.all(cuts.owner < len(ends) - 1))

    def restored(self, cuts: StoredCuts, near: FirstStageEvaluation) -> Minorants:
        """The cuts that these duals prove with the present data."""
        inner, ends = self.stage.second.inner, self.stage.second.column_starts[self._starts]
        duals, offset = cuts.duals.copy(), np.zeros(len(cuts.owner))
        sides = np.where(duals.data > 0, *(side[duals.indices] for side in inner.row_bounds))
        duals.data[np.isinf(sides)] = 0.0
        prices, terms = duals @ inner.matrix, abs(duals) @ abs(inner.matrix)
        for cut, group in enumerate(cuts.owner.tolist()):
            own = slice(ends[group], ends[group + 1])
            price, size = (each[cut : cut + 1, own].toarray()[0] for each in (prices, terms))
            cost, bounds = inner.cost[own], (inner.lower[own], inner.upper[own])
            offset[cut] = least_costs(cost - price, np.abs(cost) + size, bounds, near.y[own]).sum()
        offset += reduce_rows(duals, np.add, duals.data * np.where(np.isinf(sides), 0, sides), 0.0)
        kept = np.flatnonzero(np.isfinite(offset))
        rows = SparseRows.from_matrix(duals[kept])
        slopes = SparseRows.from_matrix(self._slopes(rows)[0])
        return Minorants(
            cuts.owner[kept], offset[kept], slopes, kept < 0, (-1 - kept).astype(float), rows
        )

    def _slopes(self, duals: SparseRows) -> tuple[sparse.csr_array, sparse.csr_array]:
        """And the terms that they are made of."""
        sizes = SparseRows(duals.starts, duals.indices, np.abs(duals.values), duals.width)
        matrix = -self._technology.combine(duals).to_matrix()
        terms = self._technology_sizes.combine(sizes).to_matrix()
        matrix = sparse.csr_array(matrix.multiply(abs(matrix) > ROUNDED * terms))
        return matrix.sorted_indices(), terms

    def row_duals(self, term_weights: Floats, block_duals: Floats) -> Floats:
        """Of the whole problem, from an aggregate."""
        signed = np.bincount(self._term_row, -self._term_sign * term_weights, self._rows.num_rows)
        return self.stage.invert_duals(signed * self._row_factors, block_duals)


def _as_terms(rows: Problem) -> tuple[ExactTerms, Ints, Floats]:
    """A term for each finite side of a row, with its row and its sign."""
    is_equation = rows.row_lower == rows.row_upper
    has_upper = np.flatnonzero(np.isfinite(rows.row_upper))
    has_lower = np.flatnonzero(np.isfinite(rows.row_lower) & ~is_equation)
    row, sign = (
        np.append(has_upper, has_lower),
        np.repeat([1.0, -1.0], [len(has_upper), len(has_lower)]),
    )
    terms = ExactTerms(
        np.append(-rows.row_upper[has_upper], rows.row_lower[has_lower]),
        SparseRows.from_matrix(scale_rows(rows.matrix[row], sign)),
        np.where(is_equation[row], -np.inf, 0.0),
        np.full(len(row), np.inf),
    )
    return terms, row, sign


def _scale(second: SecondStage) -> Floats:
    """Long steps for columns that move the blocks' rows little, such as a share of a yearly cap."""
    matrix, technology = second.inner.matrix, second.technology
    lengths = reduce_rows(matrix, np.add, matrix.data**2, 1.0)
    moved = (1 / lengths) @ technology.power(2)
    if not moved.any():
        return np.ones(len(moved))
    moved[moved == 0] = np.median(moved[moved > 0])
    return np.exp2(np.round(-SCALE_POWER * np.log2(moved / moved.max())))


def _scaled(first: Problem, scale: Floats) -> tuple[Problem, Floats]:
    """With rows whose largest entry is about 1, and the factors that this takes."""
    matrix: sparse.csr_array = scale_columns(first.matrix, scale)
    factors = np.exp2(-np.round(np.log2(reduce_rows(matrix, np.maximum, abs(matrix.data), 1.0))))
    scaled = replace(
        first,
        cost=first.cost * scale,
        matrix=scale_rows(matrix, factors),
        row_lower=first.row_lower * factors,
        row_upper=first.row_upper * factors,
        lower=first.lower / scale,
        upper=first.upper / scale,
    )
    return scaled, factors
