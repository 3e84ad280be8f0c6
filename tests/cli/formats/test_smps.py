"""Stock is bought at 1 before the demand is known, and at 3 in each later period."""

import random

import pyomo.environ as pyo
import pytest

from pyomo_bundle.cli.formats import stochastic
from pyomo_bundle.cli.formats.model_file import read_contents, read_model

CORE = """NAME stock
ROWS
 N cost
 L room
 G first
 G second
COLUMNS
 early cost 1 room 1
 early first 1 second 1
 late cost 3 first 1
 last cost 3 second 1
RHS
 rhs room 5 first 1
ENDATA
"""
TWO = "TIME stock\nPERIODS\n early room now\n late first soon\nENDATA\n"
THREE = TWO.replace("ENDATA", " last second later\nENDATA")
INDEPENDENT = "INDEP DISCRETE\n rhs first 2 soon 0.5\n rhs first 8 soon 0.5\n"
BLOCKS = "BLOCKS DISCRETE\n BL b soon 0.5\n rhs first 2\n BL b soon 0.5\n rhs first 8\n"
PATHS = "SCENARIOS\n SC a ROOT 0.5 soon\n rhs first 2\n SC b a 0.5 soon\n rhs first 8\n"
LATER = " rhs second 0 later 0.75\n rhs second 9 later 0.25\n"


def files(folder, time, stoch):
    for suffix, text in ("cor", CORE), ("tim", time), ("sto", f"STOCH stock\n{stoch}ENDATA\n"):
        (folder / f"stock.{suffix}").write_text(text)
    return folder / "stock.cor"


@pytest.mark.parametrize(
    ("time", "stoch", "expected"),
    [
        (TWO, INDEPENDENT, 5 + 0.5 * 3 * 3),
        (TWO, BLOCKS, 5 + 0.5 * 3 * 3),
        (TWO, PATHS, 5 + 0.5 * 3 * 3),
        (TWO, BLOCKS.replace("soon", "PERIOD2"), 5 + 0.5 * 3 * 3),
        (THREE.replace("later", "T3"), INDEPENDENT + LATER.replace("later", "P03"), 12.5),
        (TWO, INDEPENDENT.replace("DISCRETE", "DISCRETE ADD"), 5 + 0.5 * 3 * 4),
        (TWO, INDEPENDENT + " late cost 0 soon 0.75\n late cost 4 soon 0.25\n", 5.0),
        (THREE, INDEPENDENT + LATER, 5 + 0.5 * 3 * 3 + 0.25 * 3 * 4),
    ],
)
def test_the_expected_cost(tmp_path, time, stoch, expected):
    model = read_model(files(tmp_path, time, stoch))
    pyo.assert_optimal_termination(pyo.SolverFactory("bundle").solve(model))
    assert pyo.value(model.objective) == pytest.approx(expected)


def test_a_stoch_file_may_begin_with_name(tmp_path):
    path = files(tmp_path, TWO, "")
    scenarios = PATHS.replace("SCENARIOS", "SCENARIOS DISCRETE REPLACE")
    path.with_suffix(".sto").write_text(f"NAME stock\n{scenarios}ENDATA\n")
    assert pyo.SolverFactory("bundle").solve(read_model(path)).problem.upper_bound == pytest.approx(
        9.5
    )


@pytest.mark.parametrize(
    ("stoch", "message"),
    [
        (INDEPENDENT.replace("0.5", "0.4"), "line 3: the probabilities"),
        (INDEPENDENT.replace("DISCRETE", "NORMAL"), "line 2: NORMAL is not supported"),
        (INDEPENDENT.replace("soon", "never"), "line 3: period 'never'"),
        (INDEPENDENT + LATER, "the limit is 3 scenarios"),
    ],
)
def test_refusals(tmp_path, monkeypatch, stoch, message):
    monkeypatch.setattr(stochastic, "MAX_SCENARIOS", 3)
    with pytest.raises(ValueError, match=message):
        read_model(files(tmp_path, THREE, stoch))


def test_a_mangled_file_is_read_or_refused_by_name(tmp_path):
    rng, texts = random.Random(0), [INDEPENDENT + LATER, BLOCKS, PATHS]
    words = [*" ".join([*texts, THREE]).split(), "\n", ""]
    for _ in range(1000):
        both = [text.replace("\n", " \n").split(" ") for text in (THREE, rng.choice(texts))]
        parts = rng.choice(both)
        parts[rng.randrange(len(parts))] = rng.choice(words)
        try:
            assert read_contents(files(tmp_path, *map(" ".join, both))).columns
        except ValueError as error:
            assert "stock." in str(error)
