"""The part of the master's dual that is worked on between two pricings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.nonsmooth.rows import SparseRows


class Weights(NamedTuple):
    """A face's arrays over the weights, for kernels."""

    value: Floats
    weight: Floats
    least: Floats
    most: Floats
    model: Ints
    spare: Floats


class Space(NamedTuple):
    """A face's arrays over the step's coordinates, for kernels."""

    inverse_metric: Floats
    unclipped: Floats
    step: Floats
    lower: Floats
    upper: Floats


@dataclass(eq=False)
class Face:
    """Weights between `least` and `most`; raising one gains value + slope·step per unit.

    What a weight gains, its model's `spare` loses, and that stays nonnegative. The last model is
    that of the exact terms, and has infinitely much to spare.
    """

    slopes: SparseRows
    value: Floats
    weight: Floats
    least: Floats
    most: Floats
    model: Ints
    spare: Floats
    inverse_metric: Floats
    unclipped: Floats  # −H⁻¹g
    step: Floats  # `unclipped`, within the bounds
    lower: Floats
    upper: Floats

    @property
    def free(self) -> Ints:
        return np.flatnonzero((self.least < self.weight) & (self.weight < self.most))

    @property
    def weights(self) -> Weights:
        return Weights(self.value, self.weight, self.least, self.most, self.model, self.spare)

    @property
    def space(self) -> Space:
        return Space(self.inverse_metric, self.unclipped, self.step, self.lower, self.upper)
