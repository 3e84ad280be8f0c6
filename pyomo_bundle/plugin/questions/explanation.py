"""`explain()`: what was found, who did the work, where the time went, and what to try."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_bundle.control.ledger import HIGHS
from pyomo_bundle.control.outcome import Attempt, Outcome, Status
from pyomo_bundle.plugin.annotations.block_names import block_name
from pyomo_bundle.plugin.annotations.decomposition import NAMES_SHOWN
from pyomo_bundle.plugin.annotations.detection import describe
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.structure.partition import Partition

_WHO = {
    None: "nothing",
    HIGHS: "HiGHS on the whole model",
    "lagrangian": "the Lagrangian dual",
    "benders": "Benders decomposition",
    "barrier": "the barrier method",
    "branching": "branching on the dual",
    "fixing": "fixing by the dual's prices",
    "variable_bounds": "the variables' bounds alone",
    "sub_mip": "a small MIP around good points",
    "lp_dive": "rounding over a series of LPs",
    "warm_start": "your own values",
    "earlier_solve": "an earlier solve",
}
_PHASES = {
    "compile": "reading the model",
    "detect": "finding the structure",
    "setup": "setting up the blocks",
    "blocks": "solving the blocks",
    "dual": "the bundle method",
    "benders": "Benders decomposition",
    "barrier": "the barrier method",
    "lp_start": "the LP relaxation",
    "other_lp": "HiGHS's other LP algorithms",
    "improving": "improving solutions",
    "resting": "leaving the cores to HiGHS",
}


def explanation(compiled: CompiledModel, outcome: Outcome, message: str) -> str:
    bound, solution = (_who(each) for each in (outcome.bound_source, outcome.solution_source))
    lines = [
        message,
        *_structure(compiled, outcome),
        *dict.fromkeys(outcome.changes_of_course),
        f"The bound is from {bound}, and the solution from {solution}.",
        _time(outcome.timings),
        *(f"Try: {advice}" for advice in _advice(compiled, outcome)),
    ]
    return "\n".join(lines)


def _who(source: str | None) -> str:
    return _WHO.get(source, f"the step '{source}'")


def _structure(compiled: CompiledModel, outcome: Outcome) -> Iterator[str]:
    if (partition := outcome.partition) is None:
        yield "No decomposition was used."
        return
    largest = block_name(compiled, partition, int(_sizes(compiled, partition).argmax()))
    yield f"Structure: {describe(compiled, partition)}. The largest is {largest}."
    best = max(outcome.attempts, key=lambda attempt: attempt.bound, default=None)
    for attempt in outcome.attempts:
        if attempt is best:
            yield f"On it, {_progress(compiled, attempt)}."
        else:
            other = "the same blocks" if attempt.partition is partition else None
            on = other or describe(compiled, attempt.partition)
            yield f"Set aside, as no better: {_progress(compiled, attempt)}, on {on}."


def _progress(compiled: CompiledModel, attempt: Attempt) -> str:
    reached = f"the bound {compiled.sign * attempt.bound + 0.0:.7g}"
    reached = reached if math.isfinite(attempt.bound) else "no bound"
    verb = "ended at" if attempt.is_solved else "reached"
    return f"{_who(attempt.source)} {verb} {reached} in {attempt.seconds:.1f} s"


def _sizes(compiled: CompiledModel, partition: Partition) -> np.ndarray:
    """The nonzeros of each block."""
    inside, lengths = partition.row_block >= 0, np.diff(compiled.problem.matrix.indptr)
    return np.bincount(partition.row_block[inside], lengths[inside], max(partition.num_blocks, 1))


def _time(timings: dict[str, float]) -> str:
    own = sorted(timings.keys() - {HIGHS}, key=timings.__getitem__, reverse=True)[:NAMES_SHOWN]
    parts = ", ".join(f"{timings[name]:.1f} s {_PHASES.get(name, name)}" for name in own)
    return f"Time: {parts}." + (
        f" HiGHS ran for {timings[HIGHS]:.1f} s." if HIGHS in timings else ""
    )


def _advice(compiled: CompiledModel, outcome: Outcome) -> Iterator[str]:
    timings, partition = outcome.timings, outcome.partition
    if outcome.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        yield f"results.bundle.{'conflict' if outcome.status is Status.INFEASIBLE else 'ray'}()."
        return
    if timings.get("compile", 0.0) >= max(timings.values(), default=0.0):
        yield "reading took longest. A solver object that you keep reads only what has changed."
    elif outcome.status is Status.OPTIMAL and outcome.bound_source == HIGHS:
        yield "a wider rel_gap, if it is too slow. HiGHS was done before any decomposition."
    elif outcome.status is Status.OPTIMAL:
        yield "a wider rel_gap, if it is too slow. The last digits take longest."
    elif partition is None:
        yield "decompose(model, by=...) or coupling=..., if you know of blocks."
    else:
        yield from _on_blocks(compiled, outcome, partition)
    if outcome.solution is None and outcome.status is Status.TIME_LIMIT:
        yield "a longer time_limit, or a plan of your own with warmstart=True."


def _on_blocks(compiled: CompiledModel, outcome: Outcome, partition: Partition) -> Iterator[str]:
    sizes, timings = _sizes(compiled, partition), outcome.timings
    best = max(outcome.attempts, key=lambda attempt: attempt.bound, default=None)
    if best is not None and best.is_solved and outcome.bound_source == HIGHS:
        yield "larger blocks, or other coupling constraints. These give no better bound than HiGHS."
    elif best is not None and best.is_solved:
        yield "rounding results.bundle.aggregate by a rule of your own. The dual is solved."
    elif 2 * sizes.max() > sizes.sum():
        yield "an annotation that splits the largest block, which is most of the model."
    elif timings.get("blocks", 0.0) > timings.get("dual", 0.0):
        yield "smaller blocks, or more threads. The dual is unfinished, and its calls are slow."
    else:
        yield "fewer coupling constraints or linking variables, or more time to finish the dual."
