"""The solver as a user meets it: installed, in a fresh interpreter, outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SUITE = ROOT.parent / "shared" / "pyomo_suite.py"
MODEL = """
import pyomo.environ as pyo
model = pyo.ConcreteModel()
model.x = pyo.Var(domain=pyo.Integers)
model.c = pyo.Constraint(expr=2 * model.x >= 5)
model.cost = pyo.Objective(expr=7 * model.x)
"""
SOLVE = f"""{MODEL}
pyo.SolverFactory("bundle").solve(model)
import pyomo_bundle
print(pyo.value(model.cost), pyomo_bundle.__file__)
"""
REGISTERED = """
try:
    from pyomo.contrib.solver.common.factory import SolverFactory
except ImportError:
    from pyomo.contrib.solver.factory import SolverFactory
print("bundle" in pyo.SolverFactory, "bundle" in SolverFactory)
"""


def output(*command, cwd, **environment):
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, home):
    """A new environment that borrows this one's packages, but not its `.pth` files."""
    venv.create(home)
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = str(Path(paths["scripts"], "python"))
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    pip = [python, "-m", "pip", "install", "--ignore-installed", "--no-compile"]
    output(*pip, *offline, requirement, cwd=home)
    return python


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "pyomo_bundle", copy / "pyomo_bundle", ignore=caches)
    for name in ("pyproject.toml", "README.md", "LICENSE", "_pyomo_bundle_hook.py"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def python(source, tmp_path_factory):
    home = tmp_path_factory.mktemp("wheel")
    output(sys.executable, "-m", "build", "--no-isolation", "--outdir", home, source, cwd=home)
    return install(next(home.glob("*.whl")), home / "env")


def assert_solves(python, cwd):
    cost, location = output(python, "-c", SOLVE, cwd=cwd).strip().split(maxsplit=1)
    assert float(cost) == 21
    assert Path(location).is_relative_to(Path(python).parents[1])


def test_wheel_needs_no_import(python, tmp_path):
    assert_solves(python, tmp_path)


@pytest.mark.skipif(shutil.which("git") is None, reason="git is not installed")
def test_git_url(source, tmp_path):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Add the package"]):
        output(*git, *step, cwd=source)
    assert_solves(install(f"git+{source.as_uri()}", tmp_path / "env"), tmp_path)


def test_hook_imports_nothing_heavy(python, tmp_path):
    script = "import sys; print({'pyomo', 'numpy', 'pyomo_bundle'} & sys.modules.keys())"
    assert output(python, "-c", script, cwd=tmp_path) == "set()\n"


@pytest.mark.parametrize(
    ("imports", "registered"),
    [
        ("pyomo.environ as pyo", False),
        ("pyomo_bundle, pyomo.environ as pyo", True),
        ("pyomo.environ as pyo, pyomo_bundle", True),
    ],
)
def test_without_the_hook_an_import_registers(python, tmp_path, imports, registered):
    script = f"import {imports}{REGISTERED}"
    printed = output(python, "-c", script, cwd=tmp_path, PYOMO_BUNDLE_NO_HOOK="1")
    assert printed == f"{registered} {registered}\n"


@pytest.mark.parametrize("rest", ["", "model.unused = pyo.Var()"])
def test_command_line(python, tmp_path, rest):
    (tmp_path / "example.py").write_text(MODEL + rest)
    printed = output(
        *(python, "-c", "from pyomo.scripting.pyomo_main import main; main()"),
        *("solve", "--solver=bundle", "--summary", "example.py"),
        "--solver-options=time_limit=60 presolve=off logfile=run.log",
        cwd=tmp_path,
        PYOMO_BUNDLE_NO_HOOK="1",
    )
    assert "Number of solutions: 1" in printed and "Function Value: 21" in printed
    assert "Variables:" in printed.split("Solution Summary")[1]
    assert "Optimal." in (tmp_path / "run.log").read_text()


@pytest.mark.skipif(not SUITE.exists(), reason="../shared/pyomo_suite.py is absent")
def test_pyomos_own_models_agree_with_highs():
    command = [sys.executable, SUITE, "bundle", "--all", "--import", "pyomo_bundle"]
    assert "MISMATCH" not in output(*command, cwd=ROOT)
