"""Number the variables of a model, and move their data to and from arrays."""

import math
from itertools import repeat
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Var
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.plugin.reading.terms import number

INTEGRALITY_TOL = 1e-6  # HiGHS's mip_feasibility_tolerance


def number_variables(occurrences: list[Any]) -> tuple[list[Any], Ints]:
    """The distinct variables in order of first use, and each occurrence's place among them."""
    addresses = np.fromiter(map(id, occurrences), np.uintp, len(occurrences))
    distinct = np.sort(addresses)
    distinct = distinct[np.diff(distinct, prepend=np.uintp(0)) > 0]
    first, places = by_first_use(np.searchsorted(distinct, addresses), len(distinct))
    return [occurrences[index] for index in first.tolist()], places


def places_among(components: list[Any], earlier: list[Any]) -> Ints:
    """Where each one stands in `earlier`, or -1."""
    place = dict(zip(map(id, earlier), range(len(earlier)), strict=True))
    return np.fromiter(map(place.get, map(id, components), repeat(-1)), np.intp, len(components))


def named_in(model: Any, names: list[str]) -> list[Any]:
    found = {variable.name: variable for variable in model.component_data_objects(Var)}
    for missing in (name for name in names if name not in found):
        raise ValueError(f"Model '{model.name}' has no variable '{missing}'.")
    return [found[name] for name in names]


def by_first_use(occurrences: Ints, count: int) -> tuple[Ints, Ints]:
    """Where each number below `count` first occurs, in order, and the occurrences renumbered so."""
    first = np.full(count, len(occurrences))
    first[occurrences[::-1]] = np.arange(len(occurrences))[::-1]
    order = np.argsort(first, kind="stable")[: np.count_nonzero(first < len(occurrences))]
    place = np.empty(count, np.intp)
    place[order] = np.arange(len(order))
    return first[order], place[occurrences]


def fixed_flags(variables: list[Any]) -> Flags:
    return np.fromiter(map(attrgetter("_fixed"), variables), np.bool_, len(variables))


def fixed_values(variables: list[Any]) -> Floats:
    values = current_values(variables)
    for index in np.flatnonzero(~np.isfinite(values)):
        variable = variables[index]
        raise ValueError(
            f"Variable '{variable.name}' is fixed at {variable.value}. "
            "Give it a finite value, or unfix it."
        )
    return values


def current_values(variables: list[Any]) -> Floats:
    """NaN where a variable has no value."""
    return np.array([variable.value for variable in variables], dtype=np.float64)


def load_values(variables: list[Any], values: Floats) -> None:
    """Set the unfixed variables; all others become stale."""
    StaleFlagManager.mark_all_as_stale()
    fresh = StaleFlagManager.get_flag(0)
    for variable, value in zip(variables, (values + 0.0).tolist(), strict=True):
        if variable.__class__ is VarData and not variable._fixed:
            variable._value, variable._stale = value, fresh  # all that `set_value` would do
        elif not variable.fixed:
            variable.set_value(value, True)  # unvalidated, since values are within a tolerance
    StaleFlagManager.mark_all_as_stale(delayed=True)


def read_domains(variables: list[Any], relax: bool) -> tuple[Floats, Floats, Flags]:
    """Lower bounds, upper bounds and integrality."""
    if (plain := _plain_domains(variables, relax)) is not None:
        return plain
    lower, upper, integer = [], [], []
    intervals: dict[int, tuple[float, float, bool]] = {}
    for variable in variables:
        if isinstance(variable, VarData):
            # The public `bounds` asks the domain afresh each time, at several times the cost.
            low, high, key = variable._lb, variable._ub, id(variable._domain)
            if key not in intervals:
                intervals[key] = _interval(variable)
            least, most, integral = intervals[key]
        else:  # a kernel variable
            low, high = variable.lower, variable.upper
            least, most, integral = -math.inf, math.inf, variable.is_integer()

        if low is not None:
            low = low if low.__class__ in native_numeric_types else number(low)
        if high is not None:
            high = high if high.__class__ in native_numeric_types else number(high)
        # The comparisons let a NaN through, so that it can be reported.
        lower.append(least if low is None or low < least else low)
        upper.append(most if high is None or high > most else high)
        integer.append(integral and not relax)
    return rounded_domains(np.array(lower, float), np.array(upper, float), np.array(integer, bool))


def _plain_domains(variables: list[Any], relax: bool) -> tuple[Floats, Floats, Flags] | None:
    """Without a loop, where all are ordinary variables whose bounds are numbers or None."""
    if not variables or not all(issubclass(kind, VarData) for kind in set(map(type, variables))):
        return None
    given = [list(map(attrgetter(name), variables)) for name in ("_lb", "_ub")]
    if not {*map(type, given[0]), *map(type, given[1])} <= {float, int, type(None)}:
        return None
    lower, upper = np.array(given, float)
    if np.isnan([lower, upper]).sum() > given[0].count(None) + given[1].count(None):
        return None  # a NaN, which has to be reported
    domains = np.fromiter(map(id, map(attrgetter("_domain"), variables)), np.uintp, len(variables))
    _, first, kind = np.unique(domains, return_index=True, return_inverse=True)
    least, most, integral = np.array([_interval(variables[k]) for k in first], float)[kind].T
    return rounded_domains(
        np.fmax(lower, least), np.fmin(upper, most), (integral > 0) & (not relax)
    )


def _interval(variable: Any) -> tuple[float, float, bool]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise ValueError(
            f"The domain of variable '{variable.name}' is not a range of reals or of integers. "
            "State the choice among its values with binary variables."
        )
    least, most = variable.domain.bounds()
    return (
        -math.inf if least is None else least,
        math.inf if most is None else most,
        variable.is_integer(),
    )


def rounded_domains(lower: Floats, upper: Floats, integer: Flags) -> tuple[Floats, Floats, Flags]:
    lower[integer] = np.ceil(lower[integer] - INTEGRALITY_TOL) + 0.0  # the sum clears a -0
    upper[integer] = np.floor(upper[integer] + INTEGRALITY_TOL)
    return lower, upper, integer
