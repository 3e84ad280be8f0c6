"""Array types and the compiler setting that all layers share."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
signed = cast(Callable[[Any], int], np.int64)  # for kernels, where `int` leaves an index unsigned


class Rows(NamedTuple):
    """A matrix in compressed rows, as kernels take it."""

    starts: Ints
    indices: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Any) -> "Rows":
        # Unsigned indices spare a kernel the checks for negative ones.
        indices = matrix.indices.astype(np.uint32)
        return cls(matrix.indptr.astype(np.int64), indices, np.ascontiguousarray(matrix.data))


class Range(NamedTuple):
    lower: Floats
    upper: Floats


Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, free of the GIL, and cached on disk where that is possible."""
    return _compiled(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call, which saves compiling a Python entry for it."""
    return _compiled(function, no_cpython_wrapper=True)


def _compiled(function: Function, **options: Any) -> Function:
    from numba import njit

    _watch_compiler()
    options |= {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc"},  # sums may be reordered for SIMD; infinities keep their meaning
        "no_cfunc_wrapper": True,
        "_nrt": False,  # kernels allocate nothing, and compile sooner without reference counts
    }
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache is writable
        return cast(Function, njit(**options)(function))


class _Compiler:
    """Counts the seconds in which kernels are compiled or loaded."""

    def __init__(self) -> None:
        self._depth, self._state = 0, (0.0, 0.0)  # the seconds so far, and the start of a spell

    def seconds(self) -> float:
        total, since = self._state
        return total + (time.perf_counter() - since if since else 0.0)

    def notify(self, event: Any) -> None:
        self._depth = max(self._depth + (1 if event.is_start else -1), 0)
        self._state = self.seconds(), time.perf_counter() if self._depth else 0.0


_compiler = _Compiler()
compile_seconds = _compiler.seconds


@cache
def _watch_compiler() -> None:
    from numba.core import event

    methods = {"on_start": _compiler.notify, "on_end": _compiler.notify}
    event.register("numba:compiler_lock", type("Listener", (event.Listener,), methods)())
