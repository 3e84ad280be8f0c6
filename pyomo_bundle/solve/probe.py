"""Decide between decompositions that look equally good, by trying each for a moment."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import LimitReached
from pyomo_bundle.control.ledger import Progress
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.control.stopwatch import Stopwatch
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.nonsmooth.methods.method import Options
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition

SECONDS = 0.2  # for each candidate
TOLERANCE = 1e-3  # a later candidate must give a bound that is better by this much


def best_partition(
    progress: Progress, partitions: Sequence[Partition], settings: Settings
) -> Partition | None:
    if len(partitions) < 2:
        return next(iter(partitions), None)
    with progress.phase("probe"):
        bounds = [_bound(progress, partition, settings) for partition in partitions]
    best = max(bounds)
    good = [bound == best or bound >= best - TOLERANCE * abs(best) for bound in bounds]
    return partitions[good.index(True)]


def _bound(progress: Progress, partition: Partition, settings: Settings) -> float:
    blocks = split(progress.problem, partition)
    here = replace(settings.blocks, client=None)
    solvers = BlockSolvers(blocks, here, settings.highs_options, settings.threads)
    dual = Dual(solvers, Options(cheap_oracles=solvers.are_cheap), progress.limits)
    failures = LimitReached, BlockFailure, MasterFailure
    with contextlib.closing(solvers), contextlib.suppress(*failures), Stopwatch() as watch:
        if solvers.need_checking:  # one hard block could otherwise take for ever
            dual.function.limits = progress.limits.at_most(5 * SECONDS)
        if (
            dual.run(dual.precise(0.1 * TOLERANCE), lambda: watch.seconds > SECONDS)
            is Ending.INFEASIBLE
        ):
            return float("inf")
    return dual.bound
