"""The bundle subproblem with a box in place of the proximal term.

Its dual is an LP with a row for each coordinate and each model. Cuts and terms are columns, so the
last basis stays feasible when cuts come, and the step is in the rows' duals.
"""

from collections.abc import Callable

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.nonsmooth import lp
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure, Solution, Subproblem
from pyomo_bundle.nonsmooth.model.pool import Pool
from pyomo_bundle.nonsmooth.rows import SparseRows


class LinearMaster:
    def __init__(self, pool: Pool, check_limits: Callable[[], None]) -> None:
        self._pool, self._check_limits = pool, check_limits
        self._slopes: SparseRows | None = None  # the pool's, until that is compacted
        self._num_models = -1
        self._names: Ints = np.zeros(0, np.int64)  # of the columns after those of the box

    def solve(self, problem: Subproblem, lower: Floats, upper: Floats) -> Solution:
        """Over finite limits on the step, which lie within the problem's."""
        cuts, size = len(problem.model), len(lower)
        order = self._update_columns(problem)
        highest = np.full(problem.num_models, -np.inf)
        np.maximum.at(highest, problem.model, problem.value[:cuts])
        # The centre is in the domain, whatever rounding says.
        least = np.where(problem.term_lower == -np.inf, 0.0, -np.inf)
        most = np.where(problem.term_upper == np.inf, 0.0, np.inf)
        value = np.concatenate(
            (problem.value[:cuts] - highest[problem.model], problem.value[cuts:].clip(least, most))
        )
        cost = np.concatenate((-lower, upper, -value[order]))
        self._solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        if not lp.solve(self._solver, self._check_limits):
            raise MasterFailure(
                "the linear subproblem could not be solved, also at a second attempt"
            )
        solution, weight = self._solver.getSolution(), problem.weight
        weight[order] = solution.col_value[2 * size :]
        weight[:] = weight.clip(*_weight_limits(problem))
        weight[:cuts] /= np.bincount(problem.model, weight[:cuts])[problem.model]
        slope = problem.linear + problem.slopes.weighted_sum(problem.ids, weight)
        step = np.clip(solution.row_dual[:size], lower, upper)
        bound = np.where(slope > 0, problem.lower, problem.upper)
        absorbed = np.abs(step - bound) <= 1e-9 * (upper - lower)
        step[absorbed] = bound[absorbed]
        return Solution(step, slope, slope * ~absorbed, float(weight @ problem.value))

    def _update_columns(self, problem: Subproblem) -> Ints:
        """Returns the cut or term of each column."""
        size, models = len(problem.linear), problem.num_models
        if problem.slopes is not self._slopes or models != self._num_models:
            self._reset(problem)
        model = np.full(len(problem.ids), models)
        model[: len(problem.model)] = problem.model
        names = problem.ids * (models + 1) + model
        stays = np.isin(self._names, names)
        gone = 2 * size + np.flatnonzero(~stays).astype(np.int32)
        self._solver.deleteCols(len(gone), gone)
        new = np.flatnonzero(~np.isin(names, self._names))
        slopes, is_cut = problem.slopes.take(problem.ids[new]), model[new] < models
        columns = SparseRows.grouped(
            np.concatenate(
                (np.repeat(np.arange(len(new)), np.diff(slopes.starts)), np.flatnonzero(is_cut))
            ),
            np.concatenate((slopes.indices[: slopes.nnz], size + model[new][is_cut])),
            np.concatenate((slopes.values[: slopes.nnz], np.ones(is_cut.sum()))),
            (len(new), size + models),
        )
        least, most = _weight_limits(problem)
        if not lp.add_columns(self._solver, np.zeros(len(new)), least[new], most[new], columns):
            raise MasterFailure("a subgradient is too large for the linear subproblem")
        present = np.concatenate((self._names[stays], names[new]))
        by_name = np.argsort(names)
        order = by_name[np.searchsorted(names, present, sorter=by_name)]
        # A sum of cuts has its number for this once only.
        self._names = np.where(problem.ids[order] < self._pool.size, present, -1)
        return order

    def _reset(self, problem: Subproblem) -> None:
        size = len(problem.linear)
        self._slopes, self._num_models = problem.slopes, problem.num_models
        self._solver = lp.new_solver(presolve="off", simplex_strategy=4, **lp.PRECISE)
        right_side = np.concatenate((-problem.linear, np.ones(problem.num_models)))
        self._solver.addRows(len(right_side), right_side, right_side, 0, [], [], [])
        every, signs = np.arange(size), np.repeat([-1.0, 1.0], size)
        box = SparseRows(np.arange(2 * size + 1), np.tile(every, 2), signs, len(right_side))
        lp.add_columns(self._solver, 0 * signs, 0 * signs, np.full(2 * size, np.inf), box)
        self._names = self._names[:0]


def _weight_limits(problem: Subproblem) -> tuple[Floats, Floats]:
    cuts = len(problem.model)
    return (
        np.concatenate((np.zeros(cuts), problem.term_lower)),
        np.concatenate((np.full(cuts, np.inf), problem.term_upper)),
    )
