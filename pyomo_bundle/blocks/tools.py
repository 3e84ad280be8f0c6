"""What solves the blocks, here or on a worker."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.structure.problem import Problem

# HiGHS options that mean the whole model: limits, targets, and solvers with no warm start.
WHOLE_ONLY = re.compile("^mip_max_|^objective_|_limit$|^solver$|^run_cross|^threads$")
MAX_STAND_INS = 1000  # blocks; each would keep a HiGHS model of its own


def may_stand_in(num_blocks: int, budget: Budget) -> bool:
    """Whether HiGHS solves the blocks of a kernel while that is being compiled."""
    return num_blocks <= MAX_STAND_INS and not budget.deterministic


def for_blocks(highs_options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in highs_options.items() if not WHOLE_ONLY.search(name)}


class Tools(NamedTuple):
    use_kernels: bool
    highs_options: Mapping[str, Any]
    backend: Callable[[Problem], Any] | None = None  # makes a solver in place of HiGHS

    @classmethod
    def of(cls, settings: Settings, backend: Callable[[Problem], Any] | None = None) -> "Tools":
        return cls(settings.block_solver == "auto", for_blocks(settings.highs_options), backend)
