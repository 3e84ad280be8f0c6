"""The solver that `pyomo.environ.SolverFactory("bundle")` gives."""

from collections.abc import Mapping
from typing import Any

from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_bundle.plugin.options.resolve import as_mapping
from pyomo_bundle.plugin.pyomo_versions import LegacySolverWrapper
from pyomo_bundle.plugin.results.legacy_results import LegacyResults, add_solutions, legacy_results
from pyomo_bundle.plugin.solver import Bundle, deliver

# Pyomo's own wrapper gives these to every call, whatever the config holds.
_CALL_DEFAULTS = {
    "tee": False,
    "load_solutions": True,
    "raise_exception_on_nonoptimal_result": False,
}
_CAPABILITIES = frozenset({"linear", "integer", "quadratic_objective", "sos1", "sos2"})


class _OptionDict(dict[str, Any]):
    """`opt.options`, whose entries are also attributes."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self.get(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __delattr__(self, name: str) -> None:
        del self[name]


class LegacyBundle(LegacySolverWrapper, Bundle):
    """Replaces the stock wrapper's option handling, which leaks one call's into the next."""

    def __init__(self, **options: Any) -> None:
        # Nothing is checked here: the factory would swallow the error and give an UnknownSolver.
        Bundle.__init__(self)
        self.name = options.pop("name", self.name)
        groups = [options.pop(group, None) for group in ("solver_options", "options")]
        self.options = _OptionDict()
        for group in (*groups, options):
            self.set_options(group or {})

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "options":
            self.__dict__[name] = _OptionDict(as_mapping(value))
        else:
            super().__setattr__(name, value)

    def solve(self, model: Any = None, save_results: bool = True, **options: Any) -> LegacyResults:
        finished, results = self._solve(model, _CALL_DEFAULTS, self.options, options)
        loader = results.solution_loader
        loader.results = legacy = legacy_results(finished, results)
        deliver(finished, loader)
        add_solutions(legacy, finished, results, save_results)
        return legacy

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        given = as_mapping(options)
        self.options.update((name, value) for name, value in given.items() if value is not None)

    def has_capability(self, capability: str) -> bool:
        return capability in _CAPABILITIES

    def warm_start_capable(self) -> bool:
        return True


class LegacyPersistentBundle(LegacyBundle, PersistentSolver):
    """Frameworks tell a persistent solver by its base class, of which nothing else is used."""

    name = "bundle_persistent"
    _follows_model = False
