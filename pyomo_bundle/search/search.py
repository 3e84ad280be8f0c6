"""What the heuristics and the proofs share: the root and the warm dual."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.scheduler import Effort
from pyomo_bundle.lagrangian.dual import Ending
from pyomo_bundle.lagrangian.root import Root
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.search import sub_mip
from pyomo_bundle.search.local_search import LocalSearch
from pyomo_bundle.structure.consensus import first_stage
from pyomo_bundle.structure.problem import Bounds
from pyomo_bundle.structure.propagation import implied_fixings

ROUGH = 1e-6  # for this tolerance or more, a node's rows need hold only roughly


@dataclass(frozen=True)
class NodeEffort:
    tolerance: float
    calls: int
    budget: Budget
    seconds: float = np.inf  # stop after this many, once there is an aggregate


@dataclass(eq=False)
class Node:
    """The dual, solved under some bounds."""

    bounds: Bounds
    bound: float
    multipliers: Floats
    aggregate: Floats | None = None  # None if no better solution lies here


class Search(LocalSearch):
    def __init__(self, context: Context, ascent: Root, tick: Callable[[], None]) -> None:
        super().__init__(context, tick)
        self.ascent, self.dual, self.blocks = ascent, ascent.dual, ascent.dual.problem
        self.pool, self.solvers = self.dual.pool, self.dual.solvers

    @property
    def root(self) -> Snapshot:
        assert self.ascent.snapshot is not None
        return self.ascent.snapshot

    @property
    def is_lp_promising(self) -> bool:
        relaxed, bound = self.ledger.relaxed, self.root.bound
        return relaxed is None or bound - relaxed.value <= self.ledger.at_stake(bound) / 2

    @property
    def guide_quality(self) -> float:
        return max(
            super().guide_quality, np.inf if self.ascent.has_converged else self.ascent.calls
        )

    @property
    def guide(self) -> Floats:
        """The LP's solution, as long as the dual has nothing better to round."""
        relaxed, bound = self.ledger.relaxed, self.root.bound
        # From the LP's duals the bound is the LP's but for noise, and the aggregate still rough.
        is_ahead = (
            relaxed is None
            or bound - relaxed.value > self.ledger.allowed_gap + parameters.GUIDE_GAP * abs(bound)
        )
        return self.root.aggregate if is_ahead or self.ascent.has_converged else super().guide

    @property
    def node_seconds(self) -> float:
        """The root's set-up counts too, since a dive's last sub-MIP also grows with the model."""
        return parameters.NODE_CALLS * self.ascent.seconds / max(self.ascent.calls, 1)

    @property
    def dive_seconds(self) -> float:
        return max(4 * self.time_slice, 2 * self.node_seconds)

    @property
    def coupling_rows(self) -> Ints:
        return self.blocks.coupling_origin

    @cached_property
    def first_stage(self) -> Flags:
        return first_stage(self.blocks)

    @cached_property
    def column_block(self) -> Ints:
        """Of each original column; -1 for master-only and linking ones."""
        others = np.full(len(self.blocks.origin) - self.blocks.num_in_blocks, -1)
        return np.concatenate((self.blocks.column_block, others))[self.blocks.representative]

    def rounding_effort(self, slices: float = 1.0) -> Effort:
        """Any limit should leave a solution, so until there is one, rounding is urgent."""
        share = 1.0 if self.ledger.solution is not None else 4.0
        return Effort(
            slices * self.time_slice, 0.0 if self.ascent.is_settled else self.time_slice, share
        )

    def fractional(self, x: Floats, tolerance: float = parameters.DECIDED) -> Ints:
        return np.flatnonzero(self.problem.integer & (np.abs(x - np.round(x)) > tolerance))

    def num_free_integers(self, bounds: Bounds) -> int:
        return int(np.count_nonzero(self.problem.integer & (bounds[0] < bounds[1])))

    def root_node(self) -> Node:
        return Node(self.bounds, self.root.bound, self.root.multipliers, self.root.aggregate)

    def solve_node(self, bounds: Bounds, parent: Node, effort: NodeEffort, source: str) -> Node:
        dual, ledger, budget, tolerance = self.dual, self.ledger, effort.budget, effort.tolerance
        tight = None if np.any(bounds[0] > bounds[1]) else implied_fixings(self.problem, *bounds)
        if tight is None:
            return Node(bounds, np.inf, parent.multipliers)
        dual.restrict(tight, parent.multipliers, self.root.weight_for(tolerance))
        first_call, aim = dual.calls, budget.part(effort.seconds)

        def enough() -> bool:
            self.tick()
            calls = dual.calls - first_call
            spent = calls >= (effort.calls if aim.remaining else parameters.MIN_CALLS)
            spent &= dual.bound > -np.inf or calls >= 10 * effort.calls
            return spent or (ledger.solution is not None and ledger.prunes(dual.bound))

        stop = dual.rough(tolerance) if tolerance >= ROUGH else dual.precise(tolerance)
        ending = dual.run(stop, enough, budget)
        if ending is Ending.CONVERGED and not len(self.fractional(dual.aggregate())):
            ending = dual.run(dual.precise(min(tolerance, 10 * ROUGH)), enough, budget)
        if ending is Ending.INFEASIBLE:
            return Node(tight, np.inf, parent.multipliers)
        if dual.bound == -np.inf:
            return Node(tight, parent.bound, parent.multipliers, np.clip(dual.aggregate(), *tight))
        bound, aggregate = max(dual.bound, parent.bound), None
        if not ledger.prunes(bound):
            aggregate = dual.aggregate()
        if aggregate is not None and not len(self.fractional(aggregate)):
            self.try_integral(aggregate, budget, source)
        return Node(tight, bound, dual.multipliers, None if ledger.prunes(bound) else aggregate)

    def try_integral(self, x: Floats, budget: Budget, source: str) -> None:
        if self.problem.integer.all() or not sub_mip.complete(self.ledger, x, source, budget):
            self.ledger.offer(x, source)

    def node_tolerance(self) -> float:
        """Precision is wasted where it is far below the gap."""
        return float(
            np.clip(parameters.NODE_SHARE * self.ledger.relative_gap, ROUGH, parameters.COARSEST)
        )
