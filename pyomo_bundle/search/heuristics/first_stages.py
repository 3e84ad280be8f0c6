"""Two-stage and multistage models: fix a first stage, and the scenarios come apart."""

import contextlib
import itertools

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.scenarios import joined, solve_scenarios
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.scheduler import Effort
from pyomo_bundle.search.heuristics.diving import fixed_at, patterns
from pyomo_bundle.search.local_search import SearchWorker
from pyomo_bundle.search.search import NodeEffort, Search
from pyomo_bundle.structure.problem import Bounds
from pyomo_bundle.structure.propagation import implied_bounds

SOURCE = "first_stage"


class FirstStages(SearchWorker[Search]):
    """Try the first stages that the scenarios' solutions propose, the most promising first.

    The scenarios get block solvers of their own, so this can run while the root dual is at work.
    Once that has settled, it also solves the dual for coupling that the first stage leaves.
    """

    phase = "rounding"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._tried: set[bytes] = set()
        self._queue: list[tuple[float, Bounds]] = []
        self._calls_seen = -1

    def effort(self) -> Effort:
        """Screening the proposals takes about as long as a call for each."""
        effort, call = (
            self.search.rounding_effort(2),
            self.search.node_seconds / parameters.NODE_CALLS,
        )
        return effort._replace(expected=max(effort.expected, parameters.PROPOSALS * call))

    def promise(self) -> float:
        """Where nothing else ties the scenarios, twice the points likely hold a better one."""
        is_new = self.search.dual.calls >= 2 * self._calls_seen
        suffices = not len(self.search.coupling_rows)
        return min(self.ledger.relative_gap, 1.0) ** 0.5 * (is_new and suffices)

    def applies(self) -> bool:
        news = self._queue or self.search.dual.calls != self._calls_seen
        return bool(news and self.search.first_stage.any())

    def step(self, budget: Budget) -> None:
        """One first stage."""
        search, ledger, patience = self.search, self.ledger, self.search.patience(budget)
        with contextlib.closing(search.solvers.for_problem(search.blocks)) as apart:
            if not self._queue:
                self._calls_seen = search.dual.calls
                apart.relax(True)
                screened = [
                    (self._solve(apart, bounds, 0.0, patience), bounds)
                    for place, bounds in enumerate(self._proposals())
                    if budget.remaining or not place
                ]
                self._queue = sorted(screened, key=lambda entry: entry[0])
                apart.relax(False)
            self._queue = [entry for entry in self._queue if entry[0] < ledger.cutoff]
            if not self._queue:
                return
            estimate, bounds = self._queue.pop(0)
            gap = search.node_tolerance() * abs(estimate) if estimate > -np.inf else 0.0
            if self._solve(apart, bounds, gap, patience) == np.inf:
                return
        x = joined(apart, np.clip(search.root.aggregate, *bounds))
        if ledger.offer(x, SOURCE):
            search.try_integral(x, budget, SOURCE)
        elif search.ascent.is_settled:
            effort = NodeEffort(search.node_tolerance(), parameters.NODE_CALLS, budget)
            search.solve_node(bounds, search.root_node(), effort, SOURCE)

    def _solve(self, apart: BlockSolvers, bounds: Bounds, gap: float, budget: Budget) -> float:
        """A bound for this first stage, from the root's multipliers."""
        root = self.search.root
        rest = root.bound - float(root.block_bounds.sum())
        return rest + solve_scenarios(apart, bounds, root.block_costs, gap, budget)

    def _proposals(self) -> list[Bounds]:
        """The rounded aggregate and LP optimum, and the most popular of the weighted points."""
        search, stage = self.search, self.search.first_stage
        x = self._rounded(search.root.aggregate)
        entries, weight, _ = patterns(search, stage)
        order = np.argsort(-weight * (1 + search.random.random(len(weight))))[
            : parameters.POINTS_READ
        ]
        of_points = (fixed_at(search, entries[[k]], stage, search.bounds) for k in order)
        proposed = itertools.chain([search.bounds], of_points)
        popularity: dict[bytes, float] = {}
        values: dict[bytes, np.ndarray] = {}
        for bounds, share in zip(proposed, [np.inf, *weight[order]], strict=True):
            search.budget.check()
            # One scenario's first stage carries over to the columns that must equal it.
            complete = bounds is search.bounds or np.all(bounds[0][stage] == bounds[1][stage])
            implied = bounds if complete else implied_bounds(search.problem, *bounds)
            if implied is not None:
                value = np.clip(x[stage], implied[0][stage], implied[1][stage])
                name = (np.round(value, 6) + 0.0).tobytes()
                values[name], popularity[name] = value, popularity.get(name, 0.0) + share
        if self.ledger.relaxed is not None:
            value = self._rounded(self.ledger.relaxed.x)[stage]
            name = (np.round(value, 6) + 0.0).tobytes()
            values[name], popularity[name] = value, np.inf
        fresh = sorted(values.keys() - self._tried, key=lambda name: (-popularity[name], name))
        self._tried.update(fresh[: parameters.PROPOSALS])
        # Where the rows alone refute one, HiGHS would otherwise confirm that for each scenario.
        chosen = (self._fixed(values[name]) for name in fresh[: parameters.PROPOSALS])
        return [bounds for bounds in chosen if implied_bounds(search.problem, *bounds, rounds=1)]

    def _rounded(self, x: Floats) -> Floats:
        """With the other columns moved to where the first stage's integers allow them."""
        problem, bounds = self.search.problem, self.search.bounds
        x, fixed = np.clip(problem.rounded(x), *bounds), self.search.first_stage & problem.integer
        lower, upper = (np.where(fixed, x, side) for side in bounds)
        implied = implied_bounds(problem, lower, upper, rounds=1)
        return x if implied is None else np.clip(x, *implied)

    def _fixed(self, value: np.ndarray) -> Bounds:
        lower, upper = map(np.copy, self.search.bounds)
        lower[self.search.first_stage] = upper[self.search.first_stage] = value
        return lower, upper
