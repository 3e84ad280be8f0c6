"""Solve a problem given as arrays: the one entry that the plugin calls."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.limits import LimitReached, Limits
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.primal import linear
from pyomo_bundle.primal.engine import Engine
from pyomo_bundle.primal.keeper import Keeper
from pyomo_bundle.primal.observers import Observers
from pyomo_bundle.primal.outcome import Outcome, Status
from pyomo_bundle.primal.probe import best_partition
from pyomo_bundle.primal.progress import Progress
from pyomo_bundle.primal.relaxation import relaxation
from pyomo_bundle.primal.root import SOURCE as ROOT
from pyomo_bundle.primal.settings import Settings
from pyomo_bundle.primal.supervisor import Supervisor
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.units import Units

_libraries = cache(ThreadpoolController)


def solve(
    problem: Problem,
    partitions: Sequence[Partition],
    settings: Settings,
    started: float,
    time_limit: float | None,
    observers: Observers,
) -> Outcome:
    """Times count from `started`, by time.perf_counter. Without partitions, HiGHS solves."""
    limits = Limits(math.inf if time_limit is None else started + time_limit)
    supervisor = Supervisor(limits)
    units = Units.of(problem, settings.largest_unit)
    scaled = units.apply(problem)
    if np.any(scaled.lower > scaled.upper) or np.any(scaled.row_lower > scaled.row_upper + 1e-9):
        message = "the bounds of a variable or constraint leave it no value"
        return Outcome(Status.INFEASIBLE, message, bound=math.inf)

    def tell(record: Record) -> None:
        if observers.report is not None:
            supervisor.ask(partial(observers.report, record))
        keeper.save_if_due(with_dual=False)

    def work() -> Outcome:
        partition = None
        try:
            keeper.partition = partition = best_partition(progress, partitions, settings)
            if partition is not None and observers.announce is not None:
                supervisor.ask(partial(observers.announce, partition))
            status = engine.run(partition)
        except LimitReached:
            status = Status.INTERRUPTED if supervisor.interrupted else Status.TIME_LIMIT
        outcome = _outcome(engine, status, problem, partition)
        outcome.memory = keeper.memory()
        return outcome

    progress = Progress(scaled, settings, units.objective, (started, Limits(within=limits)), tell)
    engine = Engine(progress, settings, units)
    keeper = Keeper(engine, observers.save)
    progress.on_solution, engine.on_tick = observers.solution, keeper.save_if_due

    # The master's matrices are too small for BLAS threads, which would spin on our cores.
    with _libraries().limit(limits=1, user_api="blas"):
        return supervisor.run(work)


def _outcome(
    engine: Engine, status: Status, problem: Problem, partition: Partition | None
) -> Outcome:
    progress, unit = engine.progress, engine.units.objective
    if progress.closed and progress.solution is None:
        status = Status.INFEASIBLE
    elif progress.closed and (engine.settings.target != "bound" or partition is None):
        status = Status.OPTIMAL
    outcome = Outcome(
        status,
        engine.message,
        bound=progress.bound * unit,
        partition=partition,
        infeasible_block=engine.infeasible_block,
        oracle_calls=progress.oracle_calls,
        history=progress.history,
        bound_source=progress.bound_source,
        timings=dict(progress.timings),
    )
    if progress.solution is not None:
        outcome.solution, outcome.objective = progress.solution, progress.objective * unit
        outcome.solution_source = progress.solution_source
    if (root := engine.root) and root.snapshot and ROOT not in progress.revoked:
        outcome.relaxation = relaxation(root.snapshot, root.dual.problem, problem, engine.units)
    if status is Status.OPTIMAL and not problem.integer.any():
        outcome.row_duals = _row_duals(engine)
    return outcome


def _row_duals(engine: Engine) -> Callable[[], Floats] | None:
    duals, problem, units = engine.whole.row_duals, engine.progress.problem, engine.units
    if duals is not None:
        return partial(units.invert_duals, duals)
    if engine.root is None or engine.progress.rel_gap or engine.progress.abs_gap:
        return None
    return _LazyDuals(problem, engine.root.dual.problem, engine.root.dual.multipliers, units)


@dataclass(eq=False)
class _LazyDuals:
    problem: Problem
    blocks: BlockProblem
    multipliers: Floats
    units: Units
    duals: Floats | None = None

    def __call__(self) -> Floats:
        if self.duals is None:
            limits = Limits()
            work = partial(linear.row_duals, self.problem, self.blocks, self.multipliers, limits)
            self.duals = self.units.invert_duals(Supervisor(limits).run(work))
        return self.duals
