import gzip
import json
import subprocess
import sys
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest

from benchmarks.instances import DATA
from examples import generalized_assignment
from pyomo_bundle import detect
from pyomo_bundle.cli.main import main

TINY = "{}\n obj: x + 2 y\nSubject To\n a: x + y >= 1.5\n b: {}\nGeneral\n x y\nEnd\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = generalized_assignment.build(generalized_assignment.generate(3, 12))
    for name in "a.lp", "a.mps":
        model.write(name, io_options={"symbolic_solver_labels": True})
        Path(f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes()))
    detect(model)[0].write("pyomo.dec")
    return pyo.SolverFactory("highs").solve(model).problem.upper_bound


@pytest.fixture
def answer(capsys):
    def run(*words):
        capsys.readouterr()
        code = main([*map(str, words), "--json"])
        return code, json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("name", ["a.lp", "a.mps", "a.lp.gz", "a.mps.gz"])
def test_solve(name, folder, answer):
    code, found = answer("solve", name, "--solution", "a.sol")
    assert (code, found["status"], found["objective"]) == (0, "optimal", pytest.approx(folder))
    values = dict(line.split() for line in Path("a.sol").read_text().splitlines())
    assert float(values.pop("=obj=")) == pytest.approx(folder)
    assert sum(float(value) for name, value in values.items() if name.startswith("x(")) == 12


def test_detect_writes_what_solve_reads(folder, answer):
    code, found = answer("detect", "a.lp", "--write-dec", "a.dec")
    assert (code, found["candidates"][0]["blocks"]) == (0, 3)
    for dec in "a.dec", "pyomo.dec":
        code, found = answer("solve", "a.lp", "--dec", dec, "--target", "bound")
        assert code == 0 and found["decomposition"] == {"blocks": 3, "coupling": 12, "linking": 0}
        assert found["bound"] <= folder


@pytest.mark.parametrize(
    ("sense", "row", "code", "objective"),
    [
        ("Maximize", "x + y <= 3", 0, 6),
        ("Minimize", "x + y <= 1", 3, None),
        ("Maximize", "x <= 1", 4, None),
    ],
)
def test_exit_codes(sense, row, code, objective, answer):
    Path("b.lp").write_text(TINY.format(sense, row))
    given, found = answer("solve", "b.lp")
    assert given == code
    assert code == 4 or found["objective"] == objective


def test_limits_and_no_structure(answer):
    assert answer("solve", "a.lp", "--time-limit", "0")[0] == 6
    Path("b.lp").write_text(TINY.format("Minimize", "x + y <= 3"))
    assert answer("detect", "b.lp")[0] == 7


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing.lp", "missing.lp"),
        ("junk.lp", "junk.lp"),
        ("cut.mps.gz", "cut.mps.gz"),
        ("cut.lp", "cut.lp"),
        ("cut.mps", "cut.mps"),
        ("a.lp --dec junk.lp", "line 1"),
        ("a.lp --solution a.lp", "overwritten"),
        ("a.lp --solution missing/a.sol", "cannot be written"),
        ("a.lp --option methd=level", "'method'"),
        ("a.lp --threads many", "whole number"),
    ],
)
def test_bad_input(words, message, capsys):
    Path("junk.lp").write_text("Dear diary\n")
    for kind in "mps.gz", "lp", "mps":
        data = Path(f"a.{kind}").read_bytes()
        Path(f"cut.{kind}").write_bytes(
            data[: data.rindex(b"\n", 0, -30) if kind[-1] != "z" else 99]
        )
    assert main(["solve", *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_installed_command_shows_progress():
    command = [Path(sys.executable).parent / "pyomo-bundle", "solve", "a.lp", "--dec=pyomo.dec"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "3 blocks" in shown and "Optimal" in shown


@pytest.mark.skipif(not DATA.exists(), reason="the public instances are absent")
@pytest.mark.parametrize("name", ["dip/block_milp", "gap/gap8_4.txt", "cpmp/p2050-1.txt"])
def test_files_of_gcg(name, answer):
    path = DATA / "gcg" / name
    code, found = answer("solve", f"{path}.lp", "--dec", f"{path}.dec")
    highs = highspy.Highs()
    highs.readModel(f"{path}.lp")
    highs.run()
    assert code == 0 and found["objective"] == pytest.approx(highs.getObjectiveValue(), rel=2e-4)
