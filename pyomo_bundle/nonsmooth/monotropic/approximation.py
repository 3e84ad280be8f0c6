"""Bertsekas's generalized polyhedral approximation for extended monotropic programs.

Solve the program with some terms outer-linearised and some inner-linearised, then enlarge the outer
ones at the primal solution and the inner ones at the dual solution. Early approximations may be
unbounded or infeasible, so a box limits x and a penalty limits y. Both grow while they matter.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth import arguments, lp
from pyomo_bundle.nonsmooth.monotropic.terms import Inner, Term, term_from
from pyomo_bundle.nonsmooth.rows import SparseRows

GROWTH, MAX_GROWTH = 10.0, 1e10  # of the box and of the penalty
NEGLIGIBLE = 1e-9
EXACT_SHARE = 0.1  # of the tolerance; exact terms with an oracle are minimised to this


def minimize_monotropic(
    terms: Sequence[Mapping[str, Any]], A: Any, tol: float = 1e-6, max_iterations: int | None = 1000
) -> OptimizeResult:
    """Minimise Σ f_i(x_i) over the subspace A x = 0, where x strings the x_i together.

    Each term is one of these, and all but the last may have "bounds":

        {"type": "exact", "cost": c}                 f(x) = c·x
        {"type": "exact", "oracle": f, "x0": x}      f(x) returns (value, subgradient)
        {"type": "outer", "oracle": f, "x0": x}      likewise
        {"type": "inner", "oracle": h, "y0": y}      h(y) returns (y·x − f(x), x) at its largest

    The result has `x`, `fun`, `lower_bound`, the dual solution `y`, `nit`, `success` and `message`.
    """
    if not isinstance(terms, Sequence) or not terms:
        raise TypeError("terms must be a list with a dict for each term.")
    parts = [term_from(f"Term {number}", term) for number, term in enumerate(terms)]
    tolerance, cap = arguments.tolerance(tol), arguments.count("max_iterations", max_iterations, 1)
    size = sum(len(term.start) for term in parts)
    matrix = sparse.csr_array(A if sparse.issparse(A) else np.atleast_2d(A), dtype=float)
    if matrix.shape[1] != size or not np.isfinite(matrix.data).all():
        raise ValueError(
            f"A must be a finite matrix with {size} columns, one for each entry of the terms' x. "
            f"Its shape is {matrix.shape}."
        )
    best = OptimizeResult(x=None, y=None, fun=math.inf, lower_bound=-math.inf, nit=0, success=False)
    try:
        best.message = _Program(parts, matrix).solve(best, tolerance, cap or math.inf)
    except BaseException as error:
        arguments.attach_result(error, best)
        raise
    return best


class _Program:
    def __init__(self, terms: list[Term], matrix: sparse.csr_array) -> None:
        self._terms, self._matrix = terms, matrix
        rows, size = matrix.shape
        self._solver = solver = lp.new_solver(presolve="off", **lp.PRECISE)
        solver.addRows(rows, np.zeros(rows), np.zeros(rows), 0, [], [], [])
        cost, self._lower, self._upper, self._center = (
            np.concatenate([getattr(term, part) for term in terms])
            for part in ("cost", "lower", "upper", "center")
        )
        lp.add_columns(solver, cost, self._lower, self._upper, SparseRows.from_matrix(matrix.T))
        unit, zeros = sparse.eye_array(rows), np.zeros(2 * rows)
        elastic = SparseRows.from_matrix(sparse.vstack((unit, -unit)))
        lp.add_columns(solver, zeros, zeros, zeros + np.inf, elastic)
        self._elastic = size + np.arange(2 * rows)
        sizes = [len(term.start) for term in terms]
        self._boxed = np.repeat([not isinstance(term, Inner) for term in terms], sizes)
        for term, columns in zip(terms, np.split(np.arange(size), np.cumsum(sizes)), strict=False):
            term.columns = columns
            term.attach(solver)
        self._first = GROWTH * np.maximum(
            1.0, [np.abs(self._center).max(), max(term.steepest for term in terms)]
        )
        self._growth = np.ones(2)  # of the box and of the penalty
        self._set_limits()

    def solve(self, best: OptimizeResult, tolerance: float, max_iterations: float) -> str:
        exact, previous = np.array([term.is_exact for term in self._terms]), None
        while best.nit < max_iterations and lp.solve(self._solver):
            solution, size = self._solver.getSolution(), len(self._center)
            values, row_duals = np.array(solution.col_value), np.array(solution.row_dual)
            value, y = (
                self._solver.getObjectiveValue(),
                row_duals[: self._matrix.shape[0]] @ self._matrix,
            )
            pushed = np.array(solution.col_dual[:size])
            binding = self._binding(values, pushed)
            errors = np.zeros((len(exact), 2))
            precision = tolerance * max(1.0, abs(value))
            stalled = previous is not None and all(map(np.array_equal, previous, (values, y)))
            previous = values, y
            for chosen in exact, ~exact:
                for place in np.flatnonzero(chosen):
                    errors[place] = self._terms[place].errors(values, row_duals, y)
                if chosen is exact and errors.sum() > EXACT_SHARE * precision and not stalled:
                    break
            else:
                best.nit += 1
                self._keep(best, values[:size], y, value + errors.sum(axis=0) * [1, -1], binding)
                if best.fun - best.lower_bound <= precision:
                    best.success = True
                    return "The value is within the tolerance of the lower bound."
                if errors.sum() <= precision or stalled:
                    if reason := self._widen(binding):
                        return reason
                    previous = None
            for term in itertools.compress(self._terms, errors.sum(axis=1) > 0):
                term.enlarge()
        return "max_iterations was reached." if best.nit >= max_iterations else "An LP failed."

    def _binding(self, values: Floats, reduced_costs: Floats) -> np.ndarray:
        """Whether the box holds x back, and whether x has left the subspace."""
        unlimited = np.isinf(np.where(reduced_costs > 0, self._lower, self._upper))
        held = self._boxed & unlimited & (np.abs(reduced_costs) > NEGLIGIBLE)
        return np.array([held.any(), np.any(values[self._elastic] > NEGLIGIBLE)])

    @staticmethod
    def _keep(
        best: OptimizeResult, x: Floats, y: Floats, ends: Floats, binding: np.ndarray
    ) -> None:
        if not binding[1] and ends[0] < best.fun:
            best.x, best.fun = x, float(ends[0])
        if not binding[0] and ends[1] > best.lower_bound:
            best.y, best.lower_bound = y, float(ends[1])

    def _widen(self, binding: np.ndarray) -> str | None:
        """A reason to give up, if there is one."""
        if not binding.any():
            return "The method stalled short of tol."
        self._growth *= GROWTH ** (binding | binding[1])  # the box may be why x left the subspace
        if self._growth.max() > MAX_GROWTH:
            return f"The program seems to be {'infeasible' if binding[1] else 'unbounded'}."
        self._set_limits()
        return None

    def _set_limits(self) -> None:
        radius, penalty = self._first * self._growth
        columns = np.flatnonzero(self._boxed)
        lower = np.where(np.isinf(self._lower), self._center - radius, self._lower)[columns]
        upper = np.where(np.isinf(self._upper), self._center + radius, self._upper)[columns]
        self._solver.changeColsBounds(len(columns), columns, lower, upper)
        count = len(self._elastic)
        self._solver.changeColsCost(count, self._elastic, np.full(count, penalty))
