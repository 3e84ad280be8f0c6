"""The solver in the user's process, and on a machine where things go wrong."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import psutil
import pyomo.environ as pyo
import pytest
from plugin_models import assignment, highs_optimum, solve
from threadpoolctl import threadpool_info

from pyomo_bundle import decompose
from pyomo_bundle.child_process import ChildProcess
from pyomo_bundle.plugin.results.log import Log

ORPHANED = """
import os, signal
from pyomo_bundle.child_process import ChildProcess

child = ChildProcess("echo")
child.send(None)
print(child.receive(), flush=True)
assert child.pause(True)
os.kill(os.getpid(), signal.SIGKILL)
"""
KERNEL = """
from pyomo_bundle.compiling.kernel import kernel

@kernel
def doubled(number):
    return 2 * number
"""


@pytest.fixture
def modules(tmp_path, monkeypatch):
    """A folder to import from, in this process and in its children."""
    echo = "import os\ndef main(inbox, send):\n    while True: inbox.get(), send(os.getpid())"
    (tmp_path / "echo.py").write_text(echo)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return tmp_path


def python(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout


def test_a_child_works_after_a_noisy_start(modules):
    (modules / "sitecustomize.py").write_text("print('Welcome to the cluster', end='')")
    child = ChildProcess("echo")
    child.send(None)
    number = child.receive()
    assert psutil.Process(number).ppid() == os.getpid()
    child.close()
    assert not psutil.pid_exists(number)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can promise this")
def test_a_paused_child_ends_with_its_parent(modules):
    try:
        child = psutil.Process(int(python(ORPHANED)))
        psutil.wait_procs([child], timeout=1)
        assert child.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        pass


@pytest.mark.parametrize("executable", [None, "", "/nowhere/python"])
def test_the_solve_goes_on_without_an_interpreter(monkeypatch, executable):
    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.setattr("pyomo_bundle.parameters.SMALL_MODEL", 0)
    with pytest.raises(EOFError):
        ChildProcess("echo").receive()
    model = assignment(annotated=False)
    assert solve(model).problem.upper_bound == pytest.approx(highs_optimum(model))


def test_a_damaged_cache_costs_only_time(modules, monkeypatch):
    (modules / "own.py").write_text(KERNEL)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(modules / "cache"))
    script = "import own; print(own.doubled(21))"
    assert python(script) == "42\n"
    for pattern in "*.nbc", "*.nbi":
        (file,) = Path(modules, "cache").rglob(pattern)
        file.write_bytes(file.read_bytes()[:40])
        assert python(script) == "42\n"


def test_handlers_and_blas_threads_are_left_as_found():
    def state():
        threads = {each["filepath"]: each["num_threads"] for each in threadpool_info()}
        return threads | {number: signal.getsignal(number) for number in signal.Signals}

    before = state()
    solve(assignment())
    assert before.items() <= state().items()


@pytest.mark.parametrize("threads", [1, 2])
def test_an_oracle_may_run_highs_on_threads_of_its_own(threads):
    def best_two(variables, costs):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.addConstr(sum(highs.addBinary(obj=cost) for cost in costs) <= 2)
        assert highs.run() == highspy.HighsStatus.kOk
        return highs.getSolution().col_value

    model = assignment(annotated=False)
    for agent in model.agents:
        model.fits[agent] = sum(model.x[agent, :]) <= 2
    decompose(model, coupling=[model.once], oracles=dict.fromkeys(model.fits.values(), best_two))
    bound = solve(model, target="bound", threads=threads).bundle.lagrangian_bound
    assert bound == pytest.approx(highs_optimum(model), rel=1e-5)


def test_a_windows_path_keeps_its_backslashes():
    opt = pyo.SolverFactory("bundle")
    opt.set_options(r'logfile="D:\new plans\run.log" checkpoint=\\host\run.npz')
    assert opt.options == {"logfile": r"D:\new plans\run.log", "checkpoint": r"\\host\run.npz"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is full")
def test_a_full_disk_costs_the_log_and_not_the_solve(caplog):
    model = assignment()
    assert solve(model, logfile="/dev/full").problem.upper_bound == pytest.approx(
        highs_optimum(model)
    )
    assert "the log cannot be written" in caplog.text


def test_the_log_works_on_an_ascii_console():
    log = Log([console := io.TextIOWrapper(io.BytesIO(), "ascii")])
    log.write("Köln")
    assert console.buffer.getvalue().strip() == rb"K\xf6ln"


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGPIPE")
def test_writing_to_a_dead_child_does_not_kill_the_caller():
    script = """
import signal
from pyomo_bundle.child_process import ChildProcess

signal.signal(signal.SIGPIPE, signal.SIG_DFL)
child = ChildProcess("no_such_module")
child.send(bytes(10**7))
child.close()
print("alive")
"""
    assert python(script) == "alive\n"


def test_the_factory_gives_a_class_and_the_results_a_time():
    results = pyo.SolverFactory.get_class("bundle")().solve(assignment())
    assert isinstance(pyo.SolverFactory.get_class("bundle"), type)
    assert results.solver.time == results.timing_info["wall_time"] > 0


def test_blas_has_one_thread_in_every_solve_of_a_process():
    seen = set()

    def look(_):
        seen.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    for _ in range(3):
        solve(assignment(), callback=look)
    assert seen == {1}


def test_overlapping_solves_leave_blas_as_found():
    before, inside = threadpool_info(), threading.Barrier(2)
    first_has_ended = threading.Event()

    def run(is_first):
        def meet(_):
            inside.wait(30)
            return is_first or first_has_ended.wait(30)

        solve(assignment(), callback=meet)
        first_has_ended.set()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, [True, False]))
    assert all(library in threadpool_info() for library in before)


def test_a_child_has_nothing_to_wait_for_on_standard_input(modules):
    """On Windows, a read there would hold up the import of NumPy."""
    code = "import os\ndef main(inbox, send):\n    inbox.get(), send(os.read(0, 1))"
    (modules / "reader.py").write_text(code)
    with contextlib.closing(ChildProcess("reader")) as child:
        child.send(None)
        assert child.receive() == b""
