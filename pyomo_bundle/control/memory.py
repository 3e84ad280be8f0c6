"""What one solve can hand on to another, in this process or through a file."""

from dataclasses import dataclass

from pyomo_bundle.arrays import Floats
from pyomo_bundle.lagrangian.warm_start import WarmStart
from pyomo_bundle.structure.partition import Partition


@dataclass(frozen=True, eq=False)
class Memory:
    """None of it is trusted: points and solution are checked, and the bound is evaluated anew."""

    partition: Partition | None = None
    solution: Floats | None = None
    dual: WarmStart | None = None

    def for_partition(self, partition: Partition) -> "Memory":
        fits = self.partition is not None and self.partition.equals(partition)
        return self if fits else Memory(solution=self.solution)
