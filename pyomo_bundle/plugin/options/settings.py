"""Translate the user's options to the settings of the minimisation problem."""

import math
import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.settings import BlockSettings
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.plugin.options.highs_options import for_solvers
from pyomo_bundle.plugin.options.resolve import Options
from pyomo_bundle.plugin.reading.columns import current_values
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.plugin.reading.terms import number


def settings_for(compiled: CompiledModel, options: Options, *, needs_duals: bool) -> Settings:
    # Only an exact solve gives duals, and HiGHS gives them for an LP whatever the gaps are.
    exact = needs_duals and not compiled.problem.integer.any()
    start = options.start
    return Settings(
        target=options.target,
        rel_gap=None if exact else options.rel_gap,
        abs_gap=None if exact else options.abs_gap,
        needs_duals=exact,
        threads=options.threads or _available_cores(),
        dual_tol=options.dual_tol,
        max_iterations=options.max_iterations,
        method=options.method,
        scaling=options.scaling,
        scaling_history=options.scaling_history,
        max_submodels=options.max_submodels,
        bundle_size=options.bundle_size,
        start=_start_multipliers(compiled, start) if isinstance(start, Mapping) else start,
        blocks=_block_settings(options),
        highs_options=for_solvers(options.highs_options, compiled.problem, compiled.sign),
        warm_start=current_values(compiled.variables) if options.warmstart else None,
    )


def _block_settings(options: Options) -> BlockSettings:
    name, backend = options.block_solver, None
    if name not in ("auto", "highs"):
        from pyomo_bundle.plugin.block_solver import PyomoBackend, require_available

        require_available(name)
        backend = partial(PyomoBackend, name)
    return BlockSettings(use_kernels=name == "auto", backend=backend, client=options.client)


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_multipliers(compiled: CompiledModel, start: Mapping[Any, Any]) -> Floats:
    constraints = [*compiled.constraints, *compiled.omitted]
    rows: dict[int | str, int] = {id(member): row for row, member in enumerate(constraints)}
    if any(isinstance(key, str) for key in start):  # as in unpickled results
        rows.update((member.name, row) for row, member in enumerate(constraints))
    multipliers = np.zeros(len(constraints))
    for key, value in start.items():
        row = rows.get(key if isinstance(key, str) else id(key))
        if row is None:
            if getattr(key, "ctype", None) is Constraint and not _is_active(key):
                continue  # deactivated since the solve that gave the multipliers
            raise ValueError(
                f"Option 'start' has the key '{key}', which is not a constraint of this model. "
                "Its keys must be single constraints, such as model.demand[3]."
            )
        multipliers[row] = compiled.sign * number(value)
        if not math.isfinite(multipliers[row]):
            raise ValueError(f"Option 'start' must give '{key}' a finite number, not {value!r}.")
    return multipliers[: len(compiled.constraints)]


def _is_active(component: Any) -> bool:
    while component is not None:
        if not component.active:
            return False
        component = component.parent_block()
    return True
