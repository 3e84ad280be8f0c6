"""Two-stage and multistage models: fix a first stage, and the scenarios come apart."""

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.limits import Limits
from pyomo_bundle.primal.diving import fixed_at, patterns
from pyomo_bundle.primal.search import Bounds, Effort, Node, Search
from pyomo_bundle.structure.propagation import implied_bounds

SOURCE = "first_stage"
CALLS = 20  # of the dual, for any coupling that remains


class FirstStages:
    """Try the first stages that the scenarios' solutions propose, the most popular first."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self._tried: set[bytes] = set()
        self._queue: list[Bounds] = []
        self._calls_seen = -1

    def applies(self) -> bool:
        news = self._queue or self.search.dual.function.calls != self._calls_seen
        return bool(news and self.search.first_stage.any())

    def run(self, limits: Limits) -> None:
        search = self.search
        if not self._queue:
            self._queue, self._calls_seen = self._proposals(), search.dual.function.calls
        while self._queue and not search.progress.closed:
            before = search.progress.objective
            self.evaluate(self._queue.pop(0), limits)
            if search.progress.objective == before < np.inf:
                break

    def evaluate(self, bounds: Bounds, limits: Limits) -> Node:
        search = self.search
        self._tried.add(self._name(bounds))
        effort = Effort(search.node_tolerance(), CALLS, limits)
        return search.solve_node(bounds, search.root_node(), effort, SOURCE)

    def _proposals(self) -> list[Bounds]:
        """The rounded aggregate, and those of the latest weighted points."""
        search, stage = self.search, self.search.first_stage
        x = search.root.aggregate
        x = np.clip(np.where(search.problem.integer, np.round(x), x), *search.bounds)
        proposals = [(np.where(stage, x, search.bounds[0]), np.where(stage, x, search.bounds[1]))]
        entries, weight, _ = patterns(search, stage)
        order = np.argsort(-weight * (1 + search.random.random(len(weight))))
        popularity: dict[bytes, float] = {}
        named: dict[bytes, Bounds] = {}
        for entry, share in zip(entries[order[:200]], weight[order], strict=False):
            bounds = self._spread(fixed_at(search, np.array([entry]), stage, search.bounds), x)
            if bounds is not None:
                named.setdefault(name := self._name(bounds), bounds)
                popularity[name] = popularity.get(name, 0.0) + share
        proposals += [named[name] for name in sorted(named, key=lambda n: -popularity[n])[:10]]
        fresh = {self._name(bounds): bounds for bounds in proposals}
        return [bounds for name, bounds in fresh.items() if name not in self._tried]

    def _spread(self, bounds: Bounds, fallback: Floats) -> Bounds | None:
        """Carry one scenario's first stage over to the columns that must equal it."""
        stage = self.search.first_stage
        if np.any(bounds[0][stage] != bounds[1][stage]):
            if (implied := implied_bounds(self.search.problem, *bounds)) is None:
                return None
            value = np.clip(fallback, implied[0], np.maximum(*implied))
            return np.where(stage, value, bounds[0]), np.where(stage, value, bounds[1])
        return bounds

    def _name(self, bounds: Bounds) -> bytes:
        return (np.round(bounds[0][self.search.first_stage], 6) + 0.0).tobytes()
