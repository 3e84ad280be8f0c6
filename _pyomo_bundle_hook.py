"""Register "bundle" in Pyomo's two solver factories as soon as each is imported.

Pyomo loads no entry points, so `pyomo_bundle.pth` runs this at interpreter start. It therefore
imports nothing up front. It lives outside the package because importing the package that early
would hide a checkout that is put on `sys.path` later.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

DOC = "Lagrangian and Benders decomposition of LPs and MILPs by a bundle method, with HiGHS"


class _Maker:
    """Stands for a solver's class until that is needed."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = f"pyomo_bundle.plugin.{module}", name

    def __call__(self, **options: "Any") -> "Any":
        return self.solver_class()(**options)

    def solver_class(self) -> "Any":
        from importlib import import_module

        return getattr(import_module(self._module), self._name)


_NEWER = dict.fromkeys(("bundle", "bundle_persistent"), _Maker("solver", "Bundle"))
_MAKERS = {
    "pyomo.opt.base.solvers": {
        "bundle": _Maker("legacy", "LegacyBundle"),
        "bundle_persistent": _Maker("legacy", "LegacyPersistentBundle"),
    },
    "pyomo.contrib.solver.common.factory": _NEWER,
    "pyomo.contrib.solver.factory": _NEWER,  # Pyomo 6.9.1
}


# Pyomo's tables of the solvers whose duals have the usual sign, and whose "infeasible" is proven.
_TABLES: "dict[str, tuple[str, Any]]" = {
    "pyomo.contrib.benders.benders_cuts": (
        "solver_dual_sign_convention",
        dict.fromkeys(_NEWER, -1),
    ),
    "pyomo.gdp.plugins.multiple_bigm": ("_trusted_solvers", {"bundle"}),
}
_WATCHED = (*_MAKERS, *_TABLES)


def _register(module: "Any") -> None:
    name = getattr(module, "__name__", "")
    table, entries = _TABLES.get(name, ("SolverFactory", None))
    if not hasattr(module, table):
        return
    if entries is None:
        _register_solvers(module)
    else:
        getattr(module, table).update(entries)


def _register_solvers(module: "Any") -> None:
    from pyomo.common.factory import Factory

    factory, stock = module.SolverFactory, module.SolverFactory.get_class

    def get_class(name: str) -> "Any":
        found = stock(name)
        return found.solver_class() if isinstance(found, _Maker) else found

    for name, maker in _MAKERS[module.__name__].items():
        if name not in factory:
            # The newer factory's own `register` wants a class, which would have to be imported.
            Factory.register(factory, name, DOC)(maker)
            factory.get_class = get_class


class _Watcher:
    """An import finder that lets the others find such a module, and registers after it ran."""

    def __init__(self) -> None:
        self._searching: set[str] = set()

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name not in _WATCHED or name in self._searching:
            return None
        from importlib.util import find_spec

        self._searching.add(name)
        try:
            spec: Any = find_spec(name)
        finally:
            self._searching.discard(name)
        if spec is None or not hasattr(spec.loader, "exec_module"):
            return spec
        execute = spec.loader.exec_module

        def execute_and_register(module: "Any") -> None:
            execute(module)
            if module.__name__ == name:  # a zip file's loader serves many modules
                _register(module)

        spec.loader.exec_module = execute_and_register
        return spec


_watcher = _Watcher()


def install() -> None:
    for name in _WATCHED:
        _register(sys.modules.get(name))
    if _watcher not in sys.meta_path:
        sys.meta_path.insert(0, _watcher)
