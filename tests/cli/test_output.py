import json
import subprocess
import sys

import pytest

from pyomo_bundle.cli.main import main

MODEL = "max\n 2 x + 3 y\nst\n a: x + y <= {}\ngeneral\n x y\nend\n"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "m.lp").write_text(MODEL.format(2.5))
    return tmp_path / "m.lp"


@pytest.mark.skipif(sys.platform == "win32", reason="there is no /dev/stdout")
def test_a_redirected_output_keeps_what_it_held(path, tmp_path):
    command = [sys.executable, "-m", "pyomo_bundle", "solve", path, "--solution", "/dev/stdout"]
    with (tmp_path / "out").open("w") as out:
        print("earlier", file=out, flush=True)
        subprocess.run(command, stdout=out, check=True)
    text = (tmp_path / "out").read_text()
    assert text.startswith("earlier\n") and "=obj= 6" in text and "Optimal" in text


def test_highs_option_for_a_solution_file(path, tmp_path):
    assert main(["solve", str(path), "--option", f"solution_file={tmp_path / 'sol'}"]) == 0
    assert {"Optimal", "Objective 6", "y 2"} <= {*(tmp_path / "sol").read_text().splitlines()}


def test_an_unbounded_model_has_no_objective(path, capsys):
    path.write_text("max\n x\nst\n a: x - y <= 1\nend\n")
    assert main(["solve", str(path), "--json"]) == 4
    assert json.loads(capsys.readouterr().out)["objective"] is None
