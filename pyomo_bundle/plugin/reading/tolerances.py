"""By how much each constraint may be missed, reckoned as if no variable were fixed.

A solution that passed the check must still pass once the user has fixed variables at its values.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.plugin.reading.columns import current_values
from pyomo_bundle.structure.certificates import EPSILON, ROUNDED, Certifier
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.units import Units


@dataclass(frozen=True, eq=False)
class RowTolerances:
    """Over all active constraints, also those that get no row."""

    terms: sparse.csr_array  # of all variables, the fixed ones too
    constants: Floats
    sides: tuple[Floats, Floats]
    is_fixed: Flags
    fixed: list[Any]
    domains: tuple[Floats, Floats, Flags]  # of the unfixed variables

    @cached_property
    def rounding(self) -> Floats:
        """The error that moving the constants and fixed terms to the right may have left."""
        values, integer = self._values, self._integer
        sizes = abs(self.terms) @ np.abs(values * np.where(integer, 2 * EPSILON, ROUNDED))
        return sizes + 2 * EPSILON * np.abs(self.constants)

    @cached_property
    def tolerance(self) -> Floats:
        lower, upper = (side - self.constants for side in self.sides)
        bounds = np.zeros((2, len(self.is_fixed)))
        bounds[:, ~self.is_fixed] = self.domains[:2]
        own = np.array([variable.bounds for variable in self.fixed], float).reshape(-1, 2)
        bounds[:, self.is_fixed] = np.where(np.isnan(own), [-np.inf, np.inf], own).T
        full = Problem(
            0 * self._values, 0.0, self.terms, lower, upper, bounds[0], bounds[1], self._integer
        )
        units = Units.of(full)
        certifier = Certifier(units.apply(full), units.rows)
        return certifier.tolerance(self._values / units.columns) * units.rows + self.rounding

    @cached_property
    def _values(self) -> Floats:
        values = np.zeros(len(self.is_fixed))
        values[self.is_fixed] = current_values(self.fixed)
        return values

    @cached_property
    def _integer(self) -> Flags:
        integer = np.zeros(len(self.is_fixed), bool)
        integer[~self.is_fixed] = self.domains[2]
        integer[self.is_fixed] = [variable.is_integer() for variable in self.fixed]
        return integer

    def cleaned(self, problem: Problem, rows: Flags) -> Problem:
        """With zeros for right-hand sides such as 0.3 − 0.1 − 0.2."""
        if not self.fixed and not self.constants.any():
            return problem
        lower, upper = (
            np.where(np.abs(side) <= self.rounding[rows], 0.0, side)
            for side in (problem.row_lower, problem.row_upper)
        )
        return replace(problem, row_lower=lower, row_upper=upper)

    def widened(self, problem: Problem, rows: Flags) -> Problem:
        width = self.tolerance[rows]
        return replace(
            problem, row_lower=problem.row_lower - width, row_upper=problem.row_upper + width
        )
