"""What a solver object keeps of one solve for the next."""

import hashlib

import numpy as np

from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.plugin.annotations.annotation import annotation_of
from pyomo_bundle.plugin.reading.compile import CompiledModel


class Recall:
    """It serves any model with the same pattern of nonzeros and integers, also a rebuilt one."""

    def __init__(self) -> None:
        self._last: tuple[bytes, Memory] = b"", Memory()

    def memory_for(self, compiled: CompiledModel, settings: Settings) -> Memory | None:
        pattern, memory = self._last
        if settings.start != "auto" or memory.partition is None or pattern != _pattern(compiled):
            return None
        # An LP's old solution could pass the check after a tiny change, and hide that change.
        solution = memory.solution if compiled.problem.integer.any() else None
        dual = memory.dual and memory.dual.after_change()
        return Memory(memory.partition, solution, dual, memory.plan)

    def keep(self, compiled: CompiledModel, memory: Memory) -> None:
        self._last = _pattern(compiled), memory


def _pattern(compiled: CompiledModel) -> bytes:
    problem = compiled.problem
    digest = hashlib.sha256(bytes([bool(annotation_of(compiled.model))]))
    for part in problem.matrix.indptr, problem.matrix.indices, problem.integer:
        digest.update(np.ascontiguousarray(part).data)
    return digest.digest()
