"""The cost of changing only the solver's name, on models that HiGHS solves in seconds.

python -m benchmarks.drop_in
python -m benchmarks.drop_in scripts "SCRIPT.py {solver} ARGUMENTS" ...

Each script prints last a JSON object with the "seconds" of its solve and the "objective".
"""

import compileall
import json
import shlex
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.runs import ROOT, THREADS, publish, table

FACTOR, ALLOWANCE = 1.2, 0.5  # the promise: at most FACTOR × HiGHS's seconds + ALLOWANCE
EASY = (
    *("c05100", "cap41", "cap124", "planar30", "grid1", "ken-07", "ken-11", "pds-02"),
    *("pds-06", "p2050-1", "gap8_4", "vpm2", "fiber", "set1ch", "c33", "ken-13"),
    *("N1C2W2_O", "TEST0055", "retail3", "block_milp", "pp08a"),
)
GENERATED = {
    "assignment 3×12": ("generalized_assignment", 3, 12),
    "assignment 5×30": ("generalized_assignment", 5, 30),
    "lot sizing 4×6": ("lot_sizing", 4, 6),
    "lot sizing 8×8": ("lot_sizing", 8, 8),
    "location 10×30": ("facility_location", 10, 30),
    "location 20×80": ("facility_location", 20, 80),
    "expansion 48 h": ("capacity_expansion", 3, 48),
    "expansion 336 h": ("capacity_expansion", 3, 336),
    "commitment 5×12": ("unit_commitment", 5, 12),
    "commitment 10×12": ("unit_commitment", 10, 12),
    "servers 4×15×10": ("server_location", 4, 15, 10),
    "trucks 10×2×24": ("truck_scheduling", 10, 2, 24),
}
SECONDS = 8  # a model that HiGHS needs longer for is left out


def build(name):
    from importlib import import_module

    from benchmarks.instances import load

    if name not in GENERATED:
        return load(name)
    example, *sizes = GENERATED[name]
    module = import_module(f"examples.{example}")
    return module.build(module.generate(*sizes))


def first_solve(name, solver):
    """Nothing is warmed up, but for the imports that loading the instance needs."""
    import pyomo.environ as pyo

    options = {"threads": THREADS, "time_limit": SECONDS}
    model, started = build(name), time.perf_counter()
    results = pyo.SolverFactory(solver).solve(model, options=options)
    seconds = time.perf_counter() - started
    return seconds, results.problem.upper_bound if pyo.check_optimal_termination(results) else None


def in_new_process(name, solver):
    command = [sys.executable, "-m", "benchmarks.drop_in", name, solver]
    return json.loads(subprocess.check_output(command, cwd=ROOT, text=True).splitlines()[-1])


def easy():
    compileall.compile_dir(ROOT / "pyomo_bundle", quiet=1)  # as an installation does
    rows = []
    for name in *EASY, *GENERATED:
        theirs, optimum = in_new_process(name, "highs")
        if optimum is None:
            continue
        ours, found = in_new_process(name, "bundle")
        assert found is None or abs(found - optimum) <= 2e-4 * abs(optimum), name
        name += " (not solved)" * (found is None)
        rows.append((ours / (FACTOR * theirs + ALLOWANCE), name, theirs, ours))
        print(rows[-1], file=sys.stderr)
    lines = [
        (name, *(f"{number:.2f}" for number in (*seconds, share)))
        for share, name, *seconds in sorted(rows, reverse=True)
    ]
    publish("drop-in", table(["model", "HiGHS, s", "bundle, s", "share of the limit"], lines))


def scripts(commands):
    rows = []
    for command in commands:
        runs = (shlex.split(command.format(solver=solver)) for solver in ("highs", "bundle"))
        replies = [subprocess.check_output([sys.executable, *words], text=True) for words in runs]
        theirs, ours = (json.loads(reply.splitlines()[-1]) for reply in replies)
        script, _, *arguments = shlex.split(command)
        share = ours["seconds"] / (FACTOR * theirs["seconds"] + ALLOWANCE)
        numbers = (f"{number:.1f}" for number in (theirs["seconds"], ours["seconds"], share))
        difference = abs(ours["objective"] / theirs["objective"] - 1)
        rows.append([" ".join([Path(script).stem, *arguments]), *numbers, f"{difference:.0e}"])
        print(rows[-1], file=sys.stderr)
    header = "model", '`"highs"`, s', '`"bundle"`, s', "share of the limit", "objectives differ by"
    publish("scripts", table(header, rows))


if __name__ == "__main__":
    if sys.argv[1:2] == ["scripts"]:
        scripts(sys.argv[2:])
    elif len(sys.argv) == 3:
        print(json.dumps(first_solve(*sys.argv[1:])))
    else:
        easy()
