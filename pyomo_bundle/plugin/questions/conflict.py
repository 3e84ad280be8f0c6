"""`conflict()`: the user's own constraints and bounds that cannot hold together."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.blocks.highs.job import end_spare_processes
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.outcome import Outcome
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.plugin.questions.conflict_search import ConflictSearch, Members
from pyomo_bundle.plugin.reading.additions import are_own
from pyomo_bundle.plugin.reading.columns import places_among
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.plugin.reading.ordered_sets import implied_by, members_of
from pyomo_bundle.structure.problem import Problem

TERMS_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class Conflict:
    constraints: list[Any]
    bounds: list[tuple[Any, str]]  # a variable, and "lower", "upper" or "fixed"
    is_irreducible: bool
    _lines: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        spare = "None can be left out" if self.is_irreducible else "Some may not be needed"
        return "\n  ".join([f"These cannot hold together. {spare}.", *self._lines])


def find_conflict(compiled: CompiledModel, outcome: Outcome, time_limit: float | None) -> Conflict:
    problem, is_fixed = _as_written(compiled), compiled.tolerances.is_fixed
    budget = Budget(time_limit)
    search = ConflictSearch(problem, is_fixed, budget)
    try:
        Supervisor(budget).run(lambda: search.run(_blocks(compiled, outcome)))
    finally:
        end_spare_processes()
    rows = _merged(compiled.constraints, compiled.omitted, compiled.has_row)
    columns = _merged(compiled.fixed, compiled.variables, is_fixed)
    names = [_name(compiled, each) for each in (rows, columns)]
    members, sets = search.members, list[Any]()
    if compiled.additions:
        members, sets = _with_sets(compiled, problem, rows, columns, members)
    bounds = list(_bounds(members, is_fixed))
    lines = [_row(problem, row, *names) for row in np.flatnonzero(members.rows).tolist()]
    lines += (f"{each.name}: a special ordered set of type {each.level}" for each in sets)
    for column, kind in bounds:
        relation = {"lower": ">=", "upper": "<=", "fixed": "is fixed at"}[kind]
        value = problem.upper[column] if kind == "upper" else problem.lower[column]
        whole = ", and integer" * bool(problem.integer[column])
        lines.append(f"{names[1](column)} {relation} {value:.10g}{whole}")
    found = [*compress(rows, members.rows), *sets], [(columns[j], kind) for j, kind in bounds]
    return Conflict(*found, search.is_irreducible and not sets, lines)


def _with_sets(
    compiled: CompiledModel, problem: Problem, rows: list[Any], columns: list[Any], found: Members
) -> tuple[Members, list[Any]]:
    """The sets in place of their added rows, with all that those rows took the bounds from."""
    origin = {key: each for added in compiled.additions for key, each in added.origin.items()}
    used = (origin.get(id(row)) for row in compress(rows, found.rows))
    sets = list({id(each): each for each in used if each is not None}.values())
    if not sets:
        return found, sets
    own_rows, own_columns, pattern = are_own(rows), are_own(columns), abs(problem.matrix)
    inside = np.zeros(len(columns) + 1, bool)
    inside[places_among([x for each in sets for x in members_of(each)], columns)] = True
    inside, kept = inside[:-1], found.rows & own_rows
    if np.isinf(np.array(problem.bounds)[:, inside]).any():
        within = own_rows & (pattern @ ~inside == 0)
        implied = implied_by(problem, np.flatnonzero(within))
        are_enough = implied is not None and np.isfinite(np.array(implied)[:, inside]).all()
        kept |= within if are_enough else own_rows
        inside |= kept @ pattern > 0
    lower, upper = (
        own_columns & (flags | (inside & np.isfinite(side)))
        for flags, side in zip(found[1:], problem.bounds, strict=True)
    )
    return Members(kept, lower, upper), sets


def _as_written(compiled: CompiledModel) -> Problem:
    """With all active constraints, and the fixed variables as columns."""
    read = compiled.tolerances
    lower, upper, integer = np.zeros((3, len(read.is_fixed)))
    lower[read.is_fixed] = upper[read.is_fixed] = compiled.fixed_values
    lower[~read.is_fixed], upper[~read.is_fixed], integer[~read.is_fixed] = read.domains
    row_lower, row_upper = (side - read.constants for side in read.sides)
    return Problem(
        np.zeros(len(lower)), 0.0, read.terms, row_lower, row_upper, lower, upper, integer > 0
    )


def _blocks(compiled: CompiledModel, outcome: Outcome) -> Iterator[Ints]:
    """The rows of each, with the one that the solve has blamed first."""
    yield from np.flatnonzero(~compiled.has_row)[None]
    partition, blamed = outcome.infeasible_block or (outcome.partition, 0)
    if partition is not None:
        rows, count = np.flatnonzero(compiled.has_row), partition.num_blocks
        for block in np.roll(np.arange(count), -blamed):
            yield rows[partition.row_block[: len(rows)] == block]


def _merged(flagged: list[Any], others: list[Any], flags: Flags) -> list[Any]:
    sources = iter(others), iter(flagged)
    return [next(sources[flag]) for flag in flags.tolist()]


def _name(compiled: CompiledModel, members: list[Any]) -> Any:
    named, is_from_file = compiled.roster.named(members), hasattr(compiled.model, "is_from_file")
    return lambda place: str(named[place].index() if is_from_file else named[place].name)


def _bounds(members: Members, is_fixed: Flags) -> Iterator[tuple[int, str]]:
    for column in np.flatnonzero(members.lower | members.upper).tolist():
        if is_fixed[column]:
            yield column, "fixed"
        else:
            kinds = compress(("lower", "upper"), (members.lower[column], members.upper[column]))
            yield from ((column, kind) for kind in kinds)


def _row(problem: Problem, row: int, row_name: Any, column_name: Any) -> str:
    entries = problem.matrix[[row]]
    pairs = zip(entries.data[:TERMS_SHOWN].tolist(), entries.indices.tolist(), strict=False)
    terms = [
        f"{'-' if value < 0 else '+'} {f'{abs(value):.10g} ' * (abs(value) != 1)}{column_name(j)}"
        for value, j in pairs
    ]
    terms += [f"+ {entries.nnz - TERMS_SHOWN} more terms"] * (entries.nnz > TERMS_SHOWN)
    body = " ".join(terms).removeprefix("+ ") or "0"
    lower, upper = problem.row_lower[row] + 0.0, problem.row_upper[row] + 0.0
    if lower == upper:
        return f"{row_name(row)}: {body} == {upper:.10g}"
    if upper == math.inf:
        return f"{row_name(row)}: {body} >= {lower:.10g}"
    return f"{row_name(row)}: {f'{lower:.10g} <= ' * bool(lower > -math.inf)}{body} <= {upper:.10g}"
