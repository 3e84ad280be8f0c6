"""Minimise the total cost by a bundle method, with lower bounds from the cuts' linear program."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.benders.cuts import Cuts, MasterSolution
from pyomo_bundle.benders.start import nearest_point
from pyomo_bundle.benders.total_cost import FirstStageEvaluation, TotalCost
from pyomo_bundle.control.ledger import EXACT
from pyomo_bundle.control.memory import StoredCuts
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS
from pyomo_bundle.nonsmooth.methods.method import Options, State
from pyomo_bundle.nonsmooth.methods.proximal import ProximalBundle
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.model.bundle import rank_within
from pyomo_bundle.parameters import NEGLIGIBLE
from pyomo_bundle.structure.problem import Bounds

BOUND_SHARE = 0.07  # of the time, until a bound may end the solve
CUTS_PER_COLUMN = 4  # of the linear program, while the method still makes progress
MAX_FUTILE = 8  # times that the method stops, and the gap has not shrunk
CRAWL = 30  # steps, which should gain more than a negligible share of the gap
PROBE = 1e-6  # times the vertex's size
ENDLESS = 1e13  # a centre this far out suggests that there is no minimum
MASTER_WORK = 1e-9  # seconds for each of the master's multiplications


class Descent:
    """`bound` holds within the present limits of the first stage."""

    def __init__(self, cost: TotalCost, settings: Settings) -> None:
        self._cost, self._function = cost, cost.function
        options = Options(
            settings.max_submodels,
            settings.bundle_size,
            settings.scaling_history * (settings.scaling != "none"),
            low_rank=settings.scaling == "low_rank",
        )
        self._method = METHODS[settings.method](cost.function, options, lambda: cost.budget.check())
        self.bound = -math.inf
        self._proof: tuple[Floats, Floats] | None = None
        self.binding = self._cuts(np.zeros(0, np.int64))  # all cuts that have proven a bound
        self.proving_cuts: StoredCuts | None = None
        self._lowest: MasterSolution | None = None
        self._binding_keys = np.zeros(0)
        self._values: list[float] = []  # of the latest centres
        self._in_steps = self._in_bounds = self._late_bound_at = 0.0  # seconds
        self._futile, self._least_gap = 0, math.inf

    @property
    def center(self) -> FirstStageEvaluation | None:
        return cast(FirstStageEvaluation, self._method.center) if self._method.has_center else None

    def start(self, point: Floats, bounds: Bounds) -> None:
        """Near this point, with the cuts of earlier starts."""
        method = self._method
        self._cost.restrict(bounds)
        self.bound, self._values, self._futile, self._least_gap = -math.inf, [], 0, math.inf
        if method.has_center:
            method.restrict(method.pool.valid, method.weight)
        first = replace(self._cost.first_stage, lower=bounds[0], upper=bounds[1])
        method.start(nearest_point(first, point, self._cost.budget))

    def restore(self, cuts: StoredCuts) -> None:
        """After the start: those of an earlier solve, which give its bound back at once."""
        pool = self._method.pool
        entries = pool.add(self._cost.restored(cuts, self._present()))
        self._binding_keys = pool.key[entries]
        self._prove(thorough=False)

    def run(
        self, gap: Callable[[float], float], done: Callable[[], bool], may_raise: bool = True
    ) -> bool | None:
        """True once a plan is within the gap that its value allows, and False if it stalls.

        Unless it `may_raise` the penalty, it also ends where that turns out too low.
        """
        while not done():
            center = self._present()
            allowed = gap(center.value)
            state = self._iterate()
            if state is State.RUNNING and not self._bound_is_due(allowed):
                continue
            self._prove(thorough=self._futile > 0, allowed=allowed)
            center = self._present()
            left = max(center.value - self.bound, 0.0)  # or it would seem to shrink for ever
            if left <= allowed and center.is_feasible:
                return True
            # With twice the least exact penalty, a plan pays at most twice its gap.
            paid = center.value - center.cost
            if not center.is_feasible and paid > 2 * max(self.open_gap, 0.0):
                if not may_raise:
                    return True
                self._cost.raise_penalty()
                self._method.start(center.point)
            elif state is not State.RUNNING and not done():
                self._futile += 1
                if left < 0.9 * self._least_gap:
                    self._futile, self._least_gap = 0, left
                if self._futile > MAX_FUTILE:
                    return False
                if type(self._method) is not ProximalBundle:
                    self._method = self._method.succeeded_by(ProximalBundle, warm=True)
                if self._lowest is not None:
                    self._method.take_in(self._cost.evaluate(self._lowest.point))
        return None

    def try_vertex(self) -> None:
        """Once the cuts are complete at their minimum, that is the exact optimum."""
        if self._lowest is not None:
            self.try_point(self._lowest.point)

    def probe_around(self, vertex: Floats) -> None:
        """So close to it, the cuts pass through the vertex itself."""
        if self._lowest is not None and (step := self._lowest.point - vertex).any():
            reach = PROBE * (1 + np.abs(vertex).max()) / np.abs(step).max()
            self.try_point(vertex + min(reach, 1.0) * step)

    def try_point(self, point: Floats) -> FirstStageEvaluation:
        evaluation = self._cost.evaluate(point.clip(self._function.lower, self._function.upper))
        self._method.take_in(evaluation)
        self._prove(thorough=False)
        return evaluation

    def row_duals(self) -> Floats | None:
        """Of the whole problem; they prove `bound`."""
        return None if self._proof is None else self._cost.row_duals(*self._proof)

    def _present(self) -> FirstStageEvaluation:
        center = cast(FirstStageEvaluation, self._method.center)
        if np.abs(center.x).max() > ENDLESS:
            raise MasterFailure("the cost seems to fall without end")
        return center

    def _iterate(self) -> State:
        method, began = self._method, self._cost.budget.spent
        if self._cost.has_charged:
            method.expect_feasibility_cuts()
        state = method.iterate(StoppingTest(EXACT, smallest_scale=1.0))
        self._cost.budget.charge(MASTER_WORK * (method.step.work if method.step else 0.0))
        self._in_steps += self._cost.budget.spent - began
        return State.STALLED if self._is_crawling() else state

    def _is_crawling(self) -> bool:
        """The method counts any new cut as progress, and so may never stall by itself."""
        self._values.append(value := self._method.center.value)
        if len(self._values) < CRAWL:
            return False
        gain, self._values = self._values[0] - value, []
        return gain <= NEGLIGIBLE * min(value - self.bound, abs(value))

    def _bound_is_due(self, allowed: float) -> bool:
        step, center = self._method.step, self._present()
        if self._in_bounds <= BOUND_SHARE * (self._in_steps + self._in_bounds):
            return True
        may_end = step is not None and step.predicted <= allowed and center.is_feasible
        return may_end and self._in_steps >= self._late_bound_at

    @property
    def open_gap(self) -> float:
        """Between the centre and the cuts, near the centre."""
        return math.inf if self._lowest is None else self._present().value - self._lowest.value

    def _prove(self, thorough: bool, allowed: float = 0.0) -> None:
        began, pool, point = self._cost.budget.spent, self._method.pool, self._present().point
        entries = self._near(point, CUTS_PER_COLUMN * (4 if thorough else 1))
        rel_gap = max(NEGLIGIBLE * allowed / (abs(self._present().value) + 1), EXACT)
        cuts = self._cuts(entries)
        by_barrier = self._lowest is not None and self._lowest.is_by_barrier
        lowest = cuts.lowest(self._function, point, by_barrier, rel_gap, self._cost.budget)
        self._lowest = lowest
        if lowest is not None and lowest.bound > self.bound - (1e-12 * abs(self.bound)):
            terms, weights = np.split(lowest.weights, [pool.num_terms])
            self.bound = max(self.bound, lowest.bound)
            self._proof = terms, pool.primal.weighted_sum(entries, weights)
            used = entries[weights > 0]
            duals = pool.primal.take(used).to_matrix()
            self.proving_cuts = StoredCuts(duals, pool.owner[used], self._cost.penalty)
            if self._cost.first_stage.integer.any():  # only the MIP over the cuts reads these
                self.binding = self.binding.joined(self._cuts(used))
        if lowest is not None:
            self._binding_keys = pool.key[entries[lowest.weights[pool.num_terms :] > 0]]
        self._in_bounds += (seconds := self._cost.budget.spent - began)
        # The wider the gap still is, the less likely is the next bound to end the solve.
        halvings = math.log2(max(self.open_gap / allowed, 2.0)) if allowed else 1.0
        self._late_bound_at = self._in_steps + seconds * min(halvings, 1 / BOUND_SHARE)

    def _near(self, point: Floats, per_column: int) -> Ints:
        """The cuts that are highest at the point, and those that were of use lately."""
        pool, function = self._method.pool, self._function
        entries = np.flatnonzero(pool.is_cut)
        rank = rank_within(pool.owner[entries], pool.values(entries, point))
        recent = rank_within(pool.owner[entries], pool.last_used[entries].astype(float))
        room = per_column * (1 + function.dimension / function.num_summands) / 2
        chosen = (np.minimum(rank, recent) < room) | (pool.weight[entries] > 0)
        chosen |= np.isin(pool.key[entries], self._binding_keys)
        if self._lowest is not None:
            there = pool.values(entries, self._lowest.point)
            chosen |= rank_within(pool.owner[entries], there) < room / 2
        return entries[chosen]

    def _cuts(self, entries: Ints) -> Cuts:
        """After the first stage's rows."""
        pool = self._method.pool
        return Cuts.of(self._function, pool, np.append(np.arange(pool.num_terms), entries))
