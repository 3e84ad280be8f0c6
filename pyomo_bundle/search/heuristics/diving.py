"""Dives: fix a little, solve the warm dual again, repeat; a sub-MIP finishes or repairs."""

from collections.abc import Iterator

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.scheduler import Effort, urgency
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.search.heuristics.agreement import agreed
from pyomo_bundle.search.local_search import SearchWorker
from pyomo_bundle.search.search import Node, NodeEffort, Search
from pyomo_bundle.structure.problem import Bounds

SOURCE = "diving"


class Dive(SearchWorker[Search]):
    phase, _is_first, _futile = "diving", True, 0

    def __init__(self, search: Search, leads: bool = True) -> None:
        """It `leads` unless another dive suits the blocks better."""
        super().__init__(search)
        self._leads = leads
        self._few_continuous = (
            np.count_nonzero(~search.problem.integer) <= parameters.MANY_CONTINUOUS
        )
        self._last: Snapshot | None = None
        # A block with one integer has no solution to speak of, only a switch.
        by_points = search.problem.integer.sum() >= 2 * search.blocks.num_blocks
        self._moves = point_moves if by_points else variable_moves

    def effort(self) -> Effort:
        share = max(self._leads * urgency(self.ledger) / (1 + self._futile), 1.0)
        return Effort(self.search.dive_seconds, self.search.node_seconds, share)

    def promise(self) -> float:
        """The first dive, unless the gap is so small that sub-MIPs close it sooner."""
        return min(self.ledger.relative_gap, 1.0) ** 0.5 * (self._is_first and self._leads)

    def applies(self) -> bool:
        return True

    def step(self, budget: Budget) -> None:
        self._is_first, self._futile, before = False, self._futile + 1, self.ledger.objective
        search, steps = self.search, budget.part(parameters.DIVING_SHARE * budget.remaining)
        effort = NodeEffort(
            search.node_tolerance(),
            parameters.NODE_CALLS,
            budget,
            steps.remaining / parameters.DIVING_STEPS,
        )
        node = search.solve_node(search.bounds, search.root_node(), effort, SOURCE)
        path, began = [node], steps.remaining
        while node.aggregate is not None and len(search.fractional(node.aggregate)):
            small = (
                len(path) > 1 and search.num_free_integers(node.bounds) <= parameters.FEW_INTEGERS
            )
            if not steps.remaining or (small and self._few_continuous):
                break
            # Hurry, as far as it takes to arrive in time.
            pace = (began - steps.remaining) / max(len(path) - 1, 1)
            share = min(2 * pace / max(steps.remaining, 1e-9), 0.5)
            child = node
            for bounds in self._moves(search, node, share):
                child = search.solve_node(bounds, node, effort, SOURCE)
                if child.aggregate is not None:
                    break
            if child is node or child.aggregate is None:
                break
            path.append(node := child)
            self._last = None if self._few_continuous else Snapshot.of(search.dual)
        self._finish(path, budget)
        self._futile *= self.ledger.objective == before

    def _finish(self, path: list[Node], budget: Budget) -> None:
        """Solve what is left at the end of the path, and further back while that is quick."""
        search, back = self.search, 1
        while back < len(path) and budget.remaining and not self.ledger.closed:
            node = path[-back]
            small = search.num_free_integers(node.bounds) <= 10 * parameters.FEW_INTEGERS
            if self._last is not None:
                search.solve_within(agreed(search, self._last, 1.0, None), budget, SOURCE)
                return
            if not self.ledger.prunes(node.bound):
                bounds = node.bounds if small else _around(search, node)
                search.solve_within(bounds, budget.part(1.0), SOURCE)
            back += back // 2 + 1 if small else len(path)


def _around(search: Search, node: Node) -> Bounds:
    """The integers between the roundings of the node's aggregate."""
    integer, x = search.problem.integer, node.aggregate
    assert x is not None
    lower, upper = np.floor(x + parameters.DECIDED), np.ceil(x - parameters.DECIDED)
    lower, upper = np.clip(lower, *node.bounds), np.clip(upper, *node.bounds)
    return np.where(integer, lower, node.bounds[0]), np.where(integer, upper, node.bounds[1])


def variable_moves(search: Search, node: Node, share: float) -> Iterator[Bounds]:
    """Round up the integers that are nearest to it; failing that the first, up and then down."""
    x = node.aggregate
    assert x is not None
    columns = search.fractional(x)
    nearness = x[columns] % 1 + 0.1 * search.random.random(len(columns))
    columns = columns[np.argsort(-nearness - search.first_stage[columns])]
    for count in sorted({1 + int(share * len(columns)), 1}, reverse=True):
        lower = node.bounds[0].copy()
        chosen = columns[:count]
        chosen = chosen[(x[chosen] % 1 > 0.5) | (chosen == chosen[0])]
        lower[chosen] = np.ceil(x[chosen])
        yield lower, node.bounds[1]
    upper = node.bounds[1].copy()
    upper[columns[0]] = np.floor(x[columns[0]])
    yield node.bounds[0], upper


def point_moves(search: Search, node: Node, share: float) -> Iterator[Bounds]:
    """Give some blocks the integers of their heaviest solutions."""
    integer = search.problem.integer & (node.bounds[0] < node.bounds[1])
    entries, weight, owner = patterns(search, integer)
    undecided = weight < 1 - parameters.DECIDED
    order = np.argsort(-weight * (1 + 0.3 * search.random.random(len(weight))))
    entries, owner = entries[order[undecided[order]]], owner[order[undecided[order]]]
    heaviest = entries[np.sort(np.unique(owner, return_index=True)[1])]
    count = 1 + int(share * len(heaviest))
    choices = [heaviest[:count]] * (count > 1) + [
        entries[[rank]] for rank in range(len(entries[:3]))
    ]
    # All are made now, since solving a node renumbers the points.
    return iter([fixed_at(search, chosen, integer, node.bounds) for chosen in choices])


def patterns(search: Search, columns: Flags) -> tuple[Ints, np.ndarray, Ints]:
    """The weighted points that differ on these columns: an entry, weight and block for each."""
    pool, origin = search.pool, search.blocks.origin
    entries = np.flatnonzero((pool.weight > 0) & pool.is_cut)
    key = pool.primal.dot(
        entries, (1 + search.random.random(len(columns)))[origin] * columns[origin]
    )
    _, first, kind = np.unique(
        pool.owner[entries] + 1j * key, return_index=True, return_inverse=True
    )
    return entries[first], np.bincount(kind, pool.weight[entries]), pool.owner[entries[first]]


def fixed_at(search: Search, entries: Ints, columns: Flags, bounds: Bounds) -> Bounds:
    """The bounds with these columns of the points' blocks at the points' values."""
    pool, blocks = search.pool, search.blocks
    values = pool.primal.weighted_sum(entries, np.ones(len(entries)))
    inside = np.isin(blocks.column_block, pool.owner[entries])
    fixed = np.flatnonzero(inside & columns[blocks.origin[: blocks.num_in_blocks]])
    lower, upper, original = bounds[0].copy(), bounds[1].copy(), blocks.origin[fixed]
    values = np.where(search.problem.integer[original], np.round(values[fixed]), values[fixed])
    lower[original] = upper[original] = np.clip(values, lower[original], upper[original])
    return lower, upper
