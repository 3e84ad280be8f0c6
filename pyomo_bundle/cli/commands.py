"""`solve` and `detect`."""

import json
import math
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pyomo.environ  # noqa: F401 (registers the block solvers)

from pyomo_bundle.cli.arguments import SOLVER_OPTIONS
from pyomo_bundle.cli.formats.model_file import read_model
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.plugin.annotations.dec import read_dec, write_dec
from pyomo_bundle.plugin.annotations.decomposition import NAMES_SHOWN, Decomposition
from pyomo_bundle.plugin.annotations.detection import decompose, describe, detect
from pyomo_bundle.plugin.files import is_stream, replaced_atomically
from pyomo_bundle.plugin.options.resolve import resolve
from pyomo_bundle.plugin.questions.conflict import find_conflict
from pyomo_bundle.plugin.reading.components import is_ordered_set
from pyomo_bundle.plugin.run import Run
from pyomo_bundle.plugin.run import run as run_solver

_CODES = {Status.ERROR: 1, Status.INFEASIBLE: 3, Status.UNBOUNDED: 4, Status.INTERRUPTED: 130}
WITH_SOLUTION, WITHOUT_SOLUTION, NO_STRUCTURE = 5, 6, 7


def run(arguments: Namespace) -> int:
    if arguments.command == "compile":
        return _compile()
    _check_outputs(vars(arguments))
    return _solve(arguments) if arguments.command == "solve" else _detect(arguments)


def _check_outputs(given: dict[str, Any]) -> None:
    """Before a long solve, not after it."""
    taken = [given[name].resolve() for name in ("file", "dec") if given.get(name)]
    options = dict(option.partition("=")[::2] for option in given.get("option", ()))
    named = [given.get(name) for name in ("solution", "write_dec", "checkpoint")]
    named += [options.get(name) for name in ("logfile", "log_file", "solution_file", "checkpoint")]
    for path in map(Path, filter(None, named)):
        if not is_stream(path) and path.resolve() in taken:
            raise ValueError(f"'{path}' is given twice, and would be overwritten. Choose another.")
        taken.append(path.resolve())
        place = path if is_stream(path) else path.resolve().parent
        if path.is_dir() or not os.access(place, os.W_OK):
            raise ValueError(f"'{path}' cannot be written. Name a file in a writable folder.")


def _compile() -> int:
    from pyomo_bundle.compiling.ahead import compile_all

    count, are_cached = compile_all()
    if not are_cached:
        raise OSError("The kernels cannot be cached. Set NUMBA_CACHE_DIR to a writable folder.")
    print(f"{count} kernels are compiled and cached.")
    return 0


def _detect(arguments: Namespace) -> int:
    candidates = detect(read_model(arguments.file))
    if arguments.json:
        print(json.dumps({"candidates": [_sizes(c) | {"reason": c.reason} for c in candidates]}))
    elif not candidates:
        print("Found no usable structure.")
    for rank, found in enumerate(() if arguments.json else candidates, 1):
        names = [row.index() for row in found.coupling[:NAMES_SHOWN]]
        names += ["..."] * (len(found.coupling) > NAMES_SHOWN)
        print(
            f"{rank}. {found}\n   {found.reason}"
            + f"\n   Relaxed: {', '.join(names)}" * bool(names)
        )
    if candidates and arguments.write_dec:
        _write_dec(arguments.write_dec, candidates[0])
    return 0 if candidates else NO_STRUCTURE


def _solve(arguments: Namespace) -> int:
    given = {}
    for name, equals, value in (option.partition("=") for option in arguments.option):
        if not equals:
            raise ValueError(f"Option '{name}' has no value. Write --option {name}=value.")
        given[name] = value
    log = [] if arguments.quiet else [sys.stderr if arguments.json else sys.stdout]
    options = resolve({"tee": log}, given, {name: vars(arguments)[name] for name in SOLVER_OPTIONS})
    budget = Budget(options.time_limit, options.deterministic)
    model = read_model(arguments.file)
    if arguments.dec:
        dec = read_dec(arguments.dec, dict(model.rows.items()), dict(model.x.items()))
        decompose(model, **dec.keywords)
    finished = run_solver(model, options, budget)
    if finished.dual_on_demand and (arguments.json or arguments.write_dec):
        dual = finished.dual_on_demand()
        finished.outcome.partition, finished.outcome.relaxation = dual.partition, dual.relaxation
    outcome = finished.outcome
    used = None if outcome.partition is None else describe(finished.compiled, outcome.partition)
    summary = _summary(finished, used, budget.elapsed)
    conflict = None
    if arguments.conflict and outcome.status is Status.INFEASIBLE:
        conflict = find_conflict(finished.compiled, outcome, budget.seconds_left)
        summary["conflict"] = {
            "constraints": [
                row.name if is_ordered_set(row) else row.index() for row in conflict.constraints
            ],
            "bounds": [(x.index(), kind) for x, kind in conflict.bounds],
            "is_irreducible": conflict.is_irreducible,
        }
    if arguments.json:
        print(json.dumps(summary))
    elif arguments.quiet:
        numbers = (
            f"{name} {summary[name]:.10g}"
            for name in ("bound", "objective")
            if summary[name] is not None
        )
        print(finished.message, ", ".join(numbers).capitalize())
    if conflict and not arguments.json:
        print(conflict)
    if arguments.solution and outcome.solution is not None:
        _write_solution(arguments.solution, finished)
    if arguments.write_dec and used:
        _write_dec(arguments.write_dec, used)
    for path, made in (arguments.solution, outcome.solution), (arguments.write_dec, used):
        if path and made is None:
            print(f"pyomo-bundle: there is nothing to write to '{path}'.", file=sys.stderr)
    as_asked = {"bound": Status.BOUND, "feasible": Status.FEASIBLE}.get(options.target)
    if outcome.status in (Status.OPTIMAL, as_asked):
        return 0
    return _CODES.get(
        outcome.status, WITHOUT_SOLUTION if outcome.solution is None else WITH_SOLUTION
    )


def _summary(finished: Run, used: Decomposition | None, seconds: float) -> dict[str, Any]:
    outcome = finished.outcome

    def number(value: float | None) -> float | None:
        is_number = value is not None and math.isfinite(value)
        return finished.compiled.sign * float(value or 0) + 0.0 if is_number else None

    return {
        "status": outcome.status.name.lower(),
        "message": finished.message,
        "objective": None if outcome.status is Status.UNBOUNDED else number(outcome.objective),
        "bound": number(outcome.bound),
        "lagrangian_bound": number(outcome.relaxation.bound if outcome.relaxation else None),
        "bound_source": outcome.bound_source,
        "solution_source": outcome.solution_source,
        "oracle_calls": outcome.oracle_calls,
        "seconds": seconds,
        "decomposition": used and _sizes(used),
    }


def _sizes(found: Decomposition) -> dict[str, Any]:
    return {name: len(getattr(found, name)) for name in ("blocks", "coupling", "linking")}


def _write_dec(path: Path, found: Decomposition) -> None:
    write_dec(path, *found._rows_by_block(lambda row: [row.index()]))


def _write_solution(path: Path, finished: Run) -> None:
    """In MIPLIB's format, which SCIP and GCG read."""
    compiled, outcome = finished.compiled, finished.outcome
    assert outcome.solution is not None and outcome.objective is not None
    values = dict(zip(map(id, compiled.variables), outcome.solution.tolist(), strict=True))
    lines = [f"=obj= {compiled.sign * outcome.objective + 0.0:.17g}"]
    lines += (f"{name} {values[id(x)] + 0.0:.17g}" for name, x in compiled.model.x.items())
    with replaced_atomically(path) as file:
        file.write("\n".join([*lines, ""]).encode())
