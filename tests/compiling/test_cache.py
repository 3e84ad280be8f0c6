"""Kernels across upgrades, forks and systems."""

import os
import subprocess
import sys

import pytest

INNER = """
from pyomo_bundle.compiling.kernel import inner_kernel

@inner_kernel
def scaled(x):
    return {} * x
"""
OUTER = """
from constant import SHIFT
from inner import scaled
from pyomo_bundle.compiling.kernel import kernel

@kernel
def shifted(x):
    return scaled(x) + SHIFT
"""
FORK = """
import os, signal
from outer import shifted
from pyomo_bundle.compiling.kernel import unless_compiling

with unless_compiling(True):
    shifted(1)
if os.fork():
    os.wait()
else:
    signal.alarm(60)
    print(shifted(1), flush=True)
    os._exit(0)
"""


@pytest.fixture
def run(tmp_path):
    def run(script, factor=2, shift=1, **environment):
        files = {"inner": INNER.format(factor), "outer": OUTER, "constant": f"SHIFT = {shift}"}
        for name, text in files.items():
            (tmp_path / f"{name}.py").write_text(text)
        environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, env=os.environ | environment, text=True).strip()

    return run


def test_a_change_in_another_file_voids_the_cache(run):
    script = "from outer import shifted; print(shifted(10))"
    assert [run(script), run(script, factor=3), run(script, 3, shift=5)] == ["21", "31", "35"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_process_that_is_forked_while_compiling_gets_its_kernel(run):
    assert run(FORK) == "3"


def test_without_the_compiler_a_kernel_is_interpreted_at_any_time(run):
    script = (
        "from outer import shifted; from pyomo_bundle.compiling.kernel import interpreted_at_first;"
        "print(shifted(1), interpreted_at_first(shifted)(2))"
    )
    assert run(script, NUMBA_DISABLE_JIT="1") == "3 5"
