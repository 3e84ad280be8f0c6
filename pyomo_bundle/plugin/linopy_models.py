"""Solve a linopy model from its matrices, with no Pyomo components for its rows and columns."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel
from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.plugin.annotations.labels import MAX_AXES
from pyomo_bundle.plugin.options.resolve import Options, resolve
from pyomo_bundle.plugin.reading import data_checks
from pyomo_bundle.plugin.reading.columns import rounded_domains
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.plugin.reading.roster import Roster
from pyomo_bundle.plugin.reading.tolerances import RowTolerances
from pyomo_bundle.plugin.run import Run, run
from pyomo_bundle.structure.detection import NO_GROUP, Labels
from pyomo_bundle.structure.problem import Problem

_CONDITIONS = {
    Status.OPTIMAL: ("ok", "optimal"),
    Status.FEASIBLE: ("ok", "suboptimal"),
    Status.TIME_LIMIT: ("ok", "time_limit"),
    Status.ITERATION_LIMIT: ("ok", "iteration_limit"),
    Status.INFEASIBLE: ("warning", "infeasible"),
    Status.UNBOUNDED: ("warning", "unbounded"),
    Status.INTERRUPTED: ("aborted", "user_interrupt"),
    Status.ERROR: ("error", "error"),
}
_FOR_PYOMO = "objectives", "num_solutions", "warmstart"


class _Member(str):
    """The name of a variable or constraint, which stands for each of its entries."""

    name = property(str)


def solve_linopy(model: Any, **options: Any) -> tuple[str, str]:
    """Solve a `linopy.Model` in place, and return its status and termination condition."""
    checked = resolve(options)
    budget = Budget(checked.time_limit, checked.deterministic)
    _check_supported(model, checked)
    if checked.rel_gap is None and checked.abs_gap is None:  # only an exact solve gives duals
        checked = resolve(options, {"suffixes": ["dual"]})
    model.reset_solution()
    model.solver, matrices = None, model.matrices
    read = _Reader(model, matrices, checked.solve_relaxation)
    finished = run(ConcreteModel(), checked, budget, read=lambda empty, _: read.compiled(empty))
    return _write_back(model, matrices, finished)


def _check_supported(model: Any, options: Options) -> None:
    if not hasattr(model, "assign_result"):
        raise TypeError(f"Expected a Model of linopy 0.10 or later, not {type(model).__name__}.")
    for is_there, what, mend in (
        (model.is_quadratic, "a quadratic objective", "Linearise it"),
        (len(model.variables.sos), "special ordered sets", "Call apply_sos_reformulation() first"),
        (len(model.semi_continuous), "semi-continuous variables", "Model each with a binary"),
        (len(model.indicator_constraints), "indicator constraints", "State them with a big M"),
    ):
        if is_there:
            raise ValueError(f"solve_linopy does not take {what}. {mend}.")
    given = [name for name in _FOR_PYOMO if getattr(options, name) != getattr(Options(), name)]
    given += ["start"] * isinstance(options.start, Mapping) + ["target"] * (
        options.target == "bound"
    )
    if given:
        raise ValueError(f"This value of option '{given[0]}' needs a Pyomo model. Leave it out.")


class _Reader:
    def __init__(self, model: Any, matrices: Any, relax: bool) -> None:
        self._model, self._matrices, self._relax = model, matrices, relax

    def compiled(self, empty: Any) -> CompiledModel:
        model, given = self._model, self._matrices
        row_family, rows = _families(model.constraints, given.clabels)
        column_family, columns = _families(model.variables, given.vlabels)
        shape, sign = (len(rows), len(columns)), -1 if model.sense == "max" else 1
        matrix = sparse.csr_array(shape if given.A is None else given.A.copy())
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        with_cost = sparse.csr_array(sparse.vstack((matrix, sparse.csr_array(given.c[None]))))
        data_checks.check_coefficients(with_cost, np.zeros(0), rows, _Member("objective"), columns)
        sides = (
            np.where(given.sense == "<", -np.inf, given.b),
            np.where(given.sense == ">", np.inf, given.b),
        )
        sides = data_checks.checked_bounds(*sides, rows, "constraint")
        binary, integer = given.vtypes == "B", (given.vtypes != "C") & (not self._relax)
        bounds = (
            np.where(binary, np.fmax(given.lb, 0), given.lb),
            np.where(binary, np.fmin(given.ub, 1), given.ub),
        )
        domains = rounded_domains(
            *data_checks.checked_bounds(*bounds, columns, "variable"), integer
        )
        zeros, unfixed = np.zeros(len(rows)), np.zeros(len(columns), bool)
        tolerances = RowTolerances(matrix, zeros, sides, unfixed, [], domains)
        is_empty = np.diff(matrix.indptr) == 0
        kept = np.flatnonzero(has_row := ~is_empty & np.isfinite(sides).any(axis=0))
        labels = Labels(
            row_family[kept], column_family, [], partial(self._by_dimension, column_family)
        )
        return CompiledModel(
            model=empty,
            problem=Problem(
                sign * given.c + 0.0, 0.0, matrix[kept], sides[0][kept], sides[1][kept], *domains
            ),
            constraints=[rows[row] for row in kept.tolist()],
            variables=columns,
            sign=sign,
            objective=_Member("objective"),
            fixed=[],
            fixed_values=np.zeros(0),
            fixed_costs=np.zeros(0),
            omitted=[],
            conflict=data_checks.violated_constant(zeros, sides, is_empty, rows, tolerances),
            tolerances=tolerances,
            roster=Roster([]),
            has_row=has_row,
            labels=labels,
        )

    def _by_dimension(self, family: Ints) -> Iterator[Ints]:
        """The columns by their coordinate in each dimension of the largest variable."""
        variables = [self._model.variables[name] for name in self._model.variables]
        largest, labels = variables[np.bincount(family).argmax()], self._matrices.vlabels
        for dimension in largest.dims[:MAX_AXES]:
            group, index = np.full(labels.max() + 2, NO_GROUP), largest.labels.get_index(dimension)
            for each in (each.labels for each in variables if dimension in each.dims):
                places = index.get_indexer(each.get_index(dimension))
                group[each.transpose(..., dimension).values] = np.where(
                    places < 0, NO_GROUP, places
                )
            yield group[labels]


def _families(container: Any, labels: Ints) -> tuple[Ints, list[_Member]]:
    """The number and the name of the variable or constraint that each label belongs to."""
    names = sorted(map(_Member, container), key=lambda name: container[name].range)
    family = np.searchsorted([container[name].range[1] for name in names], labels, side="right")
    return family, list(map(names.__getitem__, family.tolist()))


def _write_back(model: Any, matrices: Any, finished: Run) -> tuple[str, str]:
    from linopy import constants

    outcome, sign, solution = finished.outcome, finished.compiled.sign, None
    status, condition = _CONDITIONS[outcome.status]
    if outcome.solution is None or outcome.objective is None:
        status = status.replace("ok", "warning")  # callers read a solution after "ok"
    else:
        x = _by_label(outcome.solution, matrices.vlabels, model.variables)
        solution = constants.Solution(x, objective=sign * outcome.objective + 0.0)
        if (duals := outcome.row_duals and outcome.row_duals()) is not None:
            every = np.zeros(len(matrices.clabels))
            every[finished.compiled.has_row] = sign * duals + 0.0
            solution.dual = _by_label(every, matrices.clabels, model.constraints)
    verdict = constants.Status.process(status, condition)
    verdict.legacy_status = finished.message
    status, condition = model.assign_result(
        constants.Result(verdict, solution, solver_name="bundle")
    )
    return status, condition


def _by_label(values: Floats, labels: Ints, container: Any) -> Floats:
    spread = np.full(max((container[name].range[1] for name in container), default=0), np.nan)
    spread[labels] = values
    return spread
