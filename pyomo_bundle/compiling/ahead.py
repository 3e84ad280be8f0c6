"""Compile every kernel ahead of its first use, for the types that its annotations state."""

import importlib
import pkgutil
import typing
from collections.abc import Iterator
from typing import Any

import numba

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.compiling import background
from pyomo_bundle.compiling.dispatch import is_cached
from pyomo_bundle.compiling.kernel import Kernel

_PLAIN = {
    int: numba.int64,
    float: numba.float64,
    bool: numba.boolean,
    Ints: numba.int64[::1],
    Floats: numba.float64[::1],
    Flags: numba.boolean[::1],
}


def compile_all() -> tuple[int, bool]:
    """How many there are, and whether they could all be cached."""
    background.give_up()  # nothing else runs, so this process may as well do it
    kernels = list(all_kernels())
    for kernel in kernels:
        kernel.dispatcher().compile(signature_of(kernel))
    return len(kernels), all(is_cached(each.dispatcher(), signature_of(each)) for each in kernels)


def all_kernels() -> Iterator[Kernel]:
    """Those that Python calls. They bring the inner ones along."""
    package = importlib.import_module("pyomo_bundle")
    for found in pkgutil.walk_packages(package.__path__, "pyomo_bundle."):
        if found.name.split(".")[1] not in ("plugin", "cli", "__main__"):
            for member in list(vars(importlib.import_module(found.name)).values()):
                is_own = isinstance(member, Kernel) and member.source.__module__ == found.name
                if is_own and not member.is_inner:
                    yield member


def signature_of(kernel: Kernel) -> tuple[Any, ...]:
    hints = typing.get_type_hints(kernel.source, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any) -> Any:
    if hint in _PLAIN:
        return _PLAIN[hint]
    if hasattr(hint, "_fields"):
        fields = typing.get_type_hints(hint, include_extras=True).values()
        return numba.types.BaseTuple.from_types(list(map(_numba_type, fields)), hint)
    scalar, dimensions = hint.__metadata__
    return numba.types.Array(getattr(numba, scalar), dimensions, "C")
