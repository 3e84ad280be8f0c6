"""By what, and where, the blocks are solved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_bundle.blocks.highs.external import Backend
from pyomo_bundle.blocks.oracle import BlockOracle
from pyomo_bundle.structure.problem import Problem


@dataclass(frozen=True, eq=False)
class BlockSettings:
    use_kernels: bool = True
    backend: Callable[[Problem], Backend] | None = None  # a solver in place of HiGHS
    oracles: Mapping[int, BlockOracle] = field(default_factory=dict)  # the user's own, by block
    client: Any = None  # of dask.distributed
