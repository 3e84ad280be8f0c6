"""One solve, from the model to the solver's outcome. Both solver interfaces go through it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from io import TextIOWrapper
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.job import end_spare_processes, starting_a_process
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.plugin.annotations.decomposition import NAMES_SHOWN
from pyomo_bundle.plugin.files import is_stream, open_stream
from pyomo_bundle.plugin.options.hints import is_drop_in
from pyomo_bundle.plugin.options.resolve import Options
from pyomo_bundle.plugin.reading.compile import CompiledModel, Variant, compile_model, uncompiled
from pyomo_bundle.plugin.reading.components import check_supported, imported_suffixes
from pyomo_bundle.plugin.results.bundle_results import in_user_sense
from pyomo_bundle.plugin.results.log import Log
from pyomo_bundle.plugin.results.number_range import widest_range
from pyomo_bundle.plugin.results.solution_file import write_solution_file
from pyomo_bundle.plugin.resuming.recall import Recall
from pyomo_bundle.plugin.sequences.fixed_duals import RESERVED, with_fixed_duals
from pyomo_bundle.plugin.sequences.objectives import solve_in_order, value_at
from pyomo_bundle.plugin.sequences.solutions import best_solutions
from pyomo_bundle.plugin.sequences.solves import Solved, Solves
from pyomo_bundle.structure.partition import Partition

_VERDICTS = {
    Status.OPTIMAL: "Optimal.",
    Status.FEASIBLE: "Feasible, with a gap left.",
    Status.BOUND: "The dual is solved.",
    Status.INFEASIBLE: "Infeasible.",
    Status.UNBOUNDED: "Unbounded.",
    Status.TIME_LIMIT: "Time limit reached.",
    Status.ITERATION_LIMIT: "Iteration limit reached.",
    Status.INTERRUPTED: "Interrupted.",
    Status.ERROR: "The solve failed.",
}
QUIET_SECONDS = 0.5  # a longer end without progress gets a record, so that plots show it


@dataclass(frozen=True, eq=False)
class Run:
    compiled: CompiledModel
    options: Options
    outcome: Outcome
    suffixes: frozenset[str]  # which of "dual", "rc" and "slack" are asked for
    message: str
    log: str
    dual_on_demand: Callable[[], Outcome] | None  # where HiGHS left the dual no time
    solutions: list[tuple[float, Floats]]  # with their objectives, the best first
    objective_values: list[float | None]  # in the user's sense


def run(
    model: Any,
    options: Options,
    budget: Budget,
    recall: Recall | None = None,
    read: Callable[[Any, Variant], CompiledModel] | None = None,
) -> Run:
    with ExitStack() as stack:
        streams = list(options.tee)
        if options.logfile:
            streams.append(stack.enter_context(_log_file(Path(options.logfile))))
        log = Log(streams)
        stack.callback(end_spare_processes)
        variant, suffixes = Variant(options.solve_relaxation), options.suffixes
        solves = Solves(model, options, budget, log, recall or Recall(), read or compile_model)
        compiled, solutions = None, list[tuple[float, Floats]]()
        try:
            meanwhile = starting_a_process if is_drop_in(model, options) else nullcontext
            with meanwhile():
                compiled = None if options.objectives else solves.compile(variant)
            if compiled is None:
                check_supported(model)
            suffixes |= imported_suffixes(model).keys() & {"dual", "rc", "slack"}
            solves = replace(solves, needs_duals=bool(suffixes - {"slack"}))
            solved, solutions = _as_the_options_ask(solves, compiled, variant)
        except KeyboardInterrupt:  # a solve catches its own, and keeps what it has found
            compiled = compiled or uncompiled(model, *options.objectives[-1:])
            solved = Solved(compiled, Outcome(Status.INTERRUPTED), variant)
        compiled, outcome = solved.compiled, solved.outcome
        outcome.timings = solves.timings.copy()
        message = _message(compiled, options, outcome)
        seconds = budget.elapsed
        last = Record(seconds, outcome.oracle_calls, outcome.bound, outcome.objective)
        if outcome.history and seconds > outcome.history[-1].seconds + QUIET_SECONDS:
            outcome.history.append(last)
        log.finish(message, last := in_user_sense(last, compiled.sign))
    write_solution_file(options.highs_options, compiled, outcome)
    values = [value_at(each, solved) for each in options.objectives[:-1]]
    values += [last.incumbent] * (compiled.objective is not None)
    return Run(
        compiled,
        options,
        outcome,
        suffixes,
        message,
        log.text,
        solved.dual_on_demand,
        solutions,
        values,
    )


def _as_the_options_ask(
    solves: Solves, compiled: CompiledModel | None, variant: Variant
) -> tuple[Solved, list[tuple[float, Floats]]]:
    options, budget, first = solves.options, solves.budget, solves
    if options.fixed_duals and (compiled is None or compiled.problem.integer.any()):
        first = replace(solves, budget=budget.until((1 - RESERVED) * budget.seconds_left))
    if compiled is None:
        solved = solve_in_order(first, variant)
    else:
        solves.log.header(compiled.problem)
        solved = first.solve(compiled, variant)
    solved, found = best_solutions(first, solved) if options.num_solutions > 1 else (solved, [])
    solved = with_fixed_duals(solves, solved) if options.fixed_duals else solved
    objective, x = solved.outcome.objective, solved.outcome.solution
    return solved, [] if objective is None or x is None else [(objective, x), *found[1:]]


@contextmanager
def _log_file(path: Path) -> Iterator[TextIO]:
    file = TextIOWrapper(open_stream(path) if is_stream(path) else path.open("wb"), "utf-8")
    try:
        yield file
    finally:
        with suppress(OSError):  # the log has said so already
            file.close()


def _message(compiled: CompiledModel, options: Options, outcome: Outcome) -> str:
    parts = [_VERDICTS[outcome.status]]
    if outcome.message:
        parts.append(outcome.message[0].upper() + outcome.message[1:].removesuffix(".") + ".")
    if outcome.infeasible_block is not None and compiled.has_components:
        parts.append(_block_contents(compiled, *outcome.infeasible_block))
    undecided = outcome.status is Status.FEASIBLE and options.target == "optimal"
    if (undecided or outcome.status is Status.ERROR) and compiled.has_components:
        parts.append(widest_range(compiled))
    return " ".join(filter(None, parts))


def _block_contents(compiled: CompiledModel, partition: Partition, block: int) -> str:
    members, marks = compiled.constraints, partition.row_block
    if block not in marks[: len(members)]:
        members, marks = compiled.variables, partition.column_block
    places = np.flatnonzero(marks[: len(members)] == block)
    names = ", ".join(f"'{members[place].name}'" for place in places[:NAMES_SHOWN])
    more = f" and {len(places) - NAMES_SHOWN} more" if len(places) > NAMES_SHOWN else ""
    return f"It holds {names}{more}."
