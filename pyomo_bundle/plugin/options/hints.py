"""Restate the options for the minimisation problem that the model was compiled to."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.context import Hints
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.plugin.annotations.annotation import annotation_of
from pyomo_bundle.plugin.annotations.labels import read_indices
from pyomo_bundle.plugin.options.highs_options import for_solvers
from pyomo_bundle.plugin.options.resolve import Options
from pyomo_bundle.plugin.reading.columns import current_values
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.plugin.reading.terms import number

# These ask for what only the decomposition does, or hand it something that cannot wait for later.
_FOR_DECOMPOSITION = (
    *("target", "race", "max_iterations", "linking_strategy", "start"),
    *("block_solver", "client", "callback", "checkpoint"),
)
_OF_THE_METHOD = "method", "scaling", "scaling_history", "max_submodels", "bundle_size", "dual_tol"


def tunes_method(options: Options) -> bool:
    return any(getattr(options, name) != getattr(Options(), name) for name in _OF_THE_METHOD)


def is_drop_in(model: Any, options: Options) -> bool:
    """Whether the dual can wait until its results are used, if HiGHS is done first."""
    default = Options()
    same = all(getattr(options, name) == getattr(default, name) for name in _FOR_DECOMPOSITION)
    return same and not annotation_of(model)


def settings_for(compiled: CompiledModel, options: Options, needs_duals: bool) -> Settings:
    for_highs = for_solvers(options.highs_options, compiled.problem, compiled.sign)
    # Only an exact solve gives duals, and HiGHS gives them for an LP whatever the gaps are.
    if needs_duals and not compiled.problem.integer.any():
        options = replace(options, rel_gap=None, abs_gap=None)
    if compiled.convex is not None:  # its rounds refine the tangents at the blocks' points
        options = replace(options, linking_strategy="copies")
    return replace(options, highs_options=for_highs)


def hints_for(compiled: CompiledModel, options: Options, needs_duals: bool) -> Hints:
    start, backend = options.start, None
    if options.block_solver not in ("auto", "highs"):
        from pyomo_bundle.plugin.block_solver import PyomoBackend, require_available

        require_available(options.block_solver)
        backend = partial(PyomoBackend, options.block_solver)
    return Hints(
        multipliers=_start_multipliers(compiled, start) if isinstance(start, Mapping) else None,
        values=current_values(compiled.variables) if options.warmstart else None,
        needs_duals=needs_duals,
        highs_leads=is_drop_in(compiled.model, options),
        backend=backend,
        indices=cache(partial(read_indices, compiled)),
    )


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
