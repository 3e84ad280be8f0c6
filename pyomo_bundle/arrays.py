"""Array types and the compiler setting that all layers share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, free of the GIL, and cached on disk where that is possible."""
    return _compiled(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call, which saves compiling a Python entry for it."""
    return _compiled(function, no_cpython_wrapper=True)


def _compiled(function: Function, **options: Any) -> Function:
    from numba import njit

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
