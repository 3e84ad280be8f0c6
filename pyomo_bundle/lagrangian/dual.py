"""Maximise the Lagrangian bound, at the root or under tighter bounds, and read off aggregates."""

import enum
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Limits
from pyomo_bundle.lagrangian.dual_function import DualFunction, InfeasibleBlock
from pyomo_bundle.lagrangian.points import integral, within
from pyomo_bundle.nonsmooth.methods.method import Method, Options, State
from pyomo_bundle.nonsmooth.methods.proximal import ProximalBundle
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.model.cutting_model import MAX_IDLE
from pyomo_bundle.nonsmooth.model.domain import EmptyDomainError

FIRST_SLACK = 3e-3  # relative, for the first evaluation after the relaxed ones
ROUGH_VIOLATION = 0.05
DIVERGENCE = 8.0  # each time the multipliers have grown by this factor, infeasibility is tested


class Ending(enum.Enum):
    CONVERGED = enum.auto()
    STALLED = enum.auto()
    STOPPED = enum.auto()  # by the caller
    INFEASIBLE = enum.auto()
    NO_BOUND = enum.auto()  # at any multipliers: the problem is unbounded, or infeasible


class Dual:
    def __init__(
        self,
        solvers: BlockSolvers,
        options: Options,
        limits: Limits,
        method: type[Method] = ProximalBundle,
    ) -> None:
        self.problem = problem = solvers.problem
        self.function = DualFunction(solvers, limits)
        self.method = method(self.function.function, options, self._check_limits)
        self.pool = self.function.pool = self.method.model.pool
        self.infeasible_block: int | None = None
        self._first_slack = 0.0
        self.weights: list[tuple[float, float]] = []  # since the last start, by precision
        self._start: Floats | None = np.zeros(len(problem.coupling_lower))
        limits_ = np.nan_to_num(
            [problem.coupling_lower, problem.coupling_upper], posinf=0, neginf=0
        )
        self._right_side = np.abs(limits_).max(axis=0, initial=0.0) / self.function.row_unit

    @property
    def bound(self) -> float:
        return self.function.best.value

    @property
    def multipliers(self) -> Floats:
        """Those that prove the bound."""
        return self.function.multipliers(self.function.best.point)

    @property
    def has_aggregate(self) -> bool:
        """Whether the master has been solved since the last start."""
        return self._start is None and self.method.step is not None

    def start_from(self, multipliers: Floats) -> None:
        self._start = self.function.point(multipliers)

    def start_afresh(self, method: type[Method]) -> None:
        """After a stall: from the best multipliers, with the cuts but nothing else learned."""
        old = self.method
        self._start = self.function.best.point if self.bound > -np.inf else old.center.point
        self.method = method(old.function, old.options, self._check_limits, old.model)

    def restrict(self, lower: Floats, upper: Floats, multipliers: Floats) -> None:
        """Go on under these bounds on the original columns, with the points that respect them."""
        lower, upper = lower[self.problem.origin], upper[self.problem.origin]
        self.function.restrict(lower, upper)
        if type(self.method) is not ProximalBundle:
            self._turn_proximal()
        self.method.model.restrict(within(self.pool, self.problem, lower, upper))
        self.start_from(multipliers)

    def relax_blocks(self, relaxed: bool) -> None:
        """Their LP relaxations give weaker bounds for far less; integral points stay afterwards."""
        self.function.solvers.relax(relaxed)
        if not relaxed and self._start is None:
            self.method.model.restrict(integral(self.pool, self.problem))
            self._start, self._first_slack = self.method.center.point, FIRST_SLACK

    def precise(self, tolerance: float, row_floor: Floats | float = 1.0) -> StoppingTest:
        """No row may be violated by more than √tolerance · max(row_floor, right side)."""
        size = np.maximum(np.minimum(row_floor / self.function.row_unit, 1.0), self._right_side)
        return StoppingTest(tolerance, 0.9 * np.sqrt(tolerance) * size)

    def rough(self, tolerance: float) -> StoppingTest:
        """Enough to decide what to fix or branch on next."""
        return StoppingTest(tolerance, ROUGH_VIOLATION * np.maximum(self._right_side, 1.0), 0.0)

    def run(self, stop: StoppingTest, enough: Callable[[], bool]) -> Ending:
        """Iterate until converged, or until `enough` says so after an evaluation."""
        try:
            return self._iterate(stop, enough)
        except InfeasibleBlock as error:
            self.infeasible_block = error.block
            return Ending.INFEASIBLE
        except EmptyDomainError:
            return Ending.NO_BOUND

    def aggregate(self) -> Floats:
        """Over the original columns."""
        pool, problem = self.pool, self.problem
        weighted = self.weighted()
        master_only = pool.weight[: pool.num_terms]
        if step := self.method.step:
            master_only = self.function.master_only.values(master_only, step.slope - step.residual)
        num_master_only = len(problem.origin) - problem.num_in_blocks
        x = np.concatenate(
            (
                pool.primal.weighted_sum(weighted, pool.weight[weighted]),
                master_only[:num_master_only],
            )
        )
        return x[problem.representative]

    def weighted(self) -> Ints:
        """The stored points and rays that make up the aggregate."""
        return np.flatnonzero((self.pool.weight > 0) & (self.pool.owner >= 0))

    def _iterate(self, stop: StoppingTest, enough: Callable[[], bool]) -> Ending:
        method = self.method
        if self._start is not None:
            size = abs(method.center.value) if hasattr(method, "center") else 0.0
            slack = self._first_slack or 0.1 * stop.tolerance
            method.start(self._start, slack * size if size < np.inf else 0.0)
            self._first_slack = 0.0
            self._start, self._origin, self.weights = None, method.center.point, []
            self._reach = DIVERGENCE * max(1.0, float(np.abs(self._origin).max(initial=0.0)))
            if enough():
                return Ending.STOPPED
        while (state := method.iterate(stop)) is State.RUNNING:
            if method.step is not None and 0 < abs(method.center.value) < np.inf:
                precision = method.step.predicted / abs(method.center.value)
                self.weights.append((precision, method.metric.weight.value))
            if enough():
                return Ending.STOPPED
            if (size := float(np.abs(method.center.point).max(initial=0.0))) > self._reach:
                self._reach = DIVERGENCE * size
                if self._infeasible():
                    return Ending.INFEASIBLE
        # The limit on each row's violation is a wish; the precision of the bound is a promise.
        lenient = replace(stop, residual_limit=np.inf, constant=0.0)
        if state is State.CONVERGED or (
            method.step is not None and lenient.reached(method.center, method.step)
        ):
            return Ending.CONVERGED
        return Ending.INFEASIBLE if self._infeasible() else Ending.STALLED

    def _turn_proximal(self) -> None:
        """Only the root is solved by another method: nodes need short runs from a warm start."""
        root = self.method
        self.method = ProximalBundle(root.function, root.options, self._check_limits, root.model)
        self.method.center, self.method.metric = root.center, root.metric
        root.model.patience = MAX_IDLE

    def _infeasible(self) -> bool:
        center, step = self.method.center.point, self.method.step
        moved, self._origin = center - self._origin, center
        last = () if step is None else (-step.residual / self.method.metric.diagonal,)
        return any(map(self.function.proves_infeasible, (*last, moved)))

    def _check_limits(self) -> None:
        self.function.limits.check()
