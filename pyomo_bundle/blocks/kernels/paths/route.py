"""One block as a path with resources, for each setting of its switch."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.kernels.paths.completion import MISSED, Completion
from pyomo_bundle.blocks.kernels.paths.graph import SINK, Graph, without_sums
from pyomo_bundle.blocks.kernels.paths.resources import Resources
from pyomo_bundle.blocks.kernels.paths.search import PathSearch
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.certificates import EPSILON
from pyomo_bundle.structure.problem import Bounds, Problem


class _Setting(NamedTuple):
    switch: float
    search: PathSearch
    completion: Completion
    may_stay: bool  # at the depot


class Route:
    def __init__(self, graph: Graph, expansion: sparse.csr_array, settings: list[_Setting]) -> None:
        self._graph, self._expansion, self._settings = graph, expansion, settings
        self._on_arcs = sparse.csr_array(expansion[:, graph.columns].T)
        is_own = np.diff(expansion.indptr) == 1
        self._own = np.flatnonzero(is_own)  # the columns that are no sums
        self._is_decided = ~is_own
        self._is_decided[self._own[np.append(graph.columns, graph.switches)]] = True

    @classmethod
    def of(cls, block: Problem) -> "Route | None":
        every = sparse.eye_array(block.num_columns, format="csr")
        return cls._of(block, every) or cls._of(*without_sums(block))

    @classmethod
    def _of(cls, block: Problem, expansion: sparse.csr_array) -> "Route | None":
        if (graph := Graph.of(block)) is None or len(graph.switches) > 1:
            return None
        settings = []
        for switch in (0.0, 1.0)[: 1 + len(graph.switches)]:
            lower = block.lower.copy()
            lower[graph.switches] = switch
            resources = Resources(replace(block, lower=lower), graph)
            if (windows := resources.windows()) is None:
                return None
            completion = Completion(block, graph.columns, resources.direction)
            search = PathSearch(graph, windows)
            settings.append(_Setting(switch, search, completion, resources.may_stay))
        return cls(graph, expansion, settings)

    def solve(
        self, cost: Floats, bounds: Bounds, gap: float | None, budget: Budget
    ) -> tuple[float, Floats]:
        """A bound, and solutions with the best first. With no gap, they are only good ones.

        The bound is NaN where there is none.
        """
        graph, (lower, upper) = self._graph, bounds
        # A column that must be on earns more than any path can cost.
        dearest = (graph.num_nodes + 1) * np.max(abs(self._on_arcs) @ np.abs(cost)) + 1
        forced = self._is_decided & (lower == 1) & (upper == 1)
        prices = self._on_arcs @ (cost - 3 * dearest * forced)
        prices[self._on_arcs @ (upper <= 0) > 0] = np.inf
        least, found, switch = np.inf, [np.zeros((0, len(cost)))], self._own[graph.switches]
        forced[switch] = False
        for each in self._settings:
            if np.any((each.switch < lower[switch]) | (each.switch > upper[switch])):
                continue
            if gap is None:
                bound, paths = np.nan, each.search.good_paths(prices, budget)
            elif (best := each.search.best_paths(prices, gap / 2, budget)) is None:
                return np.nan, found[0]
            else:
                bound, paths = best
            if each.may_stay:
                bound, paths = np.minimum(bound, 0.0), np.vstack((paths, [-1] * paths.shape[1]))
            bound += 3 * dearest * forced.sum()
            bound = np.inf if bound > dearest else bound + each.switch * cost[switch].sum()
            least = np.minimum(least, bound)
            limits = lower[self._own], upper[self._own]
            limits[0][graph.switches] = each.switch
            points, fits = each.completion.points(paths, limits)
            found.append(points[fits] if self._is_plain else points[fits] @ self._expansion.T)
        points = np.vstack(found)
        points = points[np.all((lower - MISSED <= points) & (points <= upper + MISSED), axis=1)]
        rounding = EPSILON * dearest * (1 + 3 * forced.sum()) * 4
        is_priced = np.any(cost[~self._is_decided] != 0)  # a time or load, which labels ignore
        return np.nan if is_priced else least - rounding, points[np.argsort(points @ cost)]

    def cuts(self, flow: Floats) -> sparse.csr_array:
        """The arcs into each set of nodes that arises as the largest flows merge them."""
        graph, flow = self._graph, flow[self._own[self._graph.columns]]
        inner = np.flatnonzero((flow > 0) & (graph.tail > SINK) & (graph.head > SINK))
        group, sets = np.arange(graph.num_nodes), [np.zeros(graph.num_nodes, bool)]
        for arc in inner[np.argsort(-flow[inner], kind="stable")]:
            if (one := group[graph.tail[arc]]) != (other := group[graph.head[arc]]):
                group[group == other] = one
                sets.append(group == one)
        inside = np.array(sets)
        entering = np.zeros((len(sets), len(self._is_decided)))
        entering[:, self._own[graph.columns]] = inside[:, graph.head] & ~inside[:, graph.tail]
        return sparse.csr_array(entering)

    @property
    def _is_plain(self) -> bool:
        return len(self._own) == len(self._is_decided)
