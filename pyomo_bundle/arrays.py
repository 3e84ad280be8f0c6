"""Array types and the compiler setting that all layers share."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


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
