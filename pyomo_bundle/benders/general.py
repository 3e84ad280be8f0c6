"""A block by HiGHS, where it is too large for our simplex method or that has given up."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.compiled_certificates import CompiledCertifier
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.two_stage import SecondStage


class ElasticBlock:
    """Its columns are its own, the first stage's, and a slack for each side of a row."""

    def __init__(self, block: SecondStage, options: Mapping[str, Any]) -> None:
        inner, unit = block.inner, sparse.eye_array(block.inner.num_rows, format="csc")
        self._used = np.unique(block.technology.indices)
        slacks = unit[:, np.isfinite(inner.row_lower)], -unit[:, np.isfinite(inner.row_upper)]
        parts = inner.matrix, block.technology[:, self._used], *slacks
        matrix = sparse.csr_array(sparse.hstack(parts, format="csr"))
        added = matrix.shape[1] - inner.num_columns
        self._first = slice(inner.num_columns, inner.num_columns + len(self._used))
        self._problem = Problem(
            np.append(inner.cost, np.zeros(added)),
            0.0,
            matrix,
            *inner.row_bounds,
            np.append(inner.lower, np.where(np.arange(added) < len(self._used), -np.inf, 0.0)),
            np.append(inner.upper, np.full(added, np.inf)),
            np.zeros(matrix.shape[1], bool),
        )
        self._lp = ProvenLp(self._problem, options, certifier=CompiledCertifier)

    def solve(self, x: Floats, penalty: float, budget: Budget) -> tuple[Answer, float]:
        """The answer for the block's own columns, and its largest slack."""
        problem, first = self._problem, self._first
        cost, lower, upper = problem.cost.copy(), problem.lower.copy(), problem.upper.copy()
        cost[first.stop :] = penalty
        lower[first] = upper[first] = x[self._used]
        self._lp.set_cost(cost)
        self._lp.set_bounds(lower, upper)
        answer = self._lp.solve(budget)
        if answer.x is None:
            return answer, np.inf
        answer.x, slacks = answer.x[: first.start], answer.x[first.stop :]
        return answer, float(slacks.max(initial=0.0))
