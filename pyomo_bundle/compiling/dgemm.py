"""SciPy's BLAS for kernels. They call it by a name, since an address could not be cached."""

from functools import cached_property
from typing import Any


class _Routine:
    def __call__(self, *pointers: Any) -> None:
        raise NotImplementedError("only a compiled kernel can call BLAS")

    @cached_property
    def _numba_type_(self) -> Any:
        from numba import types

        return types.ExternalFunction(SYMBOL, types.void(*[types.voidptr] * 13))


def register() -> None:
    """Before a kernel is compiled or loaded."""
    from llvmlite.binding import add_symbol
    from numba.extending import get_cython_function_address

    add_symbol(SYMBOL, get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


SYMBOL, dgemm = "pyomo_bundle_dgemm", _Routine()
