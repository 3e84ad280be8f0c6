"""Checks of single option values. Each returns the value, or raises what it expected.

Numbers may come as text, because that is how the command line gives them.
"""

import math
import os
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

Check = Callable[[Any], Any]


class Expected(Exception):
    """Its text completes "the option must be ..."."""


def one_of(*choices: str) -> Check:
    def check(value: Any) -> str:
        if isinstance(value, str) and value in choices:
            return value
        raise Expected(" or ".join(map(repr, choices)))

    return check


def _as_float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan


def nonnegative(value: Any) -> float:
    if (number := _as_float(value)) >= 0:
        return number
    raise Expected("a number, 0 or more")


def tolerances(value: Any) -> float | list[float]:
    is_list = isinstance(value, list | tuple | np.ndarray)
    numbers = list(map(_as_float, value if is_list else [value]))
    if all(0 <= number < math.inf for number in numbers):
        return numbers if is_list else numbers[0]
    raise Expected("a finite number, 0 or more, or a list of such")


def precision(value: Any) -> float:
    if 0 < (number := _as_float(value)) < 1:
        return number
    raise Expected("a number above 0 and below 1")


def whole(least: int, *, or_auto: bool = False) -> Check:
    def check(value: Any) -> int | None:
        if or_auto and isinstance(value, str) and value == "auto":
            return None
        if (number := _as_float(value)) >= least and number.is_integer():
            return int(number)
        raise Expected(f"a whole number, {least} or more" + (", or 'auto'" if or_auto else ""))

    return check


def flag(value: Any) -> bool:
    """What Pyomo takes for a Boolean."""
    word = value.upper() if isinstance(value, str) else value
    if isinstance(word, str | Real | np.bool_):
        if word in (1, "1", "TRUE", "T", "YES", "Y"):
            return True
        if word in (0, "0", "FALSE", "F", "NO", "N"):
            return False
    raise Expected("True or False")


def path(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return value
    raise Expected("the path of a file")


def solver_name(value: Any) -> str:
    if isinstance(value, str) and value:
        return value
    raise Expected("'auto', 'highs', or the name of a Pyomo solver")


def client(value: Any) -> Any:
    if not (hasattr(value, "submit") and hasattr(value, "nthreads")):
        raise Expected("a dask.distributed.Client")
    if value.status != "running" or value.asynchronous:
        raise Expected("a client that is running and not asynchronous")
    return value


def function(value: Any) -> Any:
    if callable(value):
        return value
    raise Expected("a function of one history record")


def mapping(value: Any) -> Any:
    if isinstance(value, Mapping):
        return value
    raise Expected("a dict of HiGHS's option names and values")


def start(value: Any) -> Any:
    if isinstance(value, Mapping) or (isinstance(value, str) and value in ("auto", "zero", "lp")):
        return value
    raise Expected("'auto', 'zero', 'lp', or a mapping from constraints to multipliers")


def suffix_names(value: Any) -> frozenset[str]:
    if isinstance(value, list | tuple | set | frozenset) and set(value) <= {"dual", "rc", "slack"}:
        return frozenset(value)
    raise Expected("a list of 'dual', 'rc' and 'slack'")


def timer(value: Any) -> Any:
    if hasattr(value, "start") and hasattr(value, "stop"):
        return value
    raise Expected("a pyomo.common.timing.HierarchicalTimer")
