"""Who hears of a solve while it runs."""

from collections.abc import Callable
from dataclasses import dataclass

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.structure.partition import Partition


def nobody(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Observers:
    # These two are called on the caller's thread. A true return from `report` stops the solve.
    report: Callable[[Record], bool | None] = nobody
    announce: Callable[[Partition], None] = nobody
    # These are called on ours: with each better solution and its source, and now and then.
    solution: Callable[[Floats, str], None] = nobody
    save: Callable[[Memory], None] = nobody
    tell: Callable[[str], None] = nobody  # of a change of course, on the caller's thread
    name_block: Callable[[Partition, int], str] = lambda _, block: f"block {block}"
