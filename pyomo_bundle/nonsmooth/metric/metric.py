"""The proximal term's matrix H = uI + D, or uI + GGᵀ (Helmberg and Pichler, section 4.2)."""

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth.metric.scaling import (
    Samples,
    curvature_diagonal,
    curvature_rows,
    relative_precision,
)
from pyomo_bundle.nonsmooth.metric.weight import Weight
from pyomo_bundle.nonsmooth.model.cutting_model import Step

INERTIA = 0.9  # the previous diagonal's share, for each descent step
HIGH_PRECISION = 1e-4  # an η below which the estimate is steadied by the previous one
SHAPE = 1.0  # the mean of D over u, beside a rich model
MAX_RANK = 50  # of G; the diagonal stands in for the weaker directions


class Metric:
    """With a rich model, D gives H its shape only, and the weight its size.

    A rich model keeps all useful cuts of all summands. It knows the kinks by itself, and a D that
    grows as ε falls would only stall it.
    """

    def __init__(
        self, scaling: Floats, weight: float, rich_model: bool, num_summands: int = 1
    ) -> None:
        self.weight = Weight(weight, rich_model, len(scaling) / max(num_summands, 1))
        self.scaling, dimension = scaling, len(scaling)
        self._low_rank = np.zeros((0, dimension))
        self._estimate = np.zeros(dimension)
        self._rich_model = rich_model

    @property
    def diagonal(self) -> Floats:
        if mean := self._shaping_mean():
            return self.weight.value * (1 + SHAPE * self.scaling / mean) / (1 + SHAPE)
        return self.weight.value + self.scaling

    @property
    def factors(self) -> Floats:
        """Gᵀ, where H is the diagonal plus GGᵀ."""
        if mean := self._shaping_mean():
            return self._low_rank * np.sqrt(self.weight.value * SHAPE / mean / (1 + SHAPE))
        return self._low_rank

    def rescale(self, samples: Samples, violation: float, step: Step, descents: int) -> None:
        """After a descent step, the last of so many since the previous call."""
        estimate = curvature_diagonal(samples, violation)
        if relative_precision(violation, step.value) < HIGH_PRECISION:
            estimate = (estimate + self._estimate) / 4  # the diagonal of [G̃/2, Ḡ/2]
        self._estimate = estimate
        self.scaling = estimate + INERTIA**descents * (self.scaling - estimate)
        # A diagonal can shorten every step where GGᵀ meant to shorten one direction.
        if not self._rich_model and self.weight.value < 1 and (slope := step.residual).any():
            shortening = float(slope @ (slope / self.diagonal) / (slope @ slope))  # τ
            if shortening < 0.5:
                self.scaling *= shortening

    def loosen(self, factor: float) -> None:
        """Allow steps that are this much longer."""
        self.weight.change(self.weight.value / factor)
        self.scaling /= factor
        self._low_rank /= np.sqrt(factor)

    def _shaping_mean(self) -> float:
        """The mean eigenvalue of the scaling, if that only shapes H."""
        trace = self.scaling.sum() + (self._low_rank**2).sum()
        return float(trace / max(len(self.scaling), 1)) if self._rich_model else 0.0


class LowRankMetric(Metric):
    def rescale(self, samples: Samples, violation: float, step: Step, descents: int) -> None:
        rows, rest = curvature_rows(samples, violation, 3 * MAX_RANK)
        kept = INERTIA**descents
        stacked = np.vstack((np.sqrt(kept) * self._low_rank, np.sqrt(1 - kept) * rows))
        squares, basis = np.linalg.eigh(stacked @ stacked.T)
        directions = (basis.T @ stacked)[squares > 1e-10 * squares.max(initial=0.0)][::-1]
        self._low_rank = directions[:MAX_RANK].copy()
        weak = (directions[MAX_RANK:] ** 2).sum(axis=0)
        self.scaling = kept * self.scaling + (1 - kept) * rest + weak
