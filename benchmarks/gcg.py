"""GCG's time to a given root bound. It lives in an environment of its own, made on first use."""

import math
import os
import re
import subprocess
import tempfile
import venv
from pathlib import Path

import numpy as np

from benchmarks.instances import load
from benchmarks.runs import ROOT
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.plugin.annotations.dec import write_dec
from pyomo_bundle.plugin.annotations.detection import find_partitions
from pyomo_bundle.plugin.reading.compile import compile_model
from pyomo_bundle.structure.objective_step import objective_step

ENVIRONMENT = ROOT / ".venv-gcg"
SCRIPT = """
import sys
from pygcgopt import Model
model = Model()
for path in sys.argv[2:]:
    model.readProblem(path)
model.setRealParam("limits/time", float(sys.argv[1]))
model.setLongintParam("limits/nodes", 1)
model.optimize()
print(f"{model.getSolvingTime():.1f}s|", model.getDualbound(), "|||")
"""
LOG_LINE = re.compile(r"([\d.]+)s\|(?:.*\|)?([^|]+)\|[^|]*\|[^|]*\|[^|]*$")


def time_to_bound(name, target, cap):
    """Seconds, whether it got there, and megabytes: the better of our decomposition and its own."""
    compiled = compile_model(load(name))
    if step := objective_step(compiled.problem):  # it stops once its bound rounds up far enough
        target = step * (math.ceil(target / step) - 1 + 1e-3)
    with tempfile.TemporaryDirectory() as folder:
        files = _write(compiled, Path(folder))
        given = _follow(files, target, cap)
        own = _follow(files[:1], target, given[0] if given[1] else cap)
    return own if own[1] and (own[0] < given[0] or not given[1]) else given


def _write(compiled, folder):
    partition, solver = next(find_partitions(compiled)), Highs(compiled.problem).solver
    for row in range(compiled.problem.num_rows):
        solver.passRowName(row, f"r{row}")
    solver.writeModel(str(folder / "model.mps"))
    blocks = [np.flatnonzero(partition.row_block == b) for b in range(partition.num_blocks)]
    coupling, *names = ([f"r{row}" for row in rows] for rows in (partition.coupling, *blocks))
    write_dec(folder / "model.dec", names, coupling)
    return [folder / "model.mps", folder / "model.dec"]


def _follow(files, target, cap):
    command = [_python(), "-u", "-c", SCRIPT, str(cap), *files]
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    )
    seconds, reached = 0.0, False
    for line in process.stdout:
        if (found := LOG_LINE.search(line)) and re.fullmatch(r"\s*-?\d[\d.e+-]*\s*", found[2]):
            seconds, reached = float(found[1]), float(found[2]) >= target
            if reached:
                break
    os.kill(process.pid, 9)
    return min(seconds, cap), reached, os.wait4(process.pid, 0)[2].ru_maxrss / 1024


def _python():
    python = ENVIRONMENT / "bin" / "python"
    if not python.exists():
        venv.create(ENVIRONMENT, with_pip=True)
        packages = "pygcgopt==0.4.0", "pyscipopt==5.2.1"
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    return python
