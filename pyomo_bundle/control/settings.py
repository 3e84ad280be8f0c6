"""The solver's settings, each with its default, its check and its description."""

# ruff: noqa: RUF009 (`setting` returns a dataclass field)

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pyomo_bundle.control import checks as accept
from pyomo_bundle.control.cores import available_cores
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS, SCALINGS

DEFAULT_REL_GAP, DEFAULT_ABS_GAP = 1e-4, 1e-6  # of a MIP, as in HiGHS
# HiGHS options whose values are those of the objective, and so change with its sense and unit.
OBJECTIVE_OPTIONS = frozenset({"objective_target", "objective_bound"})


def setting(default: Any, check: accept.Check, doc: str) -> Any:
    return field(default_factory=lambda: default, metadata={"check": check, "doc": doc})


@dataclass(frozen=True, eq=False)
class Settings:
    target: Literal["bound", "feasible", "optimal"] = setting(
        "optimal", accept.one_of("bound", "feasible", "optimal"), "How far to go."
    )
    # None where the user gave none: a MIP then gets the default, and an LP is solved exactly.
    rel_gap: float | None = setting(None, accept.nonnegative, "Relative gap that is optimal.")
    abs_gap: float | None = setting(None, accept.nonnegative, "Absolute gap that is optimal.")
    time_limit: float | None = setting(None, accept.nonnegative, "Seconds for the whole call.")
    threads: int | None = setting(None, accept.whole(0), "Threads; none or 0 for all cores.")
    race: bool = setting(True, accept.flag, "Also run HiGHS on the whole model.")
    deterministic: bool = setting(False, accept.flag, "Count effort in work, not in seconds.")
    linking_strategy: str = setting(
        "auto", accept.one_of("auto", "benders", "copies"), "How linking variables are treated."
    )
    dual_tol: float = setting(1e-6, accept.precision, "Relative precision of the dual.")
    max_iterations: int | None = setting(None, accept.whole(0), "Iteration cap of the dual.")
    method: str = setting("proximal", accept.one_of(*METHODS), "Method for the dual.")
    scaling: str = setting("diagonal", accept.one_of(*SCALINGS), "Scaling of the proximal term.")
    scaling_history: int = setting(50, accept.whole(1), "Subgradients that the scaling reads.")
    max_submodels: int | None = setting(
        None, accept.whole(0, or_auto=True), "Blocks with a cutting model of their own."
    )
    bundle_size: int | None = setting(None, accept.whole(2, or_auto=True), "Cuts in each model.")
    start: Any = setting("auto", accept.start, "First multipliers.")
    block_solver: str = setting(
        "auto", accept.solver_name, "'highs' turns the kernels off; or any Pyomo solver's name."
    )
    highs_options: Mapping[str, Any] = setting({}, accept.mapping, "Options for HiGHS.")
    client: Any = setting(None, accept.client, "A dask.distributed.Client that solves the blocks.")

    @property
    def num_threads(self) -> int:
        return self.threads or available_cores()
