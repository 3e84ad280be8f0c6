"""Several solutions: each further solve forbids the integers of all those before it."""

import contextlib
import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import quicksum

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.plugin.reading.additions import Additions, are_own
from pyomo_bundle.plugin.reading.columns import places_among
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.plugin.sequences.solves import Solved, Solves

REACH = 1000  # times 1 + |value|, that an integer may move; a larger big M would leak


def best_solutions(solves: Solves, first: Solved) -> tuple[Solved, list[tuple[float, Floats]]]:
    """Objectives and points, the best first. That one is the solution of the solve returned."""
    compiled, wanted = first.compiled, solves.options.num_solutions
    integers = np.flatnonzero(compiled.problem.integer & are_own(compiled.variables))
    pool, forbidden = _Pool(compiled, integers), Additions("another_solution")
    variant = first.variant._replace(additions=(*first.variant.additions, forbidden))
    later, solved = replace(solves.aside(), recall=copy.copy(solves.recall)), first
    pool.take(first)
    status, proven = first.outcome.status, int(first.outcome.status is Status.OPTIMAL)
    with contextlib.suppress(KeyboardInterrupt):
        while status is Status.OPTIMAL and proven < wanted and len(integers):
            _forbid(forbidden, compiled, integers, solved.values_for(compiled.variables))
            solved = later.solve(later.compile(variant), variant)
            pool.take(solved)
            status = solved.outcome.status
            proven += status is Status.OPTIMAL
    found, outcome = pool.best(wanted), first.outcome
    if proven < wanted and status is not Status.INFEASIBLE and len(found) and len(integers):
        note = f"{proven} of the {len(found)} solutions are proven to be the best"
        outcome = replace(outcome, message="; ".join(filter(None, (outcome.message, note))))
    if found and outcome.objective is not None and found[0][0] < outcome.objective:
        objective, x = found[0]
        outcome = replace(
            outcome, objective=objective, solution=x, bound=min(outcome.bound, objective)
        )
    return replace(first, outcome=outcome), found


class _Pool:
    """Checked solutions over the first solve's columns: the best for each choice of integers."""

    def __init__(self, compiled: CompiledModel, integers: Ints) -> None:
        self._compiled, self._integers = compiled, integers
        self._found: dict[bytes, tuple[float, Floats]] = {}

    def take(self, solved: Solved) -> None:
        outcome, problem = solved.outcome, solved.compiled.problem
        if outcome.solution is None or outcome.objective is None:
            return
        passed = [(problem.objective(x), x) for x in solved.incumbents]
        for objective, x in (outcome.objective, outcome.solution), *passed:
            x = x[self._columns_in(solved.compiled)]
            key = (np.round(x[self._integers]) + 0.0).tobytes()
            if key not in self._found or objective < self._found[key][0]:
                self._found[key] = objective, x

    def best(self, count: int) -> list[tuple[float, Floats]]:
        return sorted(self._found.values(), key=lambda each: each[0])[:count]

    def _columns_in(self, other: CompiledModel) -> Ints:
        """The binaries of special ordered sets are made anew each time, under the same names."""
        variables = self._compiled.variables
        places = places_among(variables, other.variables)
        if len(missing := np.flatnonzero(places < 0)):
            named = {other.variables[j].name: j for j in np.flatnonzero(~are_own(other.variables))}
            places[missing] = [named[variables[j].name] for j in missing]
        return places


def _forbid(added: Additions, compiled: CompiledModel, integers: Ints, x: Floats) -> None:
    """Some integer must move. Between its bounds, that takes a binary for each direction."""
    moves: list[Any] = []
    for column in integers.tolist():
        variable, at = compiled.variables[column], float(np.round(x[column]))
        below, above = at - compiled.problem.lower[column], compiled.problem.upper[column] - at
        if below and above:
            below, above = (min(float(room), REACH * (1 + abs(at))) for room in (below, above))
            up, down = added.binary("up"), added.binary("down")
            added.add_row("up", variable >= at - below + (below + 1) * up)
            added.add_row("down", variable <= at + above - (above + 1) * down)
            moves += up, down
        else:
            moves.append(at - variable if below else variable - at)
    added.add_row("moves", quicksum(moves) >= 1)
