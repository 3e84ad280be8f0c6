"""Whether to search over a partition's linking variables, or to price their copies."""

import numpy as np

from pyomo_bundle.arrays import Flags
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.structure.detection.linking import MAX_DIMENSION, MAX_INTEGERS
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.two_stage import TwoStage


def allows_benders(settings: Settings, problem: Problem) -> bool:
    """Some options ask for multipliers. For a MIP's bound, copies can beat the LP relaxation."""
    if settings.linking_strategy != "auto":
        return settings.linking_strategy == "benders"
    own_solver = settings.block_solver not in ("auto", "highs")
    mip_bound = settings.target == "bound" and problem.integer.any()
    return (
        isinstance(settings.start, str)
        and settings.start == "auto"
        and not (own_solver or mip_bound)
    )


def two_stage_form(context: Context, partition: Partition) -> TwoStage | None:
    """None where Benders decomposition is impossible, or not the better way."""
    problem, settings = context.ledger.problem, context.settings
    memory = context.hints.memory.for_partition(partition)
    if context.hints.oracles or not (
        allows_benders(settings, problem) or (memory.cuts and settings.linking_strategy == "auto")
    ):
        return None
    is_asked = settings.linking_strategy == "benders"
    has_multipliers = memory.dual and not memory.dual.is_of_other_data  # they give their bound
    if not is_asked and (has_multipliers or not len(partition.linking)):
        return None
    stage = TwoStage.of(problem, partition)
    first, second = stage.first, stage.second
    if not (first.num_columns and second.num_blocks):
        return None
    if np.any(second.inner.lower > second.inner.upper):
        return None
    # Yes-or-no decisions start better from equal costs, and a cap on calls is for the dual.
    needs_no_start = _binary(first).all() or settings.max_iterations is not None
    if second.inner.integer.any() and needs_no_start and not is_asked:
        return None
    return stage if is_asked or _is_promising(stage) else None


def binary_stage(context: Context, partition: Partition) -> TwoStage | None:
    """If a few binaries are all that ties blocks with integers together."""
    problem, linking = context.ledger.problem, partition.linking
    if context.hints.oracles or not allows_benders(context.settings, problem):
        return None
    if not 0 < len(linking) <= MAX_INTEGERS or len(partition.coupling):
        return None
    if (
        problem.integer.sum() <= len(linking)
        or not _binary(problem)[partition.column_block < 0].all()
    ):
        return None
    stage = TwoStage.of(problem, partition)
    first, second = stage.first, stage.second.inner
    is_sound = first.num_columns and np.all(second.lower <= second.upper)
    return stage if is_sound and _binary(first).all() else None


def _binary(problem: Problem) -> Flags:
    return problem.integer & (problem.upper - problem.lower <= 1)


def _is_promising(stage: TwoStage) -> bool:
    """A master that is small or sparse, and variables that would otherwise have several copies."""
    first, supports = stage.first, stage.second.supports
    is_light = min(first.num_columns**2, int(supports @ supports)) <= MAX_DIMENSION**2
    has_copies = supports.sum() >= 2 * stage.shares.shape[0]
    return bool(is_light and first.integer.sum() <= MAX_INTEGERS and has_copies)
