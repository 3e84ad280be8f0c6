"""Find the numbers in a model that cannot be solved with, and name their components."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.plugin.reading.tolerances import RowTolerances
from pyomo_bundle.structure.rewrites.magnitudes import NOISE

# HiGHS's limits.
INFINITE = 1e20
LARGEST_COEFFICIENT = 1e15
CROSSING = 1e-7  # relative; bounds that cross by less are taken to meet

_MEND_NAN = "Check its data for NaN, division by zero, and Params or fixed variables with no value."


def row_name(constraints: list[Any], objective: Any, row: int) -> str:
    """The objective counts as the row after the last constraint."""
    if row < len(constraints):
        return f"constraint '{constraints[row].name}'"
    return f"objective '{objective.name}'"


def check_coefficients(
    rows: sparse.csr_array,
    constants: Floats,
    constraints: list[Any],
    objective: Any,
    variables: list[Any],
) -> None:
    usable = np.abs(rows.data) < LARGEST_COEFFICIENT
    costs = slice(rows.indptr[-2], None)
    usable[costs] = np.abs(rows.data[costs]) < INFINITE
    for entry in np.flatnonzero(~usable):
        row = int(np.searchsorted(rows.indptr, entry, side="right")) - 1
        limit = LARGEST_COEFFICIENT if row < len(constraints) else INFINITE
        mend = f"Rescale it, or use a smaller big-M: the size must be below {limit:g}."
        raise ValueError(
            f"Variable '{variables[rows.indices[entry]].name}' has the coefficient "
            f"{rows.data[entry]:g} in {row_name(constraints, objective, row)}. "
            + (_MEND_NAN if np.isnan(rows.data[entry]) else mend)
        )
    for index in np.flatnonzero(~(np.abs(constants) < INFINITE)):
        mend = f"Its size must be below {INFINITE:g}."
        raise ValueError(
            f"The constant term of {row_name(constraints, objective, int(index))} is "
            f"{constants[index]:g}. " + (_MEND_NAN if np.isnan(constants[index]) else mend)
        )


def checked_bounds(
    lower: Floats, upper: Floats, owners: list[Any], kind: str
) -> tuple[Floats, Floats]:
    """The bounds, with those that HiGHS takes for infinite made so."""
    for index in np.flatnonzero(~((lower < INFINITE) & (upper > -INFINITE))):
        undefined = np.isnan(lower[index]) or np.isnan(upper[index])
        raise ValueError(
            f"The bounds of {kind} '{owners[index].name}' are "
            f"[{lower[index]:g}, {upper[index]:g}]. "
            + (_MEND_NAN if undefined else "Use None for a side that has no bound.")
        )
    return np.where(lower > -INFINITE, lower, -np.inf), np.where(upper < INFINITE, upper, np.inf)


def violated_constant(
    constants: Floats,
    sides: tuple[Floats, Floats],
    empty: Flags,
    constraints: list[Any],
    tolerances: RowTolerances,
) -> str | None:
    lower, upper = sides
    violation = np.where(empty, np.maximum(lower - constants, constants - upper), 0.0)
    if not np.any(violation > 0):
        return None
    for row in np.flatnonzero(violation > 2 * tolerances.tolerance):
        return (
            f"Constraint '{constraints[row].name}' has no unfixed variable, and its value "
            f"{constants[row]:.12g} is outside [{lower[row]:.12g}, {upper[row]:.12g}]."
        )
    return None


def crossed_bounds(lower: Floats, upper: Floats, owners: list[Any], kind: str) -> str | None:
    for index in np.flatnonzero(lower > upper + np.maximum(CROSSING * np.abs(upper), NOISE)):
        return f"No value lies within the bounds of {kind} '{owners[index].name}'."
    return None
