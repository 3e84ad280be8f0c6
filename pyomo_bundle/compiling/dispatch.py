"""Numba's side of a kernel: load it from the cache, or have it compiled."""

import contextlib
import os
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from pyomo_bundle.compiling import background, dgemm
from pyomo_bundle.compiling.stamp import stamp

OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc"},  # sums may be reordered for SIMD; infinities keep their meaning
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels allocate nothing, and compile sooner without reference counts
}

dgemm.register()

if hasattr(os, "register_at_fork"):  # another thread may be loading a kernel
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def dispatcher_for(source: Callable, options: dict[str, Any], timed: Callable[[], Any]) -> Any:
    dispatcher = njit(**OPTIONS, **options)(source)
    if dispatcher is source:  # NUMBA_DISABLE_JIT
        return source
    with contextlib.suppress(RuntimeError):  # no folder for a cache is writable
        dispatcher._cache = _Cache(source)
    load_or_compile = dispatcher.compile

    def compile_elsewhere(signature: Any) -> Any:
        with timed():
            with contextlib.suppress(_NotCached):
                return load_or_compile(signature)
            background.compile_into_cache(source, signature)
            with contextlib.suppress(_NotCached):
                return load_or_compile(signature)
            background.give_up()
            return load_or_compile(signature)

    dispatcher.compile = compile_elsewhere
    return dispatcher


def is_cached(dispatcher: Any, signature: Any) -> bool:
    return dispatcher._cache.load_overload(signature, dispatcher.targetctx) is not None


class _NotCached(Exception):
    pass


class _Cache(FunctionCache):
    """A damaged file or a full disk costs a compilation, and nothing else."""

    def __init__(self, source: Callable) -> None:
        """Numba looks only at the kernel's own file, and would keep old code from the others."""
        super().__init__(source)
        self._cache_file._source_stamp = stamp(source.__module__), OPTIONS

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # The public method would first load all that compiling needs, for half a second.
            found = self._load_overload(signature, context)
        except Exception:
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        # Two processes that save at once can leave the index pointing at the other's file.
        if found is not None and tuple(found.signature.args) == tuple(signature):
            return found
        if background.is_available():
            raise _NotCached
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)
