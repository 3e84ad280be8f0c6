"""Mark a function as a kernel. Numba is not even imported until one is called."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import update_wrapper
from typing import Any, TypeVar, cast

from pyomo_bundle.child_process import after_fork
from pyomo_bundle.compiling import background

Function = TypeVar("Function", bound=Callable[..., Any])

LOADING_SECONDS = 0.2


def kernel(function: Function) -> Function:
    """Compile on first use, free of the GIL, and cached on disk where that is possible."""
    return cast(Function, Kernel(function))


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call, which saves compiling a Python entry for it."""
    return cast(Function, Kernel(function, no_cpython_wrapper=True))


def interpreted_at_first(function: Function) -> Function:
    """For small inputs: in Python, until that has taken as long as loading the compiler would."""
    return cast(Function, cast(Kernel, function).interpret_or_call)


class Kernel:
    def __init__(self, source: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, source)
        self.source, self._options = source, options
        self._dispatcher: Any = None
        self._interpreted_seconds = 0.0
        self.is_inner = "no_cpython_wrapper" in options

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self.dispatcher())(*arguments)

    def interpret_or_call(self, *arguments: Any) -> Any:
        is_loaded = getattr(self._dispatcher, "signatures", None)
        if is_loaded or self._interpreted_seconds > LOADING_SECONDS:
            return self(*arguments)
        started = time.perf_counter()
        result = self.source(*arguments)
        self._interpreted_seconds += time.perf_counter() - started
        return result

    @property
    def _numba_type_(self) -> Any:
        """Through this, other kernels can call it."""
        return self.dispatcher()._numba_type_

    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with _clock.running():
                from pyomo_bundle.compiling.dispatch import dispatcher_for

                self._dispatcher = dispatcher_for(self.source, self._options, _clock.running)
        return self._dispatcher


@contextmanager
def unless_compiling(impatient: bool) -> Iterator[None]:
    """If `impatient`, skip the rest where a kernel is yet to be compiled, and have that done."""
    background.caller.is_impatient = impatient
    try:
        with suppress(background.StillCompiling):
            yield
    finally:
        background.caller.is_impatient = False


class _Clock:
    """Counts the seconds in which kernels are compiled or loaded."""

    def __init__(self) -> None:
        self._reset()
        after_fork(self._reset)

    def _reset(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        self._state = 0.0, 0.0  # the seconds so far, and the start of a spell

    def seconds(self) -> float:
        total, since = self._state
        return total + (time.perf_counter() - since if since else 0.0)

    def is_running(self) -> bool:
        return self._depth > 0

    @contextmanager
    def running(self) -> Iterator[None]:
        self._count(1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, change: int) -> None:
        with self._lock:
            self._depth += change
            self._state = self.seconds(), time.perf_counter() if self._depth else 0.0


_clock = _Clock()
compile_seconds, is_compiling = _clock.seconds, _clock.is_running
