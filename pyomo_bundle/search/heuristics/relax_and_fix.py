"""Relax and fix: decide the integers a window at a time, with the later ones still continuous."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.search import sub_mip
from pyomo_bundle.search.heuristics.construction import Construction
from pyomo_bundle.search.local_search import LocalSearch
from pyomo_bundle.structure.problem import Bounds
from pyomo_bundle.structure.rewrites.restriction import Restriction

SOURCE = "relax_and_fix"


class RelaxAndFix(Construction):
    """A step is one window. Passes go along each index, with and without what the guide decides."""

    def __init__(self, search: LocalSearch) -> None:
        super().__init__(search)
        self._futile = 1  # a dive is the better first try
        self._order: Ints = np.zeros(0, np.intp)
        self._window, self._passes = 0.0, self._all_passes()

    def _begin(self) -> Bounds:
        bounds, self._order = next(self._passes)
        self._window = min(
            len(self._undecided(bounds)) / parameters.WINDOWS, parameters.FEW_INTEGERS
        )
        return bounds

    def _advance(self, bounds: Bounds, budget: Budget) -> None:
        undecided, allowed = self._undecided(bounds), budget.remaining
        window = undecided[: math.ceil(1.5 * self._window)]
        verdict, x = self._solve(bounds, window, budget)
        if x is None and verdict is Verdict.STOPPED:
            self._window /= 2
            self._path.append(bounds)
            self._retreat()
            raise LimitReached
        if x is None:  # the last window is decided again, together with this one
            self._window *= 2
            self._retreat()
        elif self.search.problem.objective(x) >= self.ledger.cutoff:
            self._path.clear()
        elif np.allclose(x[undecided], np.round(x[undecided]), 0.0, 1e-6):
            sub_mip.accept(self.ledger, x, SOURCE, self.search.budget)
            self._path.clear()
        else:
            lower, upper = bounds[0].copy(), bounds[1].copy()
            fixed = window[: math.ceil(self._window)]
            lower[fixed] = upper[fixed] = np.round(x[fixed])
            self._path.append((lower, upper))
            is_quick = verdict is Verdict.OPTIMAL and budget.remaining > 0.2 * allowed
            self._window *= 1.5 if is_quick else 1.0

    def _solve(self, bounds: Bounds, window: Ints, budget: Budget) -> tuple[Verdict, Floats | None]:
        problem = self.search.problem
        integer = np.bincount(window, minlength=problem.num_columns) > 0
        part = Restriction.of(replace(problem, integer=integer), *bounds)
        gap = max(min(self.ledger.relative_gap, 1.0) / parameters.WINDOWS**2, self.ledger.rel_gap)
        answer = sub_mip.run(part.problem, sub_mip.LIGHT | {"mip_rel_gap": gap}, budget)
        return answer.verdict, None if answer.x is None else part.invert(answer.x)

    def _undecided(self, bounds: Bounds) -> Ints:
        return self._order[bounds[0][self._order] < bounds[1][self._order]]

    def _all_passes(self) -> Iterator[tuple[Bounds, Ints]]:
        while True:
            for group in _by_locality(self.search):
                integers = np.flatnonzero(self.search.problem.integer)
                order = integers[
                    np.argsort(np.where(group < 0, np.inf, group)[integers], kind="stable")
                ]
                x = self.search.guide
                if decided := self._fixing(self.search.bounds, self._is_decided(x), x):
                    yield decided, order
                yield self.search.bounds, order


def _by_locality(search: LocalSearch) -> list[Ints]:
    """First the index whose distant members share the fewest rows, as hours do."""
    matrix, groups = search.problem.matrix, search.indices

    def span(group: Ints) -> float:
        ranks = np.where(group < 0, np.nan, group / group.max())[matrix.indices]
        starts = matrix.indptr[:-1]
        return float(np.nansum(np.fmax.reduceat(ranks, starts) - np.fmin.reduceat(ranks, starts)))

    return sorted(groups, key=span) or [np.arange(search.problem.num_columns)]
