"""What the heuristics and the proofs share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.control.budget import Limits
from pyomo_bundle.control.ledger import Progress
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.search.sub_mip import complete
from pyomo_bundle.structure.consensus import first_stage
from pyomo_bundle.structure.propagation import implied_fixings

Bounds = tuple[Floats, Floats]
INTEGRALITY = 1e-4  # of an aggregate, which is only approximate
ROUGH = 1e-6  # for this tolerance or more, a node's rows need hold only roughly
MIN_CALLS = 4


@dataclass(frozen=True)
class Effort:
    """What to spend on one node."""

    tolerance: float
    calls: int
    limits: Limits
    seconds: float = np.inf  # after which it makes do with the aggregate that it has


@dataclass(eq=False)
class Node:
    """The dual, solved under some bounds."""

    bounds: Bounds
    bound: float
    multipliers: Floats
    aggregate: Floats | None = None  # None if no better solution lies here


class Search:
    def __init__(
        self, progress: Progress, dual: Dual, root: Snapshot, tick: Callable[[], None]
    ) -> None:
        self.progress, self.dual, self.root, self.tick = progress, dual, root, tick
        self.problem, self.blocks = progress.problem, dual.problem
        self.random = np.random.default_rng(0)
        # Every solution outside these bounds is at least as dear as `excluded_bound`.
        self.bounds: Bounds = self.problem.lower, self.problem.upper
        self.excluded_bound = np.inf

    @cached_property
    def first_stage(self) -> Flags:
        return first_stage(self.blocks)

    @cached_property
    def column_block(self) -> Ints:
        """Of each original column; -1 for master-only and linking ones."""
        master_only = np.full(len(self.blocks.origin) - self.blocks.num_in_blocks, -1)
        return np.concatenate((self.blocks.column_block, master_only))[self.blocks.representative]

    def fractional(self, x: Floats, tolerance: float = INTEGRALITY) -> Ints:
        return np.flatnonzero(self.problem.integer & (np.abs(x - np.round(x)) > tolerance))

    def num_free_integers(self, bounds: Bounds) -> int:
        return int(np.count_nonzero(self.problem.integer & (bounds[0] < bounds[1])))

    def root_node(self) -> Node:
        return Node(self.bounds, self.root.bound, self.root.multipliers, self.root.aggregate)

    def solve_node(self, bounds: Bounds, parent: Node, effort: Effort, source: str) -> Node:
        dual, progress, limits = self.dual, self.progress, effort.limits
        tight = None if np.any(bounds[0] > bounds[1]) else implied_fixings(self.problem, *bounds)
        if tight is None:
            return Node(bounds, np.inf, parent.multipliers)
        dual.restrict(*tight, parent.multipliers)
        dual.function.limits, first_call = limits, dual.function.calls
        dual.method.metric.weight.change(self._weight_for(effort.tolerance))
        aim = limits.at_most(effort.seconds)

        def enough() -> bool:
            self.tick()
            calls = dual.function.calls - first_call
            spent = calls >= (effort.calls if aim.remaining else MIN_CALLS)
            spent &= dual.bound > -np.inf or calls >= 10 * effort.calls
            return spent or (progress.solution is not None and progress.prunes(dual.bound))

        tolerance = effort.tolerance
        ending = dual.run(
            dual.rough(tolerance) if tolerance >= ROUGH else dual.precise(tolerance), enough
        )
        if ending is Ending.CONVERGED and not len(self.fractional(dual.aggregate())):
            ending = dual.run(dual.precise(min(tolerance, 10 * ROUGH)), enough)
        if ending is Ending.INFEASIBLE:
            return Node(tight, np.inf, parent.multipliers)
        if dual.bound == -np.inf:
            return Node(tight, parent.bound, parent.multipliers, np.clip(dual.aggregate(), *tight))
        node = Node(tight, max(dual.bound, parent.bound), dual.multipliers)
        if not progress.prunes(node.bound):
            node.aggregate = dual.aggregate()
            if not len(self.fractional(node.aggregate)):
                self.try_integral(node.aggregate, limits, source)
        if progress.prunes(node.bound):
            node.aggregate = None
        return node

    def try_integral(self, x: Floats, limits: Limits, source: str) -> None:
        self.progress.offer(x, source)
        if not self.problem.integer.all():
            complete(self.progress, x, source, limits)

    def node_tolerance(self) -> float:
        """Precision is wasted where it is far below the gap."""
        return float(np.clip(0.03 * self.progress.relative_gap, ROUGH, 1e-3))

    def _weight_for(self, tolerance: float) -> float:
        """The weight that the root had on its way to this precision."""
        suitable = (weight for precision, weight in self.root.weights if precision <= 3 * tolerance)
        return next(suitable, self.root.weights[-1][1])
