"""Array types that all layers share."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
signed = cast(Callable[[Any], int], np.int64)  # for kernels, where `int` leaves an index unsigned


class Rows(NamedTuple):
    """A matrix in compressed rows, as kernels take it."""

    starts: Ints
    indices: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Any) -> "Rows":
        # Unsigned indices spare a kernel the checks for negative ones.
        indices = matrix.indices.astype(np.uint32)
        return cls(matrix.indptr.astype(np.int64), indices, np.ascontiguousarray(matrix.data))


class Range(NamedTuple):
    lower: Floats
    upper: Floats
