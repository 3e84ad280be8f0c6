"""Branch-and-bound on the Lagrangian bound.

A node starts from its parent's multipliers and from all stored points that respect its bounds.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.frontier import Frontier
from pyomo_bundle.control.ledger import HIGHS
from pyomo_bundle.control.scheduler import Effort, Worker
from pyomo_bundle.search.local_search import SearchWorker
from pyomo_bundle.search.search import Node, NodeEffort, Search
from pyomo_bundle.structure.problem import Bounds

SOURCE = "branching"
CALLS_PER_NODE = 40  # branching gains more than the calls beyond these
PRECISE = 1e-9, 400  # the effort for a node that has nothing to branch on
MAX_STORED = 50_000_000  # multipliers in all open nodes; further ones start from the root's


class _Open(NamedTuple):
    branchings: tuple[tuple[int, float, float], ...]
    multipliers: Floats
    distance: float = 0.0  # of the last branching; negative if down


class Tree(SearchWorker[Search]):
    phase, raises_bound, is_exhaustive = "branching", True, True

    def __init__(self, search: Search, better: Worker | None = None) -> None:
        """It gets little time for as long as the better one goes on."""
        super().__init__(search)
        self._better = better
        self._open = Frontier(_Open((), search.root.multipliers), search.root.bound)
        problem = search.problem
        self._is_endless = np.isinf(problem.upper - problem.lower)[problem.integer].any()
        self._gain = np.zeros((2, search.problem.num_columns))  # pseudocosts, down and up
        self._count = np.zeros((2, search.problem.num_columns))

    def effort(self) -> Effort:
        expected = (1.0 if self.search.solvers.are_cheap else 2.5) * self.search.node_seconds
        waits = self._better is not None and self._better.applies()
        return Effort(self.search.time_slice, expected, parameters.NEGLIGIBLE if waits else 2.0)

    def applies(self) -> bool:
        return bool(self._open)

    def step(self, budget: Budget) -> None:
        """A node that has been begun may go on after `budget`."""
        seconds = budget.remaining
        while self._open:
            self._open.expand(partial(self._expand, seconds))
            self.ledger.prove(self._open.bound, SOURCE)
            self.ledger.count("mip_max_nodes")
            if not budget.remaining or self.ledger.closed:
                return

    def _expand(self, seconds: float, entry: _Open, known: float) -> tuple[float, list[_Open]]:
        search, ledger = self.search, self.ledger
        node = Node(self._bounds(entry), known, entry.multipliers)
        if not entry.branchings and ledger.solution is None and self._is_endless:
            # Branching never exhausts such integers, but HiGHS's presolve may refute them.
            answer = search.solve_within(node.bounds, search.budget.part(seconds), HIGHS)
            if answer.verdict is Verdict.INFEASIBLE:
                return np.inf, []
        if not ledger.prunes(known) and not entry.branchings:
            node.aggregate = search.root.aggregate
        elif not ledger.prunes(known):
            at_most = search.budget.part(parameters.OVERRUN * seconds)
            effort = NodeEffort(search.node_tolerance(), CALLS_PER_NODE, at_most, seconds)
            node = search.solve_node(node.bounds, node, effort, SOURCE)
            self._learn(entry, min(node.bound, ledger.objective) - known)
        if node.aggregate is not None and self._branching_column(node) is None:
            node = search.solve_node(node.bounds, node, NodeEffort(*PRECISE, search.budget), SOURCE)
        if node.aggregate is not None and (column := self._branching_column(node)) is not None:
            return node.bound, self._children(entry, node, column)
        if node.aggregate is not None:  # integral but unproven: rounding errors, so ask HiGHS
            answer = search.solve_within(node.bounds, search.budget, HIGHS)
            if answer.verdict is Verdict.STOPPED:
                search.budget.check()
            node.bound = max(node.bound, answer.bound)
        return node.bound, []

    def _bounds(self, entry: _Open) -> Bounds:
        lower, upper = map(np.copy, self.search.bounds)
        for column, least, most in entry.branchings:
            lower[column], upper[column] = max(lower[column], least), min(upper[column], most)
        return lower, upper

    def _branching_column(self, node: Node) -> int | None:
        search, x = self.search, node.aggregate
        assert x is not None
        columns = search.fractional(x)
        if not len(columns):
            columns = search.fractional(x, 1e-9)
        columns = columns[
            (x[columns] > node.bounds[0][columns]) & (x[columns] < node.bounds[1][columns])
        ]
        if not len(columns):
            return None
        if search.first_stage[columns].any():
            columns = columns[search.first_stage[columns]]
        mean = (self._gain.sum(axis=1) + 1e-9) / (self._count.sum(axis=1) + 1)
        rate = (self._gain[:, columns] + 0.3 * mean[:, None]) / (self._count[:, columns] + 0.3)
        fraction = x[columns] % 1
        return int(columns[np.argmax(rate[0] * fraction * rate[1] * (1 - fraction))])

    def _children(self, entry: _Open, node: Node, column: int) -> list[_Open]:
        assert node.aggregate is not None
        value, multipliers = float(node.aggregate[column]), node.multipliers
        if len(self._open) * len(multipliers) > MAX_STORED:
            multipliers = self.search.root.multipliers
        down, up = (column, -np.inf, np.floor(value)), (column, np.ceil(value), np.inf)
        return [
            _Open((*entry.branchings, side), multipliers, end - value)
            for side, end in ((down, down[2]), (up, up[1]))
        ]

    def _learn(self, entry: _Open, gain: float) -> None:
        if abs(entry.distance) > 0.01 and np.isfinite(gain):
            place = int(entry.distance > 0), entry.branchings[-1][0]
            self._gain[place] += max(gain, 0.0) / abs(entry.distance)
            self._count[place] += 1
