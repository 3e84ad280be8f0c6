"""The shortest elementary paths: label, forbid the best walks' cycles, and label again."""

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.blocks.kernels.paths import labelling
from pyomo_bundle.blocks.kernels.paths.graph import SINK, SOURCE, Graph
from pyomo_bundle.blocks.kernels.paths.labelling import Labels, Memory, Walks, Way
from pyomo_bundle.blocks.kernels.paths.resources import Windows, on_cycles
from pyomo_bundle.control.budget import Budget

PATHS = 30  # from one call
MAX_LABELS = 2**18  # a pass with so many takes about a second
MEAN_MEMORY = 8  # nodes that each keeps; beyond this, most of them serve prices long gone
COMPARISON_WORK = 2e-9  # seconds


class PathSearch:
    def __init__(self, graph: Graph, windows: Windows) -> None:
        self._nodes = nodes = graph.num_nodes
        usable = np.flatnonzero(np.all(windows.first < np.inf, axis=1))

        def way(origin: int, tail: Ints, head: Ints, windows: Windows) -> Way:
            arcs = usable[np.argsort(tail[usable], kind="stable")]
            return Way(
                origin, np.searchsorted(tail[arcs], np.arange(nodes + 1)), arcs, head, windows
            )

        self._out = way(SOURCE, graph.tail, graph.head, windows)
        self._back = way(SINK, graph.head, graph.tail, windows.reversed())
        repeatable = np.unique(graph.tail[on_cycles(graph)])
        word, bit = np.divmod(np.arange(len(repeatable)), 63)
        own = np.zeros((nodes, word.max(initial=-1) + 1), np.int64)
        own[repeatable, word] = 1 << bit
        self._memory, self._whole_memory = Memory(own, own.copy()), Memory(own, own | -1)
        self._walks = Walks(np.empty(PATHS), np.empty((PATHS, 3), np.int64))
        self._make_room(32 * nodes)
        inner = usable[(graph.tail[usable] != SOURCE) & (graph.head[usable] != SINK)]
        least, most = (
            windows.first[inner, 0].min(initial=0.0),
            windows.last[inner, 0].max(initial=0),
        )
        is_monotone = np.all(windows.delay[inner, 0] >= 0) and np.isfinite(least)
        self._middle = float(least + most) / 2 if is_monotone else np.inf
        self._span = float(most - least) if is_monotone else 0.0

    def good_paths(self, cost: Floats, budget: Budget) -> Ints:
        """A row of arcs for each, ended by -1."""
        found = self._pass(cost, self._whole_memory, budget)
        return np.zeros((0, 1), np.int64) if found is None else found[1]

    def best_paths(self, cost: Floats, gap: float, budget: Budget) -> tuple[float, Ints] | None:
        """A bound, and paths of which the first is within the gap. None if that takes too much."""
        own, keeps = self._memory
        if np.unpackbits(keeps.view(np.uint8)).sum() > (1 + MEAN_MEMORY) * self._nodes:
            keeps[:] = own
        while (found := self._pass(cost, self._memory, budget)) is not None:
            (length, paths), bound = found, float(self._walks.cost[0])
            if length <= bound + gap:
                return bound, paths
        return None

    def _pass(self, cost: Floats, memory: Memory, budget: Budget) -> tuple[float, Ints] | None:
        """The length of the first path, and all of them."""
        exact, middle = memory is self._memory, self._middle
        while True:
            budget.check()
            out, back = self._labels
            work = [
                labelling.spread(self._out, cost, memory, middle, exact, out),
                labelling.spread(self._back, cost, memory, -middle, exact, back),
            ]
            if labelling.FULL not in work:
                break
            if len(out.cost) >= MAX_LABELS:
                return None
            self._make_room(4 * len(out.cost))
        budget.charge(COMPARISON_WORK * sum(work))
        if exact:  # towards equal work at both ends
            self._middle += 0.05 * self._span * (work[1] - work[0]) / (sum(work) + 1)
        walks, paths = self._walks, np.empty((PATHS, self._nodes + 1), np.int64)
        labelling.join(self._out, cost, memory, middle, out, back, walks)
        first = labelling.trace(self._out.head, out, back, walks, memory, paths)
        return walks.cost[first] if first < PATHS else np.inf, paths[paths[:, 0] >= 0]

    def _make_room(self, size: int) -> None:
        shape = self._nodes, self._out.windows.delay.shape[1], self._memory.own.shape[1]
        self._labels = Labels.with_room(size, *shape), Labels.with_room(size, *shape)
