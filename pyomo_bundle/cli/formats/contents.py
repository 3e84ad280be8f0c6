"""What a model file states."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.structure.problem import Problem

SEMI_CONTINUOUS = "semi-continuous variables are not supported. Model each with a binary"
NONLINEAR_ROW = "only linear constraints are supported"
SEVERAL_OBJECTIVES = "several objectives are not supported. Keep one"


class OrderedSet(NamedTuple):
    level: int
    weights: dict[int, float]  # by column


@dataclass(frozen=True, eq=False)
class Contents:
    problem: Problem  # a minimisation
    sign: int  # the file's objective is sign × the problem's
    rows: list[str]
    columns: list[str]
    products: list[tuple[float, int, int]] = field(default_factory=list)  # in the file's objective
    sets: list[OrderedSet] = field(default_factory=list)
    scenario: np.ndarray | None = None  # of each row; -1 for those before the last stage
    num_linking: int = 0  # the first columns, which are decided before the last stage


def matrix_of(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> sparse.csr_array:
    places = np.asarray(rows, np.int64), np.asarray(columns, np.int64)
    matrix = sparse.csr_array((np.asarray(values, float), places), shape)
    matrix.eliminate_zeros()
    return matrix
