"""One solve, from the model to the engine's outcome. Both solver interfaces go through it."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_bundle.plugin.bundle_results import in_user_sense
from pyomo_bundle.plugin.compile import CompiledModel, compile_model, uncompiled
from pyomo_bundle.plugin.components import imported_suffixes
from pyomo_bundle.plugin.detection import describe, find_partitions
from pyomo_bundle.plugin.log import Log
from pyomo_bundle.plugin.options import Options
from pyomo_bundle.plugin.settings import settings_for
from pyomo_bundle.primal.outcome import Outcome, Record, Status
from pyomo_bundle.primal.solve import solve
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
NAMES_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Run:
    compiled: CompiledModel
    options: Options
    outcome: Outcome
    suffixes: frozenset[str]  # which of "dual" and "rc" are asked for
    message: str
    log: str


def run(model: Any, options: Options, started: float) -> Run:
    with ExitStack() as stack:
        streams = list(options.tee)
        if options.logfile:
            streams.append(stack.enter_context(open(options.logfile, "w", encoding="utf-8")))
        log = Log(streams)
        timings: dict[str, float] = {}
        compiled, suffixes = None, options.suffixes
        try:
            with _timed("compile", timings):
                compiled = compile_model(model, relax=options.solve_relaxation)
                suffixes |= imported_suffixes(model).keys() & {"dual", "rc"}
            log.header(compiled.problem)
            outcome = _solve(compiled, options, bool(suffixes), started, log, timings)
        except KeyboardInterrupt:  # the engine catches its own, and keeps what it has found
            compiled, outcome = compiled or uncompiled(model), Outcome(Status.INTERRUPTED)
        outcome.timings = timings | outcome.timings
        message = _message(compiled, outcome)
        seconds = time.perf_counter() - started
        last = Record(seconds, outcome.oracle_calls, outcome.bound, outcome.objective)
        log.finish(message, in_user_sense(last, compiled.sign))
    return Run(compiled, options, outcome, suffixes, message, log.text)


def _solve(
    compiled: CompiledModel,
    options: Options,
    needs_duals: bool,
    started: float,
    log: Log,
    timings: dict[str, float],
) -> Outcome:
    settings = settings_for(compiled, options, needs_duals=needs_duals)
    if compiled.conflict:
        return Outcome(Status.INFEASIBLE, compiled.conflict, bound=math.inf)
    time_limit = None if options.time_limit == math.inf else options.time_limit
    partitions: list[Partition] = []
    with _timed("detect", timings):
        # Out of time, the engine still checks a warm start.
        deadline = math.inf if time_limit is None else started + time_limit
        if time.perf_counter() < deadline:
            partitions = find_partitions(compiled, deadline)
            if not partitions and time.perf_counter() < deadline:
                log.no_structure()

    def report(record: Record) -> bool:
        record = in_user_sense(record, compiled.sign)
        log.progress(record)
        return options.callback is not None and bool(options.callback(record))

    def announce(partition: Partition) -> None:
        log.write(str(describe(compiled, partition)))

    return solve(
        compiled.problem,
        partitions,
        settings,
        started=started,
        time_limit=time_limit,
        report=report if log.enabled or options.callback else None,
        announce=announce if log.enabled else None,
    )


@contextmanager
def _timed(phase: str, timings: dict[str, float]) -> Iterator[None]:
    began = time.perf_counter()
    yield
    timings[phase] = time.perf_counter() - began


def _message(compiled: CompiledModel, outcome: Outcome) -> str:
    parts = [_VERDICTS[outcome.status]]
    if outcome.message:
        parts.append(outcome.message[0].upper() + outcome.message[1:].removesuffix(".") + ".")
    if outcome.infeasible_block is not None and outcome.partition is not None:
        parts.append(_block_contents(compiled, outcome.partition, outcome.infeasible_block))
    return " ".join(parts)


def _block_contents(compiled: CompiledModel, partition: Partition, block: int) -> str:
    members, marks = compiled.constraints, partition.row_block
    if block not in marks:
        members, marks = compiled.variables, partition.column_block
    places = np.flatnonzero(marks == block)
    names = ", ".join(f"'{members[place].name}'" for place in places[:NAMES_SHOWN])
    more = f" and {len(places) - NAMES_SHOWN} more" if len(places) > NAMES_SHOWN else ""
    return f"The infeasible block is number {block}, which holds {names}{more}."
