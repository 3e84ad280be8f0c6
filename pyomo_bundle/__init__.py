"""A decomposition solver for Pyomo. Importing it registers SolverFactory("bundle")."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import _pyomo_bundle_hook
from pyomo_bundle.pickled import stand_in_for_former_homes

if TYPE_CHECKING:
    from pyomo_bundle.nonsmooth.minimize import minimize
    from pyomo_bundle.nonsmooth.monotropic.approximation import minimize_monotropic
    from pyomo_bundle.plugin.annotations.detection import decompose, detect
    from pyomo_bundle.plugin.linopy_models import solve_linopy

__version__ = "0.2.0"
__all__ = ["decompose", "detect", "minimize", "minimize_monotropic", "solve_linopy"]

# Imported on first use, so that registering costs nothing and the core runs without Pyomo.
_HOMES = {
    "decompose": "pyomo_bundle.plugin.annotations.detection",
    "detect": "pyomo_bundle.plugin.annotations.detection",
    "minimize": "pyomo_bundle.nonsmooth.minimize",
    "minimize_monotropic": "pyomo_bundle.nonsmooth.monotropic.approximation",
    "solve_linopy": "pyomo_bundle.plugin.linopy_models",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *_HOMES])


_pyomo_bundle_hook.install()
stand_in_for_former_homes()
