"""Shrink an infeasible system of rows and bounds until none of them can be left out."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.highs.adapter import Highs, Verdict
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.search import sub_mip
from pyomo_bundle.structure.certificates import without_round_off
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.conditioning import Conditioned

TEST_SECONDS = 1.0  # at first; with its bounds gone, a MIP can branch for ever


class Members(NamedTuple):
    rows: Flags
    lower: Flags
    upper: Flags


class ConflictSearch:
    """`members` is infeasible at all times, so the search can be stopped whenever."""

    def __init__(self, problem: Problem, fixed: Flags, budget: Budget) -> None:
        """The problem is known to be infeasible. The two bounds of a `fixed` column are one."""
        problem = replace(problem, cost=0 * problem.cost, offset=0.0)
        self._problem = Conditioned.of(problem, keep_far_bounds=True).problem
        self._fixed, self._budget, self.is_irreducible = fixed, budget, False
        self._kept = np.concatenate((np.ones(problem.num_rows, bool), *np.isfinite(problem.bounds)))
        self._kept[self._uppers(np.flatnonzero(fixed))] = False
        self._is_doubtful = False

    @property
    def members(self) -> Members:
        return self._split(self._kept)

    def run(self, suspects: Iterable[Ints]) -> None:
        """The suspects are sets of rows to try first, such as blocks."""
        try:
            if not (self._take_crossed() or self._follow_ray()):
                any(self._try(self._with_rows(rows)) for rows in suspects)
            # Rows go first, so that each is needed even where all bounds hold.
            bounds, count = self._with_rows(np.zeros(0, int)), self._problem.num_rows
            if self._split(self._kept).rows.any():
                self._kept |= bounds
            self._filter(np.flatnonzero(self._kept[:count]))
            self._drop_unused_bounds()
            self._filter(count + np.flatnonzero(self._kept[count:]))
            self.is_irreducible = not self._is_doubtful
        except LimitReached:
            self._drop_unused_bounds()

    def _split(self, kept: Flags) -> Members:
        rows, lower, upper = np.split(kept, [self._problem.num_rows, self._uppers(0)])
        return Members(rows, lower, upper | (lower & self._fixed))

    def _uppers(self, columns: Ints | int) -> Ints | int:
        return self._problem.num_rows + self._problem.num_columns + columns

    def _with_rows(self, rows: Ints) -> Flags:
        """And all bounds."""
        problem = self._problem
        kept = np.zeros(problem.num_rows, bool)
        kept[rows] = True
        lower, upper = np.isfinite(problem.bounds)
        return np.concatenate((kept, lower, upper & ~self._fixed))

    def _used(self, rows: Flags) -> Flags:
        used = self._problem.matrix[np.flatnonzero(rows)].indices
        return np.bincount(used, minlength=self._problem.num_columns) > 0

    def _drop_unused_bounds(self) -> None:
        if (rows := self.members.rows).any():
            self._kept = self._kept & np.concatenate((rows, *[self._used(rows)] * 2))

    def _take_crossed(self) -> bool:
        problem, none = self._problem, np.zeros_like(self._kept)
        for column in np.flatnonzero(problem.lower > problem.upper)[:1]:
            none[problem.num_rows + column] = none[self._uppers(column)] = True
            self._kept = none
            return True
        crossed = np.flatnonzero(problem.row_lower > problem.row_upper)
        return any(self._try(self._with_rows(row)) for row in crossed[:, None])

    def _follow_ray(self) -> bool:
        """A basic certificate of the LP relaxation has few rows, and often none to spare."""
        highs = Highs(self._problem, {"presolve": "off", "solver": "simplex"}, relax=True)
        if highs.run(self._budget).verdict is not Verdict.INFEASIBLE:
            return False
        budget = self._budget.part(TEST_SECONDS + self._budget.spent)
        rays = highs.dual_ray(), _least_violation_duals(self._problem, budget)
        guesses = (
            each for ray in rays if ray is not None for each in (without_round_off(ray), ray)
        )
        supports = sorted(map(np.flatnonzero, guesses), key=len)
        return any(self._try(self._with_rows(rows)) for rows in supports)

    def _filter(self, candidates: Ints) -> None:
        """Leave out runs of members, which grow while that works and shrink while it fails."""
        place, length = 0, max(len(candidates) // 2, 1)
        while place < len(candidates):
            trial, run = self._kept.copy(), candidates[place : place + length]
            trial[run] = False
            if self._try(trial, is_last_word=len(run) == 1):
                place, length = place + len(run), 2 * len(run)
            elif len(run) == 1:
                place += 1
            else:
                length = len(run) // 2

    def _try(self, kept: Flags, is_last_word: bool = False) -> bool:
        """Take these members if they are infeasible."""
        self._budget.check()
        verdict = self._verdict(self._subproblem(self._split(kept)))
        if verdict is Verdict.INFEASIBLE:
            self._kept = kept
        self._is_doubtful |= is_last_word and verdict not in (Verdict.INFEASIBLE, Verdict.OPTIMAL)
        return verdict is Verdict.INFEASIBLE

    def _subproblem(self, members: Members) -> Problem:
        problem, rows = self._problem, np.flatnonzero(members.rows)
        lower = np.where(members.lower, problem.lower, -np.inf)
        upper = np.where(members.upper, problem.upper, np.inf)
        columns = np.flatnonzero(self._used(members.rows) | (lower > upper))
        return Problem(
            problem.cost[columns],
            0.0,
            problem.matrix[rows][:, columns],
            problem.row_lower[rows],
            problem.row_upper[rows],
            lower[columns],
            upper[columns],
            problem.integer[columns],
        )

    def _verdict(self, problem: Problem) -> Verdict:
        """An LP's comes with a checked certificate or point."""
        if np.any(problem.lower > problem.upper) or np.any(problem.row_lower > problem.row_upper):
            return Verdict.INFEASIBLE
        verdict = ProvenLp(problem, {"presolve": "off"}).solve(self._budget).verdict
        if verdict is Verdict.INFEASIBLE or not problem.integer.any():
            return verdict
        seconds = (
            0.1 * TEST_SECONDS if self._is_doubtful else max(TEST_SECONDS, self._budget.spent / 4)
        )
        verdict = sub_mip.run(problem, {}, self._budget.part(seconds)).verdict
        if verdict is Verdict.INFEASIBLE:  # unless a short run without presolve contradicts that
            second = sub_mip.run(
                problem, {"presolve": "off"}, self._budget.part(0.1 * TEST_SECONDS)
            )
            return verdict if second.x is None else Verdict.FAILED
        return verdict


def _least_violation_duals(problem: Problem, budget: Budget) -> Floats | None:
    """Of the LP that minimises the largest violation of a row. They weigh few rows."""
    below, above = (np.flatnonzero(np.isfinite(side)) for side in problem.row_bounds)
    rows, sides = (
        np.append(below, above),
        np.append(problem.row_lower[below], -problem.row_upper[above]),
    )
    signed = sparse.vstack((problem.matrix[below], -problem.matrix[above]))
    matrix = sparse.csr_array(sparse.hstack((signed, np.ones((len(rows), 1)))))
    bounds = np.append(problem.lower, 0.0), np.append(problem.upper, np.inf)
    cost = np.append(problem.cost, 1.0)
    elastic = Problem(cost, 0.0, matrix, sides, sides + np.inf, *bounds, cost < 0)
    duals = Highs(elastic).run(budget).row_duals
    return None if duals is None else np.bincount(rows, duals, problem.num_rows).astype(float)
