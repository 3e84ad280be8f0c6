"""What a solver object keeps of one solve for the next."""

from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Ints
from pyomo_bundle.control.carry_over import carried_over
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.plugin.annotations.annotation import annotation_of
from pyomo_bundle.plugin.reading.columns import places_among
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.structure.problem import Problem


class Recall:
    """It serves the same model after any change, and a rebuilt one with the same pattern."""

    def __init__(self) -> None:
        self._last: CompiledModel | None = None
        self._memory, self._was_annotated = Memory(), False

    def memory_for(self, compiled: CompiledModel, settings: Settings) -> Memory | None:
        last, memory = self._last, self._memory
        is_annotated = bool(annotation_of(compiled.model))
        if last is None or settings.start != "auto" or is_annotated != self._was_annotated:
            return None
        problem, is_same = compiled.problem, last.model is compiled.model
        if not _have_one_pattern(last.problem, problem):
            if not is_same:
                return None
            rows = places_among(compiled.constraints, last.constraints)
            columns = places_among(compiled.variables, last.variables)
            memory = carried_over(memory, last.problem, problem, rows, columns)
            if problem.integer.any() != last.problem.integer.any() and len(_linking(memory)):
                memory = Memory(solution=memory.solution)  # each kind has its own way to link
        is_mip = bool(problem.integer.any())
        memory = replace(
            memory,
            # An LP's old solution could pass the check after a tiny change, and hide that change.
            solution=memory.solution if is_mip else None,
            dual=memory.dual and memory.dual.after_change(),
            basis=memory.basis if is_same and not is_mip else None,
        )
        parts = memory.partition, memory.basis, memory.solution, memory.active_set
        return None if all(part is None for part in parts) else memory

    def keep(self, compiled: CompiledModel, memory: Memory) -> None:
        self._last, self._memory = compiled, memory
        self._was_annotated = bool(annotation_of(compiled.model))


def _linking(memory: Memory) -> Ints:
    return np.zeros(0, int) if memory.partition is None else memory.partition.linking


def _have_one_pattern(one: Problem, other: Problem) -> bool:
    parts = ((each.matrix.indptr, each.matrix.indices, each.integer) for each in (one, other))
    return all(map(np.array_equal, *parts))
