"""All that differs between the releases of Pyomo, from 6.9.1 on."""

from importlib import import_module
from typing import Any

from pyomo.version import version_info

_RELEASE = version_info[:3]


def interface(module: str) -> Any:
    """6.9.2 moved the newer solver interface into a package of its own."""
    if _RELEASE >= (6, 9, 2):
        return import_module(f"pyomo.contrib.solver.common.{module}")
    return import_module(f"pyomo.contrib.solver.{module.removesuffix('_loader')}")


def _error(name: str) -> Any:
    """Pyomo's, with room for the results. 6.9.1 raises RuntimeErrors, and 6.9.2's take no message.

    A pool of processes pickles errors but not their slots, which spares it the results' model.
    """
    members = {"__slots__": ("results",), "__init__": Exception.__init__, "__module__": __name__}
    return type(name, (getattr(interface("util"), name, RuntimeError),), members)


_base, _config, _results = map(interface, ("base", "config", "results"))
SolverBase: Any = _base.SolverBase
LegacySolverWrapper: Any = _base.LegacySolverWrapper
Availability: Any = getattr(_base, "Availability", None) or SolverBase.Availability
AutoUpdateConfig: Any = _config.AutoUpdateConfig
BranchAndBoundConfig: Any = _config.BranchAndBoundConfig
TextIO_or_Logger: Any = _config.TextIO_or_Logger
Results: Any = _results.Results
SolutionStatus: Any = _results.SolutionStatus
TerminationCondition: Any = _results.TerminationCondition
SolutionLoader: Any = getattr(
    interface("solution_loader"),
    "SolutionLoader" if _RELEASE >= (6, 10, 1) else "SolutionLoaderBase",
)
NoFeasibleSolutionError = _error("NoFeasibleSolutionError")
NoOptimalSolutionError = _error("NoOptimalSolutionError")
NoSolutionError = _error("NoSolutionError")
NoDualsError = _error("NoDualsError")
NoReducedCostsError = _error("NoReducedCostsError")

CONFIG_IN_RESULTS = "solver_config" if "solver_config" in Results() else "solver_configuration"
# Earlier releases do not say when a template is nonlinear, so there each member is resolved.
EXPANDS_TEMPLATES = _RELEASE >= (6, 10, 1)
