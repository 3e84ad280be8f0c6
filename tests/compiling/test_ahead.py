"""`pyomo-bundle compile` leaves nothing for a solve to compile."""

import subprocess
import sys

SOLVE = """
import pyomo.environ as pyo
from examples import capacity_expansion, generalized_assignment, lot_sizing
from pyomo_bundle.compiling import background

asked = []
background.compile_into_cache = lambda source, _: asked.append(source.__name__)
for example in generalized_assignment, lot_sizing:
    model = example.build(example.generate())
    results = pyo.SolverFactory("bundle").solve(model, race=False, target="feasible")
    assert results.bundle.oracle_calls
model = capacity_expansion.build(capacity_expansion.generate(zones=2, hours=168))
assert pyo.SolverFactory("bundle").solve(model, race=False).bundle.oracle_calls
assert not asked, asked
"""


def test_no_solve_waits_for_the_compiler_afterwards(pytestconfig):
    command = [sys.executable, "-m", "pyomo_bundle", "compile"]
    assert "are compiled and cached" in subprocess.check_output(command, text=True)
    subprocess.run([sys.executable, "-c", SOLVE], check=True, cwd=pytestconfig.rootpath)
