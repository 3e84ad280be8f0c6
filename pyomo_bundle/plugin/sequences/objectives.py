"""Several objectives in order. Each is held near its best while the later ones are optimised."""

import contextlib
import math
from dataclasses import replace
from typing import Any

from pyomo.core import quicksum, value
from pyomo.core.expr import identify_variables, polynomial_degree, replace_expressions

from pyomo_bundle.control.outcome import Status
from pyomo_bundle.plugin.options.resolve import Options
from pyomo_bundle.plugin.reading.additions import Additions
from pyomo_bundle.plugin.reading.compile import Variant
from pyomo_bundle.plugin.reading.data_checks import INFINITE
from pyomo_bundle.plugin.reading.table import sign_of
from pyomo_bundle.plugin.sequences.solves import Solved, Solves


def solve_in_order(solves: Solves, variant: Variant) -> Solved:
    """The last stage, or the one at which a limit or a verdict ended the call."""
    objectives, tolerances = _checked(solves.model, solves.options)
    limits, solved = Additions("objective_limit"), None
    # A free row, so that every stage gives values to the variables of all objectives.
    used = {id(x): x for each in objectives for x in identify_variables(each.expr, False)}
    if used:
        limits.add_row("all", quicksum(used.values()) <= INFINITE)
    earlier = replace(solves, options=replace(solves.options, target="optimal"), needs_duals=False)
    for objective, tolerance in zip(objectives, tolerances, strict=True):
        is_last, stage = objective is objectives[-1], None
        variant = variant._replace(objective=objective, additions=(limits,))
        solves.log.stage(f"Objective '{objective.name}':")
        with contextlib.suppress(*[KeyboardInterrupt] * (solved is not None)):
            solves.log.header((compiled := solves.compile(variant)).problem)
            stage = (solves if is_last else earlier).solve(compiled, variant, solved)
        if solved is not None and (stage is None or _has_lost_the_solution(stage, solves.options)):
            status = Status.INTERRUPTED if stage is None else stage.outcome.status
            status = Status.ERROR if status is Status.INFEASIBLE else status
            return _ended_early(solved, status, objective, objectives[-1])
        assert stage is not None
        if is_last:
            return stage
        if stage.outcome.status is not Status.OPTIMAL:
            return _ended_early(stage, stage.outcome.status, objective, objectives[-1])
        solved, sign, best = stage, stage.compiled.sign, stage.outcome.objective
        assert best is not None
        if polynomial_degree(objective.expr):
            limits.add_row(objective.name, sign * objective.expr <= best + tolerance * abs(best))
    raise AssertionError("the last stage returns")


def value_at(objective: Any, solved: Solved) -> float | None:
    """At the solution, which need not be loaded."""
    if (x := solved.outcome.solution) is None:
        return None
    values = dict(zip(map(id, solved.compiled.variables), x.tolist(), strict=True))
    return float(value(replace_expressions(objective.expr, values)))


def _has_lost_the_solution(stage: Solved, options: Options) -> bool:
    return stage.outcome.solution is None and options.target != "bound"


def _ended_early(solved: Solved, status: Status, at: Any, last: Any) -> Solved:
    """In terms of the last objective, on which nothing has been proven."""
    found, sign, outcome = value_at(last, solved), sign_of(last), solved.outcome
    note = f"the solve ended at objective '{at.name}'"
    outcome = replace(
        outcome,
        status=status,
        message="; ".join(filter(None, (outcome.message, note))),
        bound=math.inf if status is Status.INFEASIBLE else -math.inf,
        objective=None if found is None else sign * found,
        bound_source=None,
        row_duals=None,
        relaxation=None,
        history=[],
        attempts=[],
    )
    return Solved(replace(solved.compiled, objective=last, sign=sign), outcome, solved.variant)


def _checked(model: Any, options: Options) -> tuple[list[Any], list[float]]:
    objectives, tolerances = list(options.objectives), options.objective_tolerances
    count = len(objectives)
    if isinstance(tolerances, float | int):
        tolerances = [tolerances] * count
    if len(tolerances) not in (count - 1, count):
        raise ValueError(
            f"Option 'objective_tolerances' has {len(tolerances)} numbers. Give one, or one for "
            f"each of the first {count - 1} objectives."
        )
    if options.checkpoint is not None and count > 1:
        raise ValueError(
            "A checkpoint holds one objective. Leave out 'checkpoint' or 'objectives'."
        )
    for each in objectives:
        if hasattr(each, "model") and each.model() is not model.model():
            raise ValueError(f"Objective '{each.name}' belongs to another model, such as a clone.")
        if each is not objectives[-1] and polynomial_degree(each.expr) not in (0, 1):
            raise ValueError(
                f"Objective '{each.name}' is nonlinear, so no linear constraint can hold it. "
                "Put it last, or linearise it."
            )
    return objectives, [*tolerances, 0.0][:count]
