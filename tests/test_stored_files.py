"""What each release wrote still opens whole."""

import json
import pickle
import pickletools
import shutil
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from stored_models import SOLVES, dispatch

RELEASES = sorted((Path(__file__).parent / "fixtures").glob("release_*"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture
def optimum():
    model = dispatch()
    model.cost.expr *= 1e12  # HiGHS overlooks costs of 1e-12
    return pyo.SolverFactory("highs").solve(model).problem.upper_bound / 1e12


def load(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def test_results(release, optimum):
    results, model = load(release, "results"), dispatch()
    for bundle in results.bundle, pickle.loads(pickle.dumps(results)).bundle:
        assert bundle.lagrangian_bound == pytest.approx(optimum)
        assert bundle.history[-1].incumbent == pytest.approx(optimum)
        assert bundle.decomposition.coupling == ["meet[1]", "meet[2]", "meet[3]"]
        assert list(bundle.multipliers) == bundle.decomposition.coupling
        assert sum(point.weight for point in bundle.points(1)) == pytest.approx(1)
        bundle.load_aggregate(model)
        assert pyo.value(model.cost) == pytest.approx(optimum, rel=1e-3)


def test_results_that_hold_a_solution(release, optimum):
    results = load(release, "unloaded_results")
    assert results.solution(0).objective["objective"]["Value"] == pytest.approx(optimum)


def test_an_annotated_model(release, optimum):
    results = pyo.SolverFactory("bundle").solve(load(release, "model"))
    assert results.problem.upper_bound == pytest.approx(optimum)
    assert len(results.bundle.decomposition.blocks) > 1


def test_parts_of_results(release):
    assert load(release, "minimize").history[-1].incumbent == pytest.approx(0, abs=1e-6)
    assert list(load(release, "point")[0].values) == ["make[0,0]", "make[0,1]", "make[0,2]"]
    assert load(release, "block").constraints == ["energy[1]"]


def test_a_checkpoint_in_units_that_are_now_rescaled(release, optimum, tmp_path):
    path = shutil.copy(release / "checkpoint_in_watts.npz", tmp_path)
    results = pyo.SolverFactory("bundle").solve(dispatch(), checkpoint=path, max_iterations=1)
    assert results.bundle.lagrangian_bound == pytest.approx(optimum)
    assert results.bundle.solution_source == "earlier_solve"


def test_a_fresh_interpreter_needs_no_import(release):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).bundle.oracle_calls)"
    command = [sys.executable, "-c", code, release / "results.pickle"]
    assert int(subprocess.check_output(command)) == load(release, "results").bundle.oracle_calls


def test_new_pickles_do_not_name_the_layout(release):
    bundle = load(release, "results").bundle
    fresh = pyo.SolverFactory("bundle").solve(dispatch())
    written = pickle.dumps((fresh, bundle.points(0), bundle.decomposition.blocks))
    texts = {text for _, text, _ in pickletools.genops(written) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("pyomo_bundle.")} == {"pyomo_bundle.pickled"}


def stored_solves(release):
    return json.loads((release / "histories.json").read_text()).items()


def test_a_solve_still_ends_within_what_the_release_proved(release):
    for name, stored in stored_solves(release):
        build, options = SOLVES[name]
        results = pyo.SolverFactory("bundle").solve(
            build(), deterministic=True, race=False, **options
        )
        _, bound, incumbent = stored["history"][-1]
        assert bound - 1e-6 <= results.problem.upper_bound <= incumbent + 1e-6
        assert results.bundle.lagrangian_bound == pytest.approx(stored["lagrangian_bound"], 1e-3)


@pytest.mark.parametrize("target", ["feasible", "optimal"])
def test_each_checkpoint_resumes_with_its_bound_and_solution(release, target, tmp_path):
    for name, stored in stored_solves(release):
        path = shutil.copy(release / f"{name}.npz", tmp_path)
        calls = 8 if "plan" in name else 3  # that release stored a plan without its cuts
        results = pyo.SolverFactory("bundle").solve(
            SOLVES[name][0](), checkpoint=path, target=target, max_iterations=calls
        )
        assert results.problem.lower_bound >= stored["lagrangian_bound"] * (1 - 1e-3)
        assert results.problem.upper_bound <= stored["history"][-1][2] + 1e-6
