"""Turn a Pyomo model into arrays, leaving the model as it is."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.plugin.reading import columns, components, data_checks
from pyomo_bundle.plugin.reading.additions import Additions, are_own
from pyomo_bundle.plugin.reading.ordered_sets import as_binaries
from pyomo_bundle.plugin.reading.roster import Roster
from pyomo_bundle.plugin.reading.table import Table, sign_of
from pyomo_bundle.plugin.reading.terms import Terms
from pyomo_bundle.plugin.reading.tolerances import RowTolerances
from pyomo_bundle.structure.convex.costs import ConvexCosts
from pyomo_bundle.structure.detection import Labels
from pyomo_bundle.structure.problem import Problem


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """A model, its minimisation problem, and the component behind each row and column.

    Fixed variables are constants, whatever their bounds, and unused ones have no column.
    """

    model: Any
    problem: Problem
    constraints: list[Any]
    variables: list[Any]
    sign: int  # the model's objective is sign × the problem's
    objective: Any | None
    fixed: list[Any]
    fixed_values: Floats
    fixed_costs: Floats  # in the model's own sense
    omitted: list[Any]  # active constraints with no bound or no unfixed variable: they get no row
    conflict: str | None  # a reason why the model is infeasible on its face
    tolerances: RowTolerances
    roster: Roster
    has_row: Flags  # which of the active constraints do
    convex: ConvexCosts | None = None  # what the objective has beside the problem's linear one
    additions: tuple[Additions, ...] = ()  # their rows and binaries are among the others
    labels: Labels | None = None  # of a model that is not Pyomo's; its members are mere names

    @property
    def has_components(self) -> bool:
        return self.labels is None

    def own(self, members: list[Any], values: Floats) -> tuple[list[Any], Floats]:
        """Without those that the solve has added."""
        if not self.additions:
            return members, values
        flags = are_own(members)
        return list(compress(members, flags)), values[flags]


class Variant(NamedTuple):
    """How the model is to be taken."""

    relax: bool = False  # whether integer variables are continuous
    objective: Any | None = None  # in place of the active one
    additions: tuple[Additions, ...] = ()

    @property
    def rows(self) -> list[Any]:
        return [row for each in self.additions for row in each.rows]


AS_IT_STANDS = Variant()


def compile_model(model: Any, variant: Variant = AS_IT_STANDS) -> CompiledModel:
    components.check_supported(model)
    # Collections would scan the whole model again and again, and find nothing to free.
    with PauseGC():
        objective = components.active_objective(model, variant.objective)
        constraints = components.active_constraints(model) + variant.rows
        table = Table.of(constraints, objective, Terms())
        sets = components.active_sets(model)
        return assemble(model, constraints, sets, objective, table, variant)


def uncompiled(model: Any, objective: Any | None = None) -> CompiledModel:
    """An empty problem in the model's sense, to report on if compiling was interrupted."""
    objective = components.active_objective(model, objective)
    empty = compile_model(ConcreteModel())
    return replace(empty, model=model, objective=objective, sign=sign_of(objective))


def assemble(
    model: Any,
    constraints: list[Any],
    sets: list[Any],
    objective: Any,
    table: Table,
    variant: Variant,
) -> CompiledModel:
    """It uses up the table's terms."""
    additions = variant.additions
    if sets:
        spare = replace(table, terms=table.terms.copy(), nonlinear=None)
        plain = _assemble(model, constraints, objective, spare, variant.relax)
        added = as_binaries(sets, plain.problem, plain.variables)
        table, constraints = table.with_rows(added.rows), constraints + added.rows
        additions += (added,)
    return replace(
        _assemble(model, constraints, objective, table, variant.relax), additions=additions
    )


def _assemble(
    model: Any, constraints: list[Any], objective: Any, table: Table, relax: bool
) -> CompiledModel:
    sign, nonlinear = sign_of(objective), table.nonlinear
    rows, variables, (constants, *bounds) = table.terms, table.variables, table.numbers.T.copy()
    is_fixed = columns.fixed_flags(variables)
    fixed = [variables[column] for column in np.flatnonzero(is_fixed)]
    fixed_values = columns.fixed_values(fixed)
    with_fixed, own_constants = rows, constants[:-1]
    if fixed:
        constants = constants + rows[:, np.flatnonzero(is_fixed)] @ fixed_values
        rows = rows[:, np.flatnonzero(~is_fixed)]
        variables = list(compress(variables, (~is_fixed).tolist()))
    rows.sum_duplicates()
    rows.eliminate_zeros()
    data_checks.check_coefficients(rows, constants, constraints, objective, variables)

    matrix = rows[:-1]
    row_lower, row_upper = data_checks.checked_bounds(
        bounds[0][:-1], bounds[1][:-1], constraints, "constraint"
    )
    lower, upper, integer = columns.read_domains(variables, relax)
    lower, upper = data_checks.checked_bounds(lower, upper, variables, "variable")
    empty = np.diff(matrix.indptr) == 0
    if fixed:
        with_fixed.sum_duplicates()
        with_fixed.eliminate_zeros()
    sides, domains = (row_lower, row_upper), (lower, upper, integer)
    all_terms = with_fixed[:-1] if fixed else matrix
    tolerances = RowTolerances(all_terms, own_constants, sides, is_fixed, fixed, domains)
    conflict = (
        data_checks.violated_constant(constants[:-1], sides, empty, constraints, tolerances)
        or data_checks.crossed_bounds(row_lower, row_upper, constraints, "constraint")
        or data_checks.crossed_bounds(lower, upper, variables, "variable")
    )

    kept = ~empty & (np.isfinite(row_lower) | np.isfinite(row_upper))
    problem = Problem(
        cost=sign * rows[-1:].toarray().ravel() + 0.0,
        offset=sign * float(constants[-1]) + 0.0,
        matrix=matrix if kept.all() else matrix[np.flatnonzero(kept)],
        # Bounds that cross by less than the tolerance meet.
        row_lower=(np.minimum(row_lower, row_upper) - constants[:-1])[kept],
        row_upper=(row_upper - constants[:-1])[kept],
        lower=np.minimum(lower, upper),
        upper=upper,
        integer=integer,
    )
    return CompiledModel(
        model=model,
        problem=problem,
        constraints=list(compress(constraints, kept.tolist())),
        variables=variables,
        sign=sign,
        objective=objective,
        fixed=fixed,
        fixed_values=fixed_values,
        fixed_costs=with_fixed[-1:].toarray().ravel()[is_fixed],
        omitted=[constraints[row] for row in np.flatnonzero(~kept)],
        conflict=conflict,
        tolerances=tolerances,
        roster=Roster(constraints + variables + fixed),
        has_row=kept,
        convex=nonlinear.costs(variables, lower, upper) if nonlinear and not conflict else None,
    )
