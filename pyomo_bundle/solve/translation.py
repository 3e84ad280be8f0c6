"""Carry what goes into a solve, and what comes out of it, between two origins."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.context import Hints
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.observers import Observers, nobody
from pyomo_bundle.control.outcome import Outcome, WeightedPoints


def translated_hints(hints: Hints, origin: Floats) -> Hints:
    memory = _moved_memory(hints.memory, -origin)
    earlier = hints.earlier and replace(hints.earlier, solution=None)
    return replace(hints, values=_moved(hints.values, -origin), memory=memory, earlier=earlier)


def restoring_observers(observers: Observers, origin: Floats) -> Observers:
    def save(memory: Memory) -> None:
        observers.save(_moved_memory(memory, origin))

    return replace(
        observers,
        solution=lambda x, source: observers.solution(x + origin, source),
        save=nobody if observers.save is nobody else save,
    )


def restored_outcome(outcome: Outcome, origin: Floats) -> Outcome:
    if (found := outcome.relaxation) is not None:
        points = _moved_points(found.points, origin)
        outcome.relaxation = replace(found, aggregate=found.aggregate + origin, points=points)
    outcome.solution = _moved(outcome.solution, origin)
    outcome.memory = _moved_memory(outcome.memory, origin)
    return outcome


def _moved(x: Floats | None, by: Floats) -> Floats | None:
    return None if x is None else x + by


def _moved_memory(memory: Memory, by: Floats) -> Memory:
    """The dual's points stay as they are: the same model gets the same origin again."""
    return replace(memory, solution=_moved(memory.solution, by), plan=_moved(memory.plan, by))


def _moved_points(points: WeightedPoints, by: Floats) -> WeightedPoints:
    owner = np.repeat(np.arange(points.num_blocks), np.diff(points.starts))
    shifts = sparse.csr_array(
        (by[points.origin], np.arange(len(points.origin)), points.column_starts)
    )
    shifts.resize(points.num_blocks, len(points.origin))
    takes = sparse.diags_array(1.0 * ~points.is_ray) @ shifts[owner]
    return replace(points, values=sparse.csr_array(points.values + takes))
