"""Solve a problem given as arrays: the one entry that the plugin calls."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.failures import UserFault
from pyomo_bundle.control.budget import LimitReached, Limits
from pyomo_bundle.control.ledger import Progress
from pyomo_bundle.control.observers import Observers
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.lagrangian import row_duals as duals
from pyomo_bundle.lagrangian.relaxation import relaxation
from pyomo_bundle.lagrangian.root import SOURCE as ROOT
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.solve.keeper import Keeper
from pyomo_bundle.solve.plan import Engine
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.conditioning import Conditioned

LARGEST_INTEGER = 2.0**53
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
    deadline = math.inf if time_limit is None else started + time_limit
    # An oracle knows its block with all bounds.
    conditioned = Conditioned.of(problem, keep_far_bounds=bool(settings.blocks.oracles))
    outcome, too_far = _attempt(conditioned, partitions, settings, (started, deadline), observers)
    if too_far:
        conditioned, earlier = Conditioned.up_to_bounds(problem), outcome
        observers = replace(observers, announce=None)
        outcome = _attempt(conditioned, partitions, settings, (started, deadline), observers)[0]
        outcome.add_effort(earlier)
    return outcome


def _attempt(
    conditioned: Conditioned,
    partitions: Sequence[Partition],
    settings: Settings,
    times: tuple[float, float],
    observers: Observers,
) -> tuple[Outcome, bool]:
    """The outcome, and whether it is void because a bound that was left out does matter."""
    scaled, limits = conditioned.problem, Limits(times[1])
    if np.any(scaled.lower > scaled.upper) or np.any(
        scaled.row_lower > scaled.row_upper + CANCELLED
    ):
        message = "the bounds of a variable or constraint leave it no value"
        return Outcome(Status.INFEASIBLE, message, bound=math.inf), False
    if np.any(scaled.integer & (np.maximum(scaled.lower, -scaled.upper) > LARGEST_INTEGER)):
        return Outcome(
            Status.ERROR, "an integer variable is too large to be told from the next"
        ), False
    supervisor = Supervisor(limits)

    def tell(record: Record) -> None:
        if observers.report is not None:
            supervisor.ask(partial(observers.report, record))
        keeper.save_if_due(with_dual=False)

    def announce(partition: Partition) -> None:
        keeper.partition = partition
        if observers.announce is not None:
            supervisor.ask(partial(observers.announce, partition))

    def work() -> Outcome:
        try:
            status = engine.run(partitions, announce)
        except LimitReached:
            status = Status.INTERRUPTED if supervisor.interrupted else Status.TIME_LIMIT
            if limits.remaining:
                status = engine.undecided("a solution contradicted the bound that ended the search")
        outcome = _outcome(engine, status, keeper.partition)
        outcome.memory = keeper.memory()
        return outcome

    oracles = {k: replace(o, units=conditioned.units) for k, o in settings.blocks.oracles.items()}
    settings = replace(settings, blocks=replace(settings.blocks, oracles=oracles))
    progress = Progress(conditioned, settings, (times[0], Limits(within=limits)), tell)
    engine = Engine(progress, settings)
    keeper = Keeper(engine, observers.save)
    progress.on_solution, engine.on_tick = observers.solution, keeper.save_if_due

    # The master's matrices are too small for BLAS threads, which would spin on our cores.
    with _libraries().limit(limits=1, user_api="blas"):
        try:
            outcome = supervisor.run(work)
        except UserFault as fault:
            raise fault.args[0] from None
    too_far = progress.passed_far_bound or (
        conditioned.is_relaxed and outcome.status in (Status.UNBOUNDED, Status.ERROR)
    )
    if outcome.status is Status.BOUND and outcome.relaxation is not None:
        too_far |= conditioned.passes_far_bound(conditioned.apply(outcome.relaxation.aggregate))
    return outcome, too_far and not supervisor.interrupted


def _outcome(engine: Engine, status: Status, partition: Partition | None) -> Outcome:
    progress, conditioned = engine.progress, engine.progress.conditioned
    if progress.closed and progress.solution is None:
        status = Status.INFEASIBLE
    elif progress.closed and (engine.settings.target != "bound" or partition is None):
        status = Status.OPTIMAL
    outcome = Outcome(
        status,
        engine.message,
        bound=conditioned.invert_value(progress.bound),
        partition=partition,
        infeasible_block=engine.infeasible_block,
        oracle_calls=progress.oracle_calls,
        history=progress.history,
        bound_source=progress.bound_source,
        timings=dict(progress.timings),
    )
    if progress.solution is not None:
        outcome.solution = conditioned.invert(progress.solution)
        outcome.objective = conditioned.invert_value(progress.objective)
        outcome.solution_source = progress.solution_source
    if (root := engine.root) and root.snapshot and ROOT not in progress.revoked:
        outcome.relaxation = relaxation(root.snapshot, root.dual.problem, conditioned)
    known = engine.known_duals
    if status is Status.OPTIMAL and known is not None and progress.solution is not None:
        outcome.row_duals = _lazy_duals(conditioned, progress.solution, known)
    return outcome


def _lazy_duals(
    conditioned: Conditioned, x: Floats, known: Floats | duals.Multipliers
) -> Callable[[], Floats | None]:
    @cache
    def row_duals() -> Floats | None:
        limits = Limits()
        found = Supervisor(limits).run(partial(duals.find, conditioned.certifier, x, known, limits))
        return None if found is None else conditioned.units.invert_duals(found)

    return row_duals
