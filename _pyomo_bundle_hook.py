"""Register "bundle" in Pyomo's two solver factories as soon as each is imported.

Pyomo loads no entry points, so `pyomo_bundle.pth` runs this at interpreter start. It therefore
imports nothing up front. It lives outside the package because importing the package that early
would hide a checkout that is put on `sys.path` later.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

NAME = "bundle"
DOC = "Lagrangian decomposition of LPs and MILPs by a bundle method, with HiGHS"


def _legacy_solver(**options: "Any") -> "Any":
    from pyomo_bundle.plugin.legacy import LegacyBundle

    return LegacyBundle(**options)


def _solver(**options: "Any") -> "Any":
    from pyomo_bundle.plugin.solver import Bundle

    return Bundle(**options)


_MAKERS = {
    "pyomo.opt.base.solvers": _legacy_solver,
    "pyomo.contrib.solver.common.factory": _solver,
}


def _register(module: "Any") -> None:
    from pyomo.common.factory import Factory

    if NAME not in module.SolverFactory:
        # The newer factory's own `register` wants a class, which would have to be imported.
        Factory.register(module.SolverFactory, NAME, DOC)(_MAKERS[module.__name__])


class _Watcher:
    """An import finder that lets the others find a factory's module, and registers after it ran."""

    def __init__(self) -> None:
        self._searching: set[str] = set()

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name not in _MAKERS or name in self._searching:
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
    ready = [name for name in _MAKERS if hasattr(sys.modules.get(name), "SolverFactory")]
    for name in ready:
        _register(sys.modules[name])
    if len(ready) < len(_MAKERS) and _watcher not in sys.meta_path:
        sys.meta_path.insert(0, _watcher)
