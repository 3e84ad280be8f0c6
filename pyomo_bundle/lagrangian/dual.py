"""Maximise the Lagrangian bound, at the root or under tighter bounds, and read off aggregates."""

import enum
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.lagrangian.dual_function import Bound, DualFunction, InfeasibleBlock
from pyomo_bundle.lagrangian.points import integral, within
from pyomo_bundle.nonsmooth.function import Minorants
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS
from pyomo_bundle.nonsmooth.methods.method import Method, Options, State
from pyomo_bundle.nonsmooth.methods.proximal import ProximalBundle
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.model.domain import EmptyDomainError
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.structure.problem import Bounds

FIRST_SLACK = 3e-3  # relative, for the first evaluation after the relaxed ones
ROUGH_VIOLATION = 0.05  # of a row, which does not change what is fixed or branched on
DIVERGENCE = 8.0  # each time the multipliers have grown by this factor, infeasibility is tested
# Work, in seconds: of an iteration, of a stored entry in it, and of a multiplication in the master.
ITERATION_WORK, ENTRY_WORK, MULTIPLICATION_WORK = 2e-3, 1e-7, 2e-9


class Ending(enum.Enum):
    CONVERGED = enum.auto()
    STALLED = enum.auto()
    STOPPED = enum.auto()  # by the caller
    INFEASIBLE = enum.auto()
    NO_BOUND = enum.auto()  # at any multipliers: the problem is unbounded, or infeasible


class Dual:
    def __init__(
        self, solvers: BlockSolvers, options: Options, method: type[Method] = ProximalBundle
    ) -> None:
        self.solvers, self.problem = solvers, solvers.problem
        self._function = function = DualFunction(solvers)
        self._method = method(function.function, options, function.check_budget)
        self.pool, self.unit, self.dimension = self._method.pool, function.unit, function.dimension
        function.check_against(self.pool)
        self._wake_all_unless_proximal()
        self.infeasible_block: int | None = None
        self.weights: list[tuple[float, float]] = []  # since the last start, by precision
        self._first_slack = 0.0
        self._start: Floats | None = np.zeros(self.dimension)
        sides = np.array([self.problem.coupling_lower, self.problem.coupling_upper])
        sides = np.abs(sides).max(axis=0, initial=0.0, where=np.isfinite(sides))
        self._right_side = sides / function.row_unit

    @classmethod
    def of(cls, solvers: BlockSolvers, settings: Settings) -> "Dual":
        options = Options(
            settings.max_submodels,
            settings.bundle_size,
            settings.scaling_history * (settings.scaling != "none"),
            solvers.are_cheap,
            low_rank=settings.scaling == "low_rank",
        )
        return cls(solvers, options, METHODS[settings.method])

    @property
    def proof(self) -> Bound:
        return self._function.best

    @property
    def bound(self) -> float:
        return self.proof.value

    @property
    def multipliers(self) -> Floats:
        """Those that prove the bound."""
        return self._function.multipliers(self.proof.point)

    @property
    def block_costs(self) -> Floats:
        return self._function.block_costs(self.proof.point)

    @property
    def typical_multipliers(self) -> Floats:
        return self._function.multipliers(np.ones(self.dimension))

    @property
    def calls(self) -> int:
        return self._function.calls

    @property
    def was_contradicted(self) -> bool:
        return self._function.was_contradicted

    @property
    def weight(self) -> float:
        return self._method.weight

    @property
    def scaling(self) -> Floats:
        return self._method.scaling

    @property
    def open_gap(self) -> float:
        """How far from its maximum the bound may be, by the method's own stopping test."""
        step = self._method.step
        return (
            np.inf
            if step is None
            else StoppingTest(0.0).open_gap(self._method.center, step) * self.unit
        )

    @property
    def has_aggregate(self) -> bool:
        """Whether the master has been solved since the last start."""
        return self._start is None and self._method.step is not None

    def start_from(self, multipliers: Floats) -> None:
        self._start = self._function.point(multipliers)

    def restart_from(self, point: Floats, weight: float, scaling: Floats) -> None:
        """With the normalised multipliers and the metric of an earlier dual."""
        self._start = point
        self._method.take_metric(weight, scaling)

    def store(self, points: SparseRows, owner: Ints, is_ray: Flags, weights: Floats) -> None:
        self.pool.add(self._function.minorants(points, owner, is_ray), weights)

    def start_afresh(self, method: type[Method]) -> None:
        """After a stall: from the best multipliers, with the cuts but nothing else learned."""
        self._start = self.proof.point if self.bound > -np.inf else self._method.center.point
        self._method = self._method.succeeded_by(method, warm=False)
        self._wake_all_unless_proximal()

    def restrict(
        self, bounds: Bounds, multipliers: Floats, weight: float, proof: Bound | None = None
    ) -> None:
        """Go on under these bounds on the original columns, with the points that respect them."""
        lower, upper = (side[self.problem.origin] for side in bounds)
        self._function.restrict(lower, upper, proof)
        if type(self._method) is not ProximalBundle:  # nodes need short runs from a warm start
            self._method = self._method.succeeded_by(ProximalBundle, warm=True)
        self._method.restrict(within(self.pool, self.problem, lower, upper), weight)
        self.start_from(multipliers)

    def relax_blocks(self, relaxed: bool) -> None:
        """Their LP relaxations give weaker bounds for far less; integral points stay afterwards."""
        self.solvers.relax(relaxed)
        if not relaxed and self._start is None:
            self._method.restrict(integral(self.pool, self.problem), self.weight)
            self._start, self._first_slack = self._method.center.point, FIRST_SLACK

    def precise(self, tolerance: float, row_floor: Floats | float = 1.0) -> StoppingTest:
        """No row may be violated by more than √tolerance · max(row_floor, right side)."""
        size = np.maximum(np.minimum(row_floor / self._function.row_unit, 1.0), self._right_side)
        return StoppingTest(tolerance, 0.9 * np.sqrt(tolerance) * size)

    def rough(self, tolerance: float) -> StoppingTest:
        """Enough to decide what to fix or branch on next."""
        return StoppingTest(tolerance, ROUGH_VIOLATION * np.maximum(self._right_side, 1.0), 0.0)

    def run(self, stop: StoppingTest, enough: Callable[[], bool], budget: Budget) -> Ending:
        """Iterate until converged, or until `enough` says so after an evaluation."""
        self._function.spend_from(budget)
        try:
            if self._start is not None and self._begin(self._start, stop, enough):
                return Ending.STOPPED
            return self._iterate(stop, enough, budget)
        except InfeasibleBlock as error:
            self.infeasible_block = error.block
            return Ending.INFEASIBLE
        except EmptyDomainError:
            if self._function.wake(np.ones(self.dimension, bool)):  # those may bound the blocks
                return self.run(stop, enough, budget)
            return Ending.NO_BOUND

    def evaluate(self, multipliers: Floats, budget: Budget) -> tuple[Floats, float, Minorants]:
        """Exactly, at the nearest multipliers of the right signs: those, the bound, the points."""
        function = self._function
        function.spend_from(budget)
        function.wake(multipliers != 0)
        point = function.clipped(function.point(multipliers))
        found = function.evaluate(point, 0.0)
        self.pool.add(found.minorants)
        return function.multipliers(point), -found.value * self.unit, found.minorants

    def aggregate(self) -> Floats:
        """Over the original columns."""
        return self._aggregate()[self.problem.representative]

    def weighted(self) -> Ints:
        """The stored points and rays that make up the aggregate."""
        return np.flatnonzero((self.pool.weight > 0) & (self.pool.owner >= 0))

    def _aggregate(self) -> Floats:
        pool, weighted = self.pool, self.weighted()
        master_only = pool.weight[: pool.num_terms]
        if step := self._method.step:
            absorbed = (step.slope - step.residual) * ~self._function.dormant.flags
            master_only = self._function.master_values(master_only, absorbed)
        in_blocks = pool.primal.weighted_sum(weighted, pool.weight[weighted])
        return np.concatenate((in_blocks, master_only))[: self.problem.inner.num_columns]

    def _wake_all_unless_proximal(self) -> None:
        """The other methods keep lower bounds, which a wider domain would make wrong."""
        if type(self._method) is not ProximalBundle:
            self._function.wake(np.ones(self.dimension, bool))

    def _step(self, stop: StoppingTest) -> State:
        """One iteration. The dual has not ended while its aggregate violates a dormant row."""
        state, dormant = self._method.iterate(stop), self._function.dormant
        woke = dormant.flags.any() and self._function.wake(dormant.most_violated(self._aggregate()))
        return State.RUNNING if woke else state

    def _begin(self, point: Floats, stop: StoppingTest, enough: Callable[[], bool]) -> bool:
        method = self._method
        self._function.wake(point != 0)
        size = abs(method.center.value) if method.has_center else 0.0
        slack = self._first_slack or 0.1 * stop.tolerance
        method.start(point, slack * size if size < np.inf else 0.0)
        self._start, self._first_slack = None, 0.0
        self._origin, self.weights = method.center.point, []
        self._reach = DIVERGENCE * float(np.abs(self._origin).max(initial=1.0))
        return enough()

    def _iterate(self, stop: StoppingTest, enough: Callable[[], bool], budget: Budget) -> Ending:
        method = self._method
        while (state := self._step(stop)) is State.RUNNING:
            center, step = method.center, method.step
            budget.charge(
                ITERATION_WORK + ENTRY_WORK * (self.pool.size + self.problem.num_in_blocks)
            )
            if step is not None:
                budget.charge(MULTIPLICATION_WORK * step.work)
                if 0 < abs(center.value) < np.inf and np.isfinite(step.predicted):
                    self.weights.append((step.predicted / abs(center.value), method.weight))
            if enough():
                return Ending.STOPPED
            if (size := float(np.abs(center.point).max(initial=0.0))) > self._reach:
                self._reach = DIVERGENCE * size
                if self._infeasible():
                    return Ending.INFEASIBLE
        # The limit on each row's violation is a wish; the precision of the bound is a promise.
        lenient = replace(stop, residual_limit=np.inf, constant=0.0)
        if state is State.CONVERGED or (
            method.step and lenient.reached(method.center, method.step)
        ):
            return Ending.CONVERGED
        return Ending.INFEASIBLE if self._infeasible() else Ending.STALLED

    def _infeasible(self) -> bool:
        center = self._method.center.point
        moved, self._origin = center - self._origin, center
        return any(map(self._function.proves_infeasible, (self._method.direction, moved)))
