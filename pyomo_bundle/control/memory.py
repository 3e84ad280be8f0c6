"""What one solve can hand on to another, in this process or through a file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from pyomo_bundle.arrays import Flags, Floats, Ints

if TYPE_CHECKING:  # the child process starts sooner without SciPy
    from scipy import sparse

    from pyomo_bundle.structure.partition import Partition
    from pyomo_bundle.structure.problem import Problem

PRECISION_AFTER_CHANGE = 1e-3  # of the old multipliers, after a small change of the data
BASIC, NONBASIC = 1, 4  # HiGHS's codes; the second leaves the bound to HiGHS


class Basis(NamedTuple):
    """Of the simplex method on the whole problem."""

    rows: Ints
    columns: Ints


class ActiveSet(NamedTuple):
    """Where the QP solver ended."""

    problem: Problem
    x: Floats
    basis: Basis


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A dual's state: for normalised rows, and for the user's objective and columns."""

    multipliers: Floats
    weights: Floats  # rows of a relative precision, and the proximal weight that reached it
    scaling: Floats
    points: sparse.csr_array
    owner: Ints
    share: Floats  # of each point in the aggregate
    is_ray: Flags
    precision: float = 0.0  # that the multipliers are expected to have

    @property
    def is_of_other_data(self) -> bool:
        return self.precision > 0

    def after_change(self) -> WarmStart:
        return replace(self, precision=PRECISION_AFTER_CHANGE)

    def without_points(self) -> WarmStart:
        none = {name: getattr(self, name)[:0] for name in ("points", "owner", "share", "is_ray")}
        return replace(self.after_change(), **none)


class StoredCuts(NamedTuple):
    """Benders cuts, as the duals of the blocks' rows. Any duals give a valid cut."""

    duals: sparse.csr_array
    owner: Ints  # the group of blocks that each is of
    penalty: float


@dataclass(frozen=True, eq=False)
class Memory:
    """None of it is trusted: points and solution are checked, and the bound is evaluated anew."""

    partition: Partition | None = None
    solution: Floats | None = None
    dual: WarmStart | None = None
    plan: Floats | None = None  # where the search over the linking variables stood
    basis: Basis | None = None
    active_set: ActiveSet | None = None
    cuts: StoredCuts | None = None  # those that proved the bound over the linking variables

    def for_partition(self, partition: Partition) -> Memory:
        fits = self.partition is not None and self.partition.equals(partition)
        return self if fits else replace(self, partition=None, dual=None, cuts=None)
