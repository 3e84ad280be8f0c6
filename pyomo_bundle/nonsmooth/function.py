"""The function to minimise, as a method sees it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.nonsmooth.rows import SparseRows


@dataclass(eq=False)
class Minorants:
    """Affine functions offset + slope·y, each below the summand `owner`.

    A ray is one that stays below the summand when any positive multiple of it is added to a
    minorant: the summand is finite only where the ray is not positive.
    """

    owner: Ints
    offset: Floats
    slopes: SparseRows
    is_ray: Flags
    key: Floats  # equal for minorants of one owner that need be stored only once
    primal: SparseRows  # aggregated along with the minorants


@dataclass(eq=False)
class Evaluation:
    """What the oracles know at a point. The first minorants are one for each summand, in order."""

    point: Floats
    value: float  # proven not to be below the function's value; infinite outside its domain
    slack: float  # how far the minorants leave the value open
    minorants: Minorants


@dataclass(eq=False)
class ExactTerms:
    """Summands max {z (offset + slope·y) : lower ≤ z ≤ upper}, which need no cutting model."""

    offset: Floats
    slopes: SparseRows
    lower: Floats
    upper: Floats

    @classmethod
    def none(cls, dimension: int) -> "ExactTerms":
        return cls(np.zeros(0), SparseRows.empty(dimension), np.zeros(0), np.zeros(0))


@dataclass(eq=False)
class Function:
    """constant + linear·y + the exact terms + the oracles' summands, on lower ≤ y ≤ upper."""

    num_summands: int
    evaluate: Callable[[Floats, float], Evaluation]  # at a point, with a slack that is allowed
    linear: Floats
    lower: Floats
    upper: Floats
    terms: ExactTerms
    constant: float = 0.0
    primal_size: int = 0

    @property
    def dimension(self) -> int:
        return len(self.linear)
