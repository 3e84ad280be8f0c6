"""Checks of what users pass to `minimize` and `minimize_monotropic`."""

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Floats


def vector(name: str, given: Any) -> Floats:
    try:
        values = np.atleast_1d(np.array(given, float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be a vector of finite numbers, not {given!r:.60}.")
    return values


def limits(name: str, bounds: Any, size: int) -> tuple[Floats, Floats]:
    """From None, SciPy's Bounds, one pair for all, or a pair for each."""
    try:
        if hasattr(bounds, "lb"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        given = np.broadcast_to(np.array((None, None) if bounds is None else bounds), (size, 2))
        absent = np.equal(given, np.array(None))
        lower, upper = np.where(absent, [-np.inf, np.inf], given).astype(float).T
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a scipy.optimize.Bounds, or {size} pairs (lower, upper) "
            "with None for no bound."
        ) from None
    for at in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        raise ValueError(f"{name} leave entry {at} no value: they are [{lower[at]}, {upper[at]}].")
    return lower.copy(), upper.copy()


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def count(name: str, value: Any, least: int) -> int | None:
    """None for None and "auto"."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    if not isinstance(value, Real) or value < least or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(float(value))


def tolerance(value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"tol must be a number above 0 and below 1, not {value!r}.")
    return float(value)


def attach_result(error: BaseException, result: Any) -> None:
    error.result = result  # type: ignore[attr-defined]
    error.add_note("The best point so far is in this exception's `result`.")
