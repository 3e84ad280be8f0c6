"""Neighbourhoods of the incumbent that follow the matrix, and so need no blocks."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.control.scheduler import Effort
from pyomo_bundle.search.heuristics.neighbourhoods import Neighbourhood, shares
from pyomo_bundle.search.local_search import LocalSearch
from pyomo_bundle.structure.problem import Bounds
from pyomo_bundle.structure.propagation import implied_fixings


class Region(Neighbourhood[LocalSearch]):
    frees_all_continuous = True  # which only pays where they are few

    def effort(self) -> Effort:
        return Effort(parameters.SUB_MIP_SHARE * self.search.time_slice)

    def applies(self) -> bool:
        are_few = np.count_nonzero(~self.search.problem.integer) <= parameters.MANY_CONTINUOUS
        return super().applies() and bool(are_few) == self.frees_all_continuous


class NearRow(Region):
    """Free the integers near one coupling row in all blocks, such as those of a few periods."""

    size = 100.0

    def bounds(self) -> Bounds:
        search, integer = self.search, self.search.problem.integer
        candidates = np.flatnonzero(integer & (search.bounds[0] < search.bounds[1]))
        self.size = float(np.clip(self.size, 5, max(len(candidates), 5)))
        free = ~integer
        free[_nearest(search, candidates, self.size)] = True
        return self._around_incumbent(free)


class Ruin(Region):
    """Undo a few related choices, such as some lectures' slots, and allow all that are not made.

    Where most integers are zero, freeing a region would leave out most of the alternatives.
    """

    size = 20.0

    def bounds(self) -> Bounds:
        search, problem, x = self.search, self.search.problem, self.ledger.solution
        assert x is not None
        free = ~problem.integer | (x == problem.lower)
        self.size = float(np.clip(self.size, 2, max(int(np.sum(~free)), 2)))
        free[_nearest(search, np.flatnonzero(~free), self.size)] = True
        bounds = self._around_incumbent(free)
        return implied_fixings(problem, *bounds) or bounds


class Window(Region):
    """Free only what lies within a few rows of one column, such as a day of a long horizon.

    The sub-MIP's size does not depend on the model's, so it can mend a poor solution bit by bit.
    """

    size, frees_all_continuous = 200.0, False
    MARGIN = 1.5  # times as many columns are free if they are continuous

    @cached_property
    def _graph(self) -> sparse.csr_array:
        """Of the columns, and then the rows."""
        matrix = self.search.problem.matrix
        return sparse.block_array([[None, matrix.T], [matrix, None]], format="csr")

    @cached_property
    def _visits(self) -> Floats:
        return np.zeros(self.search.problem.num_columns)

    def bounds(self) -> Bounds:
        search, integer = self.search, self.search.problem.integer
        odds = shares(_change(search)) * 0.01 ** (self._visits - self._visits[integer].min()).clip(
            0, 9
        )
        first = search.random.choice(len(odds), p=odds * integer / (odds @ integer))
        order = breadth_first_order(self._graph, first, return_predecessors=False)
        order = order[order < len(integer)]
        self.size = float(np.clip(self.size, 5, max(integer.sum(), 5)))
        count = int(np.searchsorted(np.cumsum(integer[order]), self.size))
        free = np.zeros(len(integer), bool)
        free[order[: int(self.MARGIN * count)]] = True
        free &= ~integer
        free[order[:count]] = True
        self._visits[order[:count]] += 1
        return self._around_incumbent(free)


def _change(search: LocalSearch) -> Floats:
    assert search.ledger.solution is not None
    return np.abs(search.ledger.solution - search.guide) * search.problem.integer


def _nearest(search: LocalSearch, columns: Ints, count: float) -> Ints:
    """Those that a random walk over rows and columns is the most likely to reach."""
    problem, change = search.problem, _change(search)
    pattern = problem.matrix.astype(bool).astype(float)
    row_degree, degree = pattern.sum(axis=1) + 1e-9, pattern.sum(axis=0) + 1e-9
    mass, pull = np.zeros(problem.num_columns), np.ones(problem.num_rows)
    mass[search.random.choice(len(mass), p=shares(change))] = 1.0
    pull[search.coupling_rows] += parameters.COUPLING_PULL
    for _ in range(parameters.WALK_STEPS):
        flow = pull / row_degree * (pattern @ (mass / degree))
        mass = 0.3 * mass + (flow @ pattern) / max(flow @ row_degree, 1e-300)
    nearness = mass / degree * (1 + search.random.random(len(mass))) * (1 + 3 * (change > 0.01))
    return columns[np.argsort(-nearness[columns])[: int(count)]]
