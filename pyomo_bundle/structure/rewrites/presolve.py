"""Remove what modelling frameworks add: aliases, defining equations, and bounds written as rows.

Each step works on all of its rows at once, and maps solutions and row duals back. HiGHS's presolve
does more, but can map back only an optimal solution, and scatters the structure that we look for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.structure.certificates import CANCELLED, ROUNDED
from pyomo_bundle.structure.matrices import activity_range, reduce_rows, scale_rows
from pyomo_bundle.structure.partition import LINKING, Partition
from pyomo_bundle.structure.problem import Problem

MANY_BLOCKS = 100
MAX_ROUNDS = 40  # a chain of aliases loses about a third of its links in each


@dataclass(frozen=True, eq=False)
class _Step:
    """The rows and columns that stay, out of so many, and the values of those that go."""

    rows: Ints
    columns: Ints
    num_rows: int
    values: Floats

    def invert(self, x: Floats) -> Floats:
        full = self.values.copy()
        full[self.columns] = x
        return full

    def invert_duals(self, duals: Floats) -> Floats:
        full = np.zeros(self.num_rows)
        full[self.rows] = duals
        return full


@dataclass(frozen=True, eq=False)
class _Pivots:
    """Pairs of a row and a column, where the row's dual takes up the column's reduced cost."""

    rows: Ints
    columns: Ints
    entries: Floats
    cost: Floats
    by_column: sparse.csr_array

    @classmethod
    def of(cls, problem: Problem, rows: Ints, columns: Ints, entries: Floats) -> "_Pivots":
        by_column = sparse.csr_array(problem.matrix[:, columns].T)
        return cls(rows, columns, entries, problem.cost[columns], by_column)

    def reduced_costs(self, duals: Floats) -> Floats:
        return self.cost - self.by_column @ duals


@dataclass(frozen=True, eq=False)
class _Bounding(_Step):
    """Rows of one column become its bounds. Fixed columns, and rows that always hold, go."""

    lower: _Pivots
    upper: _Pivots

    def invert_duals(self, duals: Floats) -> Floats:
        kept = super().invert_duals(duals)
        full = kept.copy()
        for pivots, part in (self.lower, np.maximum), (self.upper, np.minimum):
            full[pivots.rows] += part(pivots.reduced_costs(kept), 0.0) / pivots.entries
        return full


@dataclass(frozen=True, eq=False)
class _Substitution(_Step):
    """Equations define their pivot columns, and stay as rows that hold these columns' bounds."""

    pivots: _Pivots
    definitions: sparse.csr_array  # of the pivots in the columns that stay, beyond `values`

    def invert(self, x: Floats) -> Floats:
        full = super().invert(x)
        full[self.pivots.columns] += self.definitions @ x
        return full

    def invert_duals(self, duals: Floats) -> Floats:
        pivots, full = self.pivots, duals.copy()
        full[pivots.rows] = 0.0
        full[pivots.rows] = (pivots.reduced_costs(full) - duals[pivots.rows]) / pivots.entries
        return full


@dataclass(frozen=True, eq=False)
class Presolved:
    problem: Problem
    rows: Ints  # of the original, for each one here
    columns: Ints
    steps: tuple[_Step, ...]

    @classmethod
    def of(
        cls, problem: Problem, thorough: bool = True, check: Callable[[], None] = lambda: None
    ) -> "Presolved":
        """Unless it is `thorough`, only bounds are dealt with. `check` may raise to stop it."""
        rows, columns = np.arange(problem.num_rows), np.arange(problem.num_columns)
        steps: list[_Step] = []
        idle = 0
        for rewrite in (_bounded, _substituted) * MAX_ROUNDS if thorough else (_bounded,):
            check()
            if (rewritten := rewrite(problem)) is not None:
                problem, step = rewritten
                rows, columns = rows[step.rows], columns[step.columns]
                steps.append(step)
            idle = idle + 1 if rewritten is None else 0
            if idle == 2:
                break
        return cls(problem, rows, columns, tuple(steps))

    def invert(self, x: Floats) -> Floats:
        for step in reversed(self.steps):
            x = step.invert(x)
        return x

    def invert_duals(self, duals: Floats) -> Floats:
        for step in reversed(self.steps):
            duals = step.invert_duals(duals)
        return duals


def is_worth_presolving(problem: Problem, partition: Partition) -> bool:
    """Not for many scenarios, unless they reach their linking columns through aliases."""
    if len(partition.coupling) or partition.num_blocks <= MANY_BLOCKS:
        return True
    is_linking = (partition.column_block == LINKING)[problem.matrix.indices]
    in_pair = is_linking[pair_entries(problem)]
    return bool(2 * np.count_nonzero(in_pair) > np.count_nonzero(is_linking))


def pair_entries(problem: Problem) -> Ints:
    """Those of the equations of two columns."""
    starts = problem.matrix.indptr
    first = starts[:-1][(np.diff(starts) == 2) & np.equal(*problem.row_bounds)]
    return np.append(first, first + 1)


def _bounded(problem: Problem) -> tuple[Problem, _Step] | None:
    matrix, length = problem.matrix, np.diff(problem.matrix.indptr)
    single = np.flatnonzero(length == 1)
    column, entry = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
    ends = np.sort([problem.row_lower[single] / entry, problem.row_upper[single] / entry], axis=0)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, column, ends[0])
    np.minimum.at(upper, column, ends[1])
    touching = (lower > upper) & (lower - upper <= CANCELLED)
    highest, lower = lower, np.where(touching, upper, lower)

    unused = np.bincount(matrix.indices, minlength=len(lower))
    unused = unused == np.bincount(column, minlength=len(lower))
    best = np.where(
        problem.cost, np.where(problem.cost > 0, lower, upper), np.clip(0, lower, upper)
    )
    unused &= np.isfinite(best) & (lower <= upper) & ~(problem.integer & (best != np.round(best)))
    fixed = unused | (lower == upper) & ~(problem.integer & (lower != np.round(lower)))
    least, most = activity_range(matrix, (lower, upper))
    holds = (least >= problem.row_lower) & (most <= problem.row_upper)
    holds |= (least == most) & np.isclose(least, least.clip(*problem.row_bounds), 0.0, CANCELLED)
    rows, columns = np.flatnonzero(~holds & (length != 1)), np.flatnonzero(~fixed)
    if len(rows) == problem.num_rows and not fixed.any():
        return None

    def sources(end: Floats, bound: Floats, before: Floats) -> _Pivots:
        tight = np.flatnonzero((end == bound[column]) & (end != before[column]))
        tight = tight[np.unique(column[tight], return_index=True)[1]]
        return _Pivots.of(problem, single[tight], column[tight], entry[tight])

    values = np.where(fixed, best, 0.0)
    activity = (matrix @ values)[rows]
    smaller = Problem(
        problem.cost[columns],
        problem.objective(values),
        matrix[rows][:, columns] if fixed.any() else matrix[rows],
        problem.row_lower[rows] - activity,
        problem.row_upper[rows] - activity,
        lower[columns],
        upper[columns],
        problem.integer[columns],
    )
    pivots = sources(ends[0], highest, problem.lower), sources(ends[1], upper, problem.upper)
    return smaller, _Bounding(rows, columns, problem.num_rows, values, *pivots)


def _substituted(problem: Problem) -> tuple[Problem, _Step] | None:
    if (pivots := _independent_pivots(problem)) is None:
        return None
    matrix, size = problem.matrix, problem.num_columns
    columns = np.delete(np.arange(size), pivots.columns)
    values = np.zeros(size)
    values[pivots.columns] = problem.row_lower[pivots.rows] / pivots.entries
    definitions = scale_rows(matrix[pivots.rows][:, columns], -1 / pivots.entries)

    # A defining row becomes its pivot alone, so that it is rewritten like any other.
    stays = np.ones(problem.num_rows)
    stays[pivots.rows] = 0.0
    places = pivots.rows, np.arange(len(pivots.rows))
    uses = scale_rows(sparse.csr_array(pivots.by_column.T), stays)
    uses += sparse.csr_array((np.ones(len(pivots.rows)), places), shape=uses.shape)
    row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
    row_lower[pivots.rows] = problem.lower[pivots.columns]
    row_upper[pivots.rows] = problem.upper[pivots.columns]
    activity = uses @ values[pivots.columns]
    cost = problem.cost[columns] + pivots.cost @ definitions
    cost[np.abs(cost) < ROUNDED * (np.abs(pivots.cost) @ abs(definitions))] = 0.0
    smaller = replace(
        problem,
        cost=cost,
        offset=problem.objective(values),
        matrix=_sum_without_round_off(scale_rows(matrix[:, columns], stays), uses, definitions),
        row_lower=row_lower - activity,
        row_upper=row_upper - activity,
        lower=problem.lower[columns],
        upper=problem.upper[columns],
        integer=problem.integer[columns],
    )
    every = np.arange(problem.num_rows)
    return smaller, _Substitution(every, columns, len(every), values, pivots, definitions)


def _sum_without_round_off(
    kept: sparse.csr_array, uses: sparse.csr_array, definitions: sparse.csr_array
) -> sparse.csr_array:
    """kept + uses · definitions, with zeros where its terms cancel."""
    total = sparse.csr_array(kept + uses @ definitions)
    total.sort_indices()
    terms = abs(uses) @ abs(definitions)
    terms.sort_indices()
    cancelled = ROUNDED * terms > abs(total)
    return sparse.csr_array(total - total.multiply(cancelled)) if cancelled.nnz else total


def _independent_pivots(problem: Problem) -> _Pivots | None:
    """No pivot occurs in another's row. Sparse columns go first, and ties are broken by lot."""
    equations = np.flatnonzero(problem.row_lower == problem.row_upper)
    matrix = problem.matrix[equations]
    row = np.repeat(np.arange(len(equations)), np.diff(matrix.indptr))
    degree = np.bincount(problem.matrix.indices, minlength=problem.num_columns)[matrix.indices]
    allowed = np.flatnonzero(_may_define(problem, matrix, equations, degree))
    if not len(allowed):
        return None
    lot = np.random.default_rng(0).random(len(allowed))
    ranked = allowed[np.argsort(degree[allowed] + lot, kind="stable")]
    entry = ranked[np.sort(np.unique(row[ranked], return_index=True)[1])]
    rank, column, body = np.arange(len(entry)), matrix.indices[entry], matrix[row[entry]]
    first_user, first_definer = np.full((2, problem.num_columns), len(rank))
    np.minimum.at(first_user, body.indices, np.repeat(rank, np.diff(body.indptr)))
    np.minimum.at(first_definer, column, rank)
    rival = reduce_rows(body, np.minimum, first_definer[body.indices], 0)
    entry = entry[(first_user[column] == rank) & (rival == rank)]
    return _Pivots.of(problem, equations[row[entry]], matrix.indices[entry], matrix.data[entry])


def _may_define(problem: Problem, matrix: sparse.csr_array, equations: Ints, degree: Ints) -> Flags:
    """For each entry of these equations, whether it can be the pivot without adding nonzeros."""
    column, length = matrix.indices, np.diff(matrix.indptr)
    side = np.repeat(problem.row_lower[equations], length)
    in_pair = np.repeat(length == 2, length)
    pair = matrix.indptr[:-1][length == 2]
    other = np.arange(matrix.nnz)
    other[pair], other[pair + 1] = pair + 1, pair
    same_integer = problem.integer[column[other]] & (abs(matrix.data[other]) == abs(matrix.data))
    # A cost times a right-hand side would be a constant that swamps the rest, if it is a penalty.
    harmless = (side == 0) | (problem.cost[column] == 0)
    alias = in_pair & harmless & (~problem.integer[column] | (same_integer & (side == 0)))
    # The only column of a row that occurs nowhere else is a total, unless its bounds matter.
    alone = (degree == 1) & ~problem.integer[column]
    # One that bears all of the objective is a total in any case, and its terms get its cost.
    is_objective = alone & harmless & (problem.cost[column] != 0)
    is_objective &= np.count_nonzero(problem.cost) == 1
    alone &= np.repeat(reduce_rows(matrix, np.add, alone.astype(int), 0) == 1, length) & ~in_pair
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[column[alone]] = upper[column[alone]] = 0.0
    rest = [np.repeat(end, length)[alone] for end in activity_range(matrix, (lower, upper))]
    least, most = np.sort((side[alone] - rest) / matrix.data[alone], axis=0)
    alias[alone] = (least >= problem.lower[column[alone]]) & (most <= problem.upper[column[alone]])
    return alias | is_objective
