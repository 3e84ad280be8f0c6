"""One solve, from the model to the solver's outcome. Both solver interfaces go through it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from io import TextIOWrapper
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from pyomo_bundle.blocks.highs.job import end_spare_processes, starting_a_process
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.plugin.annotations.decomposition import NAMES_SHOWN
from pyomo_bundle.plugin.files import is_stream, open_stream
from pyomo_bundle.plugin.model_solve import ModelSolve, timed
from pyomo_bundle.plugin.options.hints import is_drop_in
from pyomo_bundle.plugin.options.resolve import Options
from pyomo_bundle.plugin.reading.compile import CompiledModel, compile_model, uncompiled
from pyomo_bundle.plugin.reading.components import imported_suffixes
from pyomo_bundle.plugin.results.bundle_results import in_user_sense
from pyomo_bundle.plugin.results.log import Log
from pyomo_bundle.plugin.results.number_range import widest_range
from pyomo_bundle.plugin.results.solution_file import write_solution_file
from pyomo_bundle.plugin.resuming.recall import Recall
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


def run(
    model: Any,
    options: Options,
    budget: Budget,
    recall: Recall | None = None,
    read: Callable[[Any, bool], CompiledModel] | None = None,
) -> Run:
    with ExitStack() as stack:
        streams = list(options.tee)
        if options.logfile:
            streams.append(stack.enter_context(_log_file(Path(options.logfile))))
        log = Log(streams)
        timings = {"compile": 0.0, "detect": 0.0}
        compiled, suffixes, dual_on_demand = None, options.suffixes, None
        stack.callback(end_spare_processes)
        try:
            meanwhile = starting_a_process if is_drop_in(model, options) else nullcontext
            with timed("compile", timings, budget), meanwhile():
                compiled = (read or compile_model)(model, options.solve_relaxation)
                suffixes |= imported_suffixes(model).keys() & {"dual", "rc", "slack"}
            log.header(compiled.problem)
            solve = ModelSolve(compiled, options, bool(suffixes - {"slack"}), log, timings)
            outcome = solve.run(recall or Recall(), budget)
            dual_on_demand = solve.dual_on_demand(outcome)
        except KeyboardInterrupt:  # a solve catches its own, and keeps what it has found
            compiled, outcome = compiled or uncompiled(model), Outcome(Status.INTERRUPTED)
        outcome.timings = timings | outcome.timings
        message = _message(compiled, options, outcome)
        seconds = budget.elapsed
        last = Record(seconds, outcome.oracle_calls, outcome.bound, outcome.objective)
        if outcome.history and seconds > outcome.history[-1].seconds + QUIET_SECONDS:
            outcome.history.append(last)
        log.finish(message, in_user_sense(last, compiled.sign))
    write_solution_file(options.highs_options, compiled, outcome)
    return Run(compiled, options, outcome, suffixes, message, log.text, dual_on_demand)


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
    if outcome.infeasible_block is not None and outcome.partition is not None:
        parts.append(_block_contents(compiled, outcome.partition, outcome.infeasible_block))
    undecided = outcome.status is Status.FEASIBLE and options.target == "optimal"
    if undecided or outcome.status is Status.ERROR:
        parts.append(widest_range(compiled))
    return " ".join(filter(None, parts))


def _block_contents(compiled: CompiledModel, partition: Partition, block: int) -> str:
    members, marks = compiled.constraints, partition.row_block
    if block not in marks:
        members, marks = compiled.variables, partition.column_block
    places = np.flatnonzero(marks == block)
    names = ", ".join(f"'{members[place].name}'" for place in places[:NAMES_SHOWN])
    more = f" and {len(places) - NAMES_SHOWN} more" if len(places) > NAMES_SHOWN else ""
    return f"The infeasible block is number {block}, which holds {names}{more}."
