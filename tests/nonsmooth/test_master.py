"""The master against Clarabel on the primal subproblem."""

import clarabel
import numpy as np
import pytest
from scipy import sparse

from pyomo_bundle.nonsmooth.master import subproblem as master
from pyomo_bundle.nonsmooth.master.face import Face
from pyomo_bundle.nonsmooth.master.newton import newton_steps
from pyomo_bundle.nonsmooth.rows import SparseRows


def subproblem(seed, degeneracy, bounded):
    random = np.random.default_rng(seed)
    size, models, terms = (int(random.integers(1, top)) for top in (25, 6, 4))
    model = np.concatenate((np.arange(models), random.integers(0, models, random.integers(40))))
    count = len(model) + terms
    slopes = random.normal(size=(count, size)) * (random.random((count, size)) < 0.6)
    value = -random.exponential(size=count)
    for cut in range(models, len(model), 2):
        if degeneracy == "duplicate":
            slopes[cut], value[cut] = slopes[model[cut]], value[model[cut]]
        elif degeneracy == "parallel":
            slopes[cut] = slopes[model[cut]] * random.choice([1.0, 2.0, -1.0])
        elif degeneracy == "zero":
            slopes[cut] = 0.0
    limit = np.where(
        random.random((2, size)) < 0.5 * bounded, random.integers(0, 2, (2, size)), np.inf
    )
    problem = master.Subproblem(
        slopes=SparseRows.from_matrix(slopes),
        ids=np.arange(count),
        value=value,
        weight=1.0 * (np.arange(count) < models),
        model=model,
        num_models=models,
        term_lower=np.zeros(terms),
        term_upper=random.choice([1.5, np.inf], terms),
        linear=random.normal(size=size),
        metric=10.0 ** random.uniform(-2, 1, size),
        lower=-limit[0],
        upper=limit[1],
    )
    return problem, slopes


def by_clarabel(problem, slopes):
    """Over the step and an epigraph variable for each model and term."""
    size, cuts, terms = slopes.shape[1], len(problem.model), len(problem.term_upper)
    total = size + problem.num_models + terms
    unit = np.eye(total)
    lifted = np.hstack((slopes, np.zeros((len(slopes), total - size))))
    rows = [(lifted[j] - unit[size + k], -problem.value[j]) for j, k in enumerate(problem.model)]
    for t, most in enumerate(problem.term_upper):
        own, j = unit[total - terms + t], cuts + t
        rows.append((-own, 0.0))
        rows.append((lifted[j] - own / most, -problem.value[j]))
    rows += [(unit[i], b) for i, b in enumerate(problem.upper) if b < np.inf]
    rows += [(-unit[i], -b) for i, b in enumerate(problem.lower) if b > -np.inf]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(np.diag(np.append(problem.metric, np.zeros(total - size)))),
        np.append(problem.linear, np.ones(total - size)),
        sparse.csc_matrix(np.array([row for row, _ in rows])),
        np.array([limit for _, limit in rows]),
        [clarabel.NonnegativeConeT(len(rows))],
        settings,
    ).solve()
    return np.array(solution.x[:size]), solution.obj_val


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("degeneracy", ["none", "duplicate", "parallel", "zero"])
def test_the_exact_finish_agrees_with_an_interior_point_solver(degeneracy, bounded):
    for seed in range(25):
        problem, slopes = subproblem(seed, degeneracy, bounded)
        step, optimum = by_clarabel(problem, slopes)

        found = master.solve(problem, lambda _: 1e-10)

        assert found.rounds < master.MAX_ROUNDS
        dual_value = found.value + found.step @ (found.slope + problem.metric * found.step / 2)
        assert dual_value == pytest.approx(optimum, rel=1e-7, abs=1e-7)
        assert found.step == pytest.approx(step, abs=2e-3)
        cuts = problem.weight[: len(problem.model)]
        assert cuts.min() >= 0
        assert np.bincount(problem.model, cuts) == pytest.approx(1.0, abs=1e-12)


def test_a_loose_gap_still_gives_weights_that_sum_to_the_aggregate():
    problem, slopes = subproblem(3, "none", bounded=True)
    found = master.solve(problem, lambda _: 0.5)
    assert found.slope == pytest.approx(problem.linear + problem.weight @ slopes)
    assert found.value == pytest.approx(problem.weight @ problem.value)


def test_a_solution_needs_no_further_round():
    problem, _ = subproblem(4, "none", bounded=True)
    assert master.solve(problem, lambda _: 1e-10).rounds > 0
    assert master.solve(problem, lambda _: 1e-9).rounds == 0


def test_newton_steps_keep_the_weights_of_cuts_that_differ_in_value_only():
    one = np.ones(1)
    face = Face(
        SparseRows.empty(1, 1),
        one.copy(),
        one / 2,
        0 * one,
        np.inf * one,
        np.zeros(1, int),
        np.array([0.5, np.inf]),
        one,
        0 * one,
        0 * one,
        -one,
        one,
    )
    newton_steps(face)
    assert (face.weight[0], face.spare[0]) == pytest.approx((1.0, 0.0))


def test_data_that_is_not_a_number_is_reported():
    problem, _ = subproblem(5, "none", bounded=False)
    problem.value[0] = np.nan
    with pytest.raises(master.MasterFailure):
        master.solve(problem, lambda _: 1e-9)
