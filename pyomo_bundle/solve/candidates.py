"""Rank decompositions that look equally good, by trying each for a moment."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import LimitReached
from pyomo_bundle.control.context import Context
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.nonsmooth.methods.method import Options
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition

SECONDS = 0.2  # for each candidate
LONGEST = 1.0  # seconds, even within a call: one hard block could otherwise take for ever
TOLERANCE = 1e-3  # a later candidate must give a bound that is better by this much


def promising(context: Context, partitions: Sequence[Partition]) -> list[Partition]:
    """The best first. The others are there in case it has to be dropped."""
    if len(partitions) < 2:
        return list(partitions)
    with context.ledger.phase("probe"):
        bounds = [_bound(context, partition) for partition in partitions]
    best = max(bounds)
    worse = [bound < best and not bound >= best - TOLERANCE * abs(best) for bound in bounds]
    return [partitions[k] for k in sorted(range(len(partitions)), key=worse.__getitem__)]


def _bound(context: Context, partition: Partition) -> float:
    blocks = split(context.ledger.problem, partition)
    solvers = BlockSolvers(blocks, replace(context.settings, client=None), context.hints)
    dual, budget = (
        Dual(solvers, Options(cheap_oracles=solvers.are_cheap)),
        context.budget.part(LONGEST),
    )
    with (
        contextlib.closing(solvers),
        contextlib.suppress(LimitReached, BlockFailure, MasterFailure),
    ):
        stop = dual.precise(0.1 * TOLERANCE)
        if dual.run(stop, lambda: budget.spent > SECONDS, budget) is Ending.INFEASIBLE:
            return float("inf")
    return dual.bound
