"""Array types that all layers share."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
# Kernels are compiled for the types that they state. There, the three above have one dimension, and
# `Ints` has 64 bits.
Floats2d = Annotated[Floats, "float64", 2]
Floats3d = Annotated[Floats, "float64", 3]
Ints2d = Annotated[Ints, "int64", 2]
Int32s2d = Annotated[Ints, "int32", 2]
Int8s = Annotated[Ints, "int8", 1]
Int32s = Annotated[Ints, "int32", 1]
UInt32s = Annotated[Ints, "uint32", 1]
UInt64s = Annotated[Ints, "uint64", 1]
signed = cast(Callable[[Any], int], np.int64)  # for kernels, where `int` leaves an index unsigned
unsigned = cast(Callable[[Any], int], np.uint64)  # spares a kernel the check for a negative index


class Rows(NamedTuple):
    """A matrix in compressed rows, as kernels take it."""

    starts: Ints
    indices: UInt32s
    values: Floats

    @classmethod
    def of(cls, matrix: Any) -> "Rows":
        # Unsigned indices spare a kernel the checks for negative ones.
        indices = matrix.indices.astype(np.uint32)
        return cls(matrix.indptr.astype(np.int64), indices, np.ascontiguousarray(matrix.data))


class Range(NamedTuple):
    lower: Floats
    upper: Floats
