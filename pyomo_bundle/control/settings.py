"""What one solve is asked to do. The plugin has validated every value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.settings import BlockSettings
from pyomo_bundle.control.memory import Memory

# HiGHS options whose values are those of the objective, and so change with its sense and unit.
OBJECTIVE_OPTIONS = frozenset({"objective_target", "objective_bound"})


@dataclass(frozen=True, eq=False)
class Settings:
    target: Literal["bound", "feasible", "optimal"] = "optimal"
    # None where the user gave none: a MIP then gets HiGHS's default, and an LP is solved exactly.
    rel_gap: float | None = None
    abs_gap: float | None = None
    threads: int = 1
    dual_tol: float = 1e-6
    max_iterations: int | None = None
    method: str = "proximal"
    scaling: str = "diagonal"
    scaling_history: int = 50
    max_submodels: int | None = None  # None is "auto"
    bundle_size: int | None = None  # None is "auto"
    # An array has a multiplier for each row of the problem: d(objective) / d(row bound).
    start: Literal["auto", "zero", "lp"] | Floats = "auto"
    blocks: BlockSettings = field(default_factory=BlockSettings)
    highs_options: Mapping[str, Any] = field(default_factory=dict)
    # Values to try as the first incumbent; NaN where the user gave none.
    warm_start: Floats | None = None
    memory: Memory | None = None  # of an earlier solve with the same partition
    needs_duals: bool = False
