import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import stored_models
from plugin_models import assignment, highs_optimum, solve

from examples import generalized_assignment, quadratic_commitment
from pyomo_bundle.plugin.reading.compile import compile_model
from pyomo_bundle.plugin.resuming.checkpoint import Checkpoint

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "checkpoint_format_1.npz"
KILLED = """
import os, signal, sys
import pyomo.environ as pyo
from examples.generalized_assignment import build, generate
from pyomo_bundle.solve import checkpointer

checkpointer.SAVE_SECONDS, checkpointer.SAVING_SHARE = 0, 1

def die(record):
    if record.oracle_calls >= int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)

pyo.SolverFactory("bundle").solve(
    build(generate(6, 60)), target="bound", checkpoint=sys.argv[1], callback=die
)
"""


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(FORMAT_1, tmp_path / "solve.checkpoint"))


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
def test_a_killed_solve_goes_on(tmp_path):
    model, path = (
        generalized_assignment.build(generalized_assignment.generate(6, 60)),
        tmp_path / "a",
    )
    fresh = solve(model, target="bound").bundle
    command = [sys.executable, "-c", KILLED, path, str(fresh.oracle_calls * 3 // 4)]
    assert subprocess.run(command, cwd=FORMAT_1.parents[2]).returncode == -signal.SIGKILL
    resumed = solve(model, target="bound", checkpoint=path).bundle
    assert resumed.lagrangian_bound == pytest.approx(fresh.lagrangian_bound, rel=2e-6)
    assert resumed.oracle_calls <= 0.6 * fresh.oracle_calls
    assert [file.name for file in tmp_path.iterdir()] == ["a"]


def test_format_1_opens_with_its_multipliers_and_incumbent(path):
    model, fresh = assignment(), solve(assignment(), target="bound").bundle
    results = solve(model, checkpoint=path, max_iterations=1)
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model))
    assert results.bundle.solution_source == "earlier_solve"
    assert results.bundle.lagrangian_bound == pytest.approx(fresh.lagrangian_bound, rel=1e-5)


def test_convex_costs_go_on_too(tmp_path):
    values = []
    for _ in range(2):
        model = quadratic_commitment.build(quadratic_commitment.generate(3, 4))
        pyo.assert_optimal_termination(solve(model, checkpoint=tmp_path / "a"))
        values.append(pyo.value(model.cost))
    assert values[1] == pytest.approx(values[0], rel=1e-4)


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays |= {name: change(arrays[name]) for name, change in changes.items()}
    with path.open("wb") as file:
        np.savez(file, **arrays)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.write_bytes(p.read_bytes()[:-40]), "cut short"),
        (lambda p: p.write_bytes(b""), "cut short"),
        (lambda p: p.write_text("my thesis"), "no checkpoint"),
        (lambda p: rewrite(p, pyomo_bundle_checkpoint=lambda v: v + 1), "format 2.*Upgrade"),
        (lambda p: rewrite(p, model=lambda _: "0"), "another model"),
        (lambda p: rewrite(p, owner=lambda owner: owner + 99), "damaged"),
        (lambda p: rewrite(p, point_columns=lambda columns: columns + 99), "damaged"),
        (lambda p: rewrite(p, solution=lambda x: x.astype(object)), "damaged"),
    ],
)
def test_a_file_that_cannot_serve_is_left_alone(path, spoil, message):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        solve(assignment(), checkpoint=path)
    assert path.read_bytes() == before


def test_changed_data_make_another_model(path):
    model = assignment()
    model.capacity[0] = 4
    with pytest.raises(ValueError, match="another model"):
        solve(model, checkpoint=path)


def test_a_false_incumbent_is_not_believed(path):
    rewrite(path, solution=np.zeros_like)
    model = assignment()
    solve(model, checkpoint=path)
    assert pyo.value(model.cost) == pytest.approx(highs_optimum(model))


def test_a_missing_folder_is_reported_before_the_solve(tmp_path):
    with pytest.raises(ValueError, match="cannot be written"):
        solve(assignment(), checkpoint=tmp_path / "missing" / "a")


def test_any_damage_is_harmless_or_refused_and_left_alone(path):
    whole, rng, model = path.read_bytes(), np.random.default_rng(0), assignment()
    compiled, refused = compile_model(model), 0
    for _ in range(400):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(len(whole), size=rng.integers(1, 4))] = rng.choice([0, 1, 57, 255])
        path.write_bytes(content := damaged[: rng.choice([None, rng.integers(1, 999)])].tobytes())
        try:
            Checkpoint(path, compiled).load()
        except ValueError as error:
            refused += path.name in str(error)
            assert path.read_bytes() == content
    assert refused > 200


@pytest.mark.parametrize("calls", [4, 7, None])
@pytest.mark.parametrize("name", stored_models.SOLVES)
def test_one_call_gives_the_bound_back(name, calls, tmp_path):
    build, options = stored_models.SOLVES[name]
    solver, path = partial(pyo.SolverFactory, "bundle"), tmp_path / "run.npz"
    options = options | {"checkpoint": path, "load_solutions": False, "race": False}
    first = solver().solve(build(), max_iterations=calls, **options)
    again = solver().solve(build(), max_iterations=1, **options)
    assert again.bundle.lagrangian_bound >= first.bundle.lagrangian_bound - 1e-4


def test_an_infinite_precision_is_passed_over(tmp_path):
    """Release b1d2027 wrote one where a block was unbounded at the first multipliers."""
    build, path = stored_models.assignment, tmp_path / "run.npz"
    solver = pyo.SolverFactory("bundle")
    bound = solver.solve(build(), checkpoint=path, target="bound").bundle.lagrangian_bound
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"weights": np.vstack(([np.inf, 1.0], arrays["weights"]))})
    results = solver.solve(build(), checkpoint=path, target="bound", max_iterations=1)
    assert results.bundle.lagrangian_bound == pytest.approx(bound)
