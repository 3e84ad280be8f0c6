"""The names under which our classes are pickled, which do not depend on where they are defined."""

import sys
from importlib import import_module
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_HOMES = {
    "BundleResults": "pyomo_bundle.plugin.results.bundle_results",
    "Point": "pyomo_bundle.plugin.results.bundle_results",
    "NameMap": "pyomo_bundle.plugin.results.name_map",
    "_NameMap": "pyomo_bundle.plugin.results.name_map",
    "Solution": "pyomo_bundle.plugin.results.solution",
    "LegacyResults": "pyomo_bundle.plugin.results.legacy_results",
    "RankedSolutions": "pyomo_bundle.plugin.results.legacy_results",
    "Decomposition": "pyomo_bundle.plugin.annotations.decomposition",
    "DecompositionBlock": "pyomo_bundle.plugin.annotations.decomposition",
    "Relaxation": "pyomo_bundle.control.outcome",
    "WeightedPoints": "pyomo_bundle.control.outcome",
    "Partition": "pyomo_bundle.structure.partition",
    "Record": "pyomo_bundle.nonsmooth.history",
}
# Modules that the pickles of release 30db0da name, and that are gone.
_FORMER_HOMES = (
    "primal",
    "primal.outcome",
    "plugin.bundle_results",
    "plugin.legacy_results",
    "plugin.decomposition",
)


def pickled(cls: Class) -> Class:
    """For a class in `_HOMES`. Its attributes' names are then part of a stored format."""
    cls.__module__ = __name__
    return cls


def stand_in_for_former_homes() -> None:
    for name in _FORMER_HOMES:
        sys.modules[f"pyomo_bundle.{name}"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
