"""One solve, from the model to the solver's outcome. Both solver interfaces go through it."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.observers import Observers, nobody
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.plugin.annotations.annotation import annotation_of
from pyomo_bundle.plugin.annotations.block_oracles import block_oracles
from pyomo_bundle.plugin.annotations.detection import describe, find_partitions
from pyomo_bundle.plugin.options.hints import hints_for, settings_for
from pyomo_bundle.plugin.options.resolve import Options
from pyomo_bundle.plugin.reading.compile import CompiledModel, compile_model, uncompiled
from pyomo_bundle.plugin.reading.components import imported_suffixes
from pyomo_bundle.plugin.results.bundle_results import in_user_sense
from pyomo_bundle.plugin.results.log import Log
from pyomo_bundle.plugin.results.number_range import widest_range
from pyomo_bundle.plugin.resuming.checkpoint import Checkpoint
from pyomo_bundle.plugin.resuming.recall import Recall
from pyomo_bundle.solve.convex.rounds import ConvexSolve
from pyomo_bundle.solve.entry import solve
from pyomo_bundle.solve.strategy import allows_benders
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem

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
QUIET_SECONDS = 0.5  # a longer end without progress gets a record, so that plots show it


@dataclass(frozen=True, eq=False)
class Run:
    compiled: CompiledModel
    options: Options
    outcome: Outcome
    suffixes: frozenset[str]  # which of "dual" and "rc" are asked for
    message: str
    log: str


def run(model: Any, options: Options, budget: Budget, recall: Recall | None = None) -> Run:
    with ExitStack() as stack:
        streams = list(options.tee)
        if options.logfile:
            streams.append(stack.enter_context(open(options.logfile, "w", encoding="utf-8")))
        log = Log(streams)
        timings: dict[str, float] = {}
        compiled, suffixes = None, options.suffixes
        try:
            with _timed("compile", timings, budget):
                compiled = compile_model(model, relax=options.solve_relaxation)
                suffixes |= imported_suffixes(model).keys() & {"dual", "rc"}
            log.header(compiled.problem)
            outcome = _solve(
                compiled, options, bool(suffixes), recall or Recall(), budget, log, timings
            )
        except KeyboardInterrupt:  # a solve catches its own, and keeps what it has found
            compiled, outcome = compiled or uncompiled(model), Outcome(Status.INTERRUPTED)
        outcome.timings = timings | outcome.timings
        message = _message(compiled, options, outcome)
        seconds = budget.elapsed
        last = Record(seconds, outcome.oracle_calls, outcome.bound, outcome.objective)
        if outcome.history and seconds > outcome.history[-1].seconds + QUIET_SECONDS:
            outcome.history.append(last)
        log.finish(message, in_user_sense(last, compiled.sign))
    return Run(compiled, options, outcome, suffixes, message, log.text)


def _solve(
    compiled: CompiledModel,
    options: Options,
    needs_duals: bool,
    recall: Recall,
    budget: Budget,
    log: Log,
    timings: dict[str, float],
) -> Outcome:
    settings = settings_for(compiled, options, needs_duals)
    hints = hints_for(compiled, options, needs_duals)
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint, compiled)
    if compiled.conflict:
        return Outcome(Status.INFEASIBLE, compiled.conflict, bound=math.inf)
    memory = None if checkpoint is None else checkpoint.load()
    if memory is not None:
        log.write(f"Going on from checkpoint '{options.checkpoint}'.")
    elif (memory := recall.memory_for(compiled, settings)) is not None:
        log.write("Starting from what the last solve found.")
    with _timed("detect", timings, budget):
        partitions = _partitions(compiled, memory, settings, budget, log)
    if memory is not None:
        hints = replace(hints, memory=memory.for_partition(partitions[0]) if partitions else memory)
    if partitions and (oracles := block_oracles(compiled, partitions[0])):
        partitions, hints = partitions[:1], replace(hints, oracles=oracles)

    def solve_as(problem: Problem, observers: Observers) -> Outcome:
        if compiled.convex is None:
            return solve(problem, partitions, settings, hints, budget.part(), observers)
        first = next(iter(partitions), None)
        return ConvexSolve(
            problem, compiled.convex, first, settings, hints, budget, observers
        ).run()

    observers = _observers(compiled, options, log, checkpoint)
    problem = compiled.leeway.cleaned(compiled.problem, compiled.has_row)
    outcome = solve_as(problem, observers)
    if outcome.status is Status.INFEASIBLE:
        # The second opinion: is there no solution within the tolerance either?
        earlier, problem = outcome, compiled.leeway.widened(problem, compiled.has_row)
        outcome = solve_as(problem, replace(observers, announce=nobody))
        outcome.add_effort(earlier)
    recall.keep(compiled, outcome.memory)
    if checkpoint is not None:
        checkpoint.save(outcome.memory)
    return outcome


def _partitions(
    compiled: CompiledModel, memory: Memory | None, settings: Settings, budget: Budget, log: Log
) -> list[Partition]:
    if not budget.remaining:
        return []  # the solve still checks a warm start
    if memory is not None and memory.partition and not annotation_of(compiled.model):
        return [memory.partition]
    partitions = find_partitions(compiled, budget, allows_benders(settings, compiled.problem))
    if not partitions and budget.remaining:
        log.no_structure()
    return partitions


def _observers(
    compiled: CompiledModel, options: Options, log: Log, checkpoint: Checkpoint | None
) -> Observers:
    def report(record: Record) -> bool:
        record = in_user_sense(record, compiled.sign)
        log.progress(record)
        return options.callback is not None and bool(options.callback(record))

    def announce(partition: Partition) -> None:
        log.write(str(describe(compiled, partition)))

    return Observers(
        report=report if log.enabled or options.callback else nobody,
        announce=announce if log.enabled else nobody,
        save=nobody if checkpoint is None else checkpoint.save,
    )


@contextmanager
def _timed(phase: str, timings: dict[str, float], budget: Budget) -> Iterator[None]:
    began = budget.elapsed
    yield
    timings[phase] = budget.elapsed - began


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
