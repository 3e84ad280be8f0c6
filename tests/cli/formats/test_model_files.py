"""Each file's optimum is worked out by hand, or is that of the model that was written."""

import bz2
import gzip
import lzma
import random
import re

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from plugin_models import assignment, highs_optimum, production

from pyomo_bundle.cli.formats import lp_plain, text
from pyomo_bundle.cli.formats.model_file import read_contents, read_model
from pyomo_bundle.silent_highs import SilentHighs


def lp(objective="max\n x", rows=" c: x <= 4.5", rest=""):
    return f"{objective}\nsubject to\n{rows}\n{rest}\nend\n"


def mps(head="", kind="L", rest="", columns=" x cost -1 c 1", sides=" rhs c 4.5"):
    rows = f"ROWS\n N cost\n {kind} c\n"
    return f"NAME t\n{head}\n{rows}COLUMNS\n{columns}\nRHS\n{sides}\n{rest}\nENDATA\n"


INTEGER = " m 'MARKER' 'INTORG'\n x cost -1 c 1\n m 'MARKER' 'INTEND'"
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
LP_FILES = {
    "constant on the left": (lp(rows=" c: x + 2 <= 4.5"), 2.5),
    "constant in the objective": (lp("Maximize\n obj: 2 x - 3"), 6),
    "constant as GLPK writes it": (lp("max\n x\n\\* constant term = 7 *\\"), 11.5),
    "repeated variable": (lp(rows=" c: x + 2 x <= 6"), 2),
    "two-sided row": (lp("min\n x", " c: 2 <= x + 1 <= 9"), 1),
    "no spaces": (lp("max\n 2x+1e1y", "c:x+y=<3"), 30),
    "row over two lines": (lp(rows=" c: x\n + x\n <= 5"), 2.5),
    "names with brackets": (lp("max\n x[0,1]", " c[2]: x[0,1] <= 3"), 3),
    "names like keywords": (lp("max\n bin + end", " st: bin + 2 end <= 3"), 3),
    "names like numbers": (lp("max\n inflow + e1", " c: 2 inflow + 2 e1 <= 3"), 1.5),
    "general": (lp(rest="generals\n x"), 4),
    "binary": (lp(rest="binaries\n x"), 1),
    "free": (lp("min\n x", " c: x >= -3", "bounds\n x free"), -3),
    "fixed": (lp(rest="bounds\n x = 2"), 2),
    "huge bound": (lp("min\n x", " c: x >= -3", "bounds\n -1e30 <= x <= +inf"), -3),
    "huge right side": (lp(rows=" c: x <= 4\n d: x <= 1e30"), 4),
    "rows of one name": (lp("max\n x + y", " c: x <= 2\n c: y <= 3\n c: x + y <= 9"), 5),
    "free after an upper bound": (lp(rest="bounds\n x <= 3\n x Free"), 3),
    "operators in Gurobi's names": (GUROBI + lp("max\n a-b - 2 a+b", " c-1: a-b - a+b <= 3"), 3),
    "lazy rows": (lp(rest="lazy constraints\n d: x <= 2"), 2),
    "square": (lp("min\n -4 x + [ 2 x ^ 2 ] / 2"), -4),
}
MPS_FILES = {
    "plain": (mps(), -4.5),
    "sense on one line": (mps("OBJSENSE MAX"), 0),
    "sense on two lines": (mps("OBJSENSE\n    MAXIMIZE"), 0),
    "sense as PuLP writes it": ("*SENSE:Maximize\n" + mps(), 0),
    "costs of PuLP 3": ("*SENSE:Maximize\n" + mps(columns=" x cost 2.000000000000e+00 c 1"), 9),
    "costs of PuLP 4": ("*SENSE:Maximize\n" + mps(columns=" x cost -2.000000000000e0 c 1"), 9),
    "named objective": (mps("OBJNAME\n cost").replace("ROWS\n", "ROWS\n N other\n"), -4.5),
    "constant": (mps(sides=" rhs c 4.5 cost 10"), -14.5),
    "range above": (mps(kind="G", rest="RANGES\n r c -2"), -6.5),
    "range below": (mps("OBJSENSE MAX", rest="RANGES\n r c 2"), -2.5),
    "positive range of an equation": (mps(kind="E", rest="RANGES\n r c 2"), -6.5),
    "negative range of an equation": (mps("OBJSENSE MAX", "E", "RANGES\n r c -2"), -2.5),
    "negative upper bound": (mps(rest="BOUNDS\n UP b x -2"), 2),
    "marked without bounds": (mps(columns=INTEGER), -1),
    "marked with a lower bound": (mps(columns=INTEGER, rest="BOUNDS\n LI b x 0"), -4),
    "huge integer bound": (mps(rest="BOUNDS\n UI b x 10E20"), -4),
    "binary": (mps(rest="BOUNDS\n BV b x"), -1),
    "fixed": (mps(rest="BOUNDS\n FX b x 3"), -3),
    "column only in the bounds": (mps(rest="BOUNDS\n UI b spare 3\n FR b other"), -4.5),
    "no lower bound": (mps("OBJSENSE MAX", "G", "BOUNDS\n MI b x", sides=" rhs c -2"), 2),
    "square": (mps(rest="QUADOBJ\n x x 1"), -0.5),
}
REFUSED = [
    ("lp", lp(rest="sos\n s: S3:: x:1"), "line 6: .*"),
    ("lp", lp(rest="semi-continuous\n x"), "line 5: semi-continuous"),
    ("lp", lp(rows=" c: b = 1 -> x <= 2"), "line 4: this is an indicator"),
    ("lp", lp(rows=" c: [ x ^ 2 ] <= 2"), "line 4: this row is quadratic"),
    ("lp", lp(rows=" c: x <= 2 y"), "line 4: only a number"),
    ("lp", lp()[:-4], "cut short"),
    ("mps", mps()[:-7], "cut short"),
    ("mps", mps(columns=" x cost -1 d 1"), "line 7: row 'd'"),
    ("mps", mps(columns=" x c 2 c 1"), "line 7: this column already"),
    ("mps", mps(columns=" x c 1,5"), "line 7: '1,5' is not a number"),
    ("mps", mps(sides=" one c 1\n two c 2"), "line 10: RHS has the sets"),
    ("mps", mps(rest="BOUNDS\n SC b x 3"), "line 11: semi-continuous"),
]
FILES = [
    pytest.param(suffix, *case, id=f"{suffix}: {name}")
    for suffix, cases in (("lp", LP_FILES), ("mps", MPS_FILES))
    for name, case in cases.items()
]


def saved(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def optimum(path):
    results = pyo.SolverFactory("bundle").solve(model := read_model(path))
    pyo.assert_optimal_termination(results)
    return pyo.value(model.objective)


@pytest.mark.parametrize(("suffix", "content", "expected"), FILES)
def test_each_part_of_a_format(tmp_path, suffix, content, expected):
    assert optimum(saved(tmp_path, f"m.{suffix}", content)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("suffix", "content", "message"), REFUSED)
def test_a_refusal_gives_the_line_and_the_cause(tmp_path, suffix, content, message):
    with pytest.raises(ValueError, match=message):
        read_model(saved(tmp_path, f"m.{suffix}", content))


def rewritten_by_scip(source, target):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(source))
    scip.writeProblem(str(target), verbose=False)


def rewritten_by_highs(source, target):
    highs = SilentHighs()
    highs.readModel(str(source))
    highs.writeModel(str(target))


@pytest.mark.parametrize("rewrite", [None, rewritten_by_scip, rewritten_by_highs])
@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("build", [assignment, production])
def test_files_of_other_writers(tmp_path, build, suffix, rewrite):
    model, path = build(pyo.maximize), tmp_path / f"m.{suffix}"
    model.write(str(tmp_path / "source.lp" if rewrite else path))
    if rewrite:
        rewrite(tmp_path / "source.lp", path)
    assert optimum(path) == pytest.approx(highs_optimum(model))


@pytest.mark.parametrize(("ending", "packer"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_packed_files(tmp_path, monkeypatch, ending, packer):
    packed = packer.compress(mps().encode())
    whole = saved(tmp_path, f"m.mps.{ending}", packed)
    assert optimum(whole) == -4.5
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_model(saved(tmp_path, f"cut.mps.{ending}", packed[:-12]))
    monkeypatch.setattr(text, "MAX_BYTES", 20)
    with pytest.raises(ValueError, match="the limit"):
        read_model(whole)


@pytest.mark.parametrize(("suffix", "cases"), [("lp", LP_FILES), ("mps", MPS_FILES)])
def test_a_mangled_file_is_refused_or_gives_sound_arrays(tmp_path, suffix, cases):
    rng, texts = random.Random(0), [content for content, _ in cases.values()]
    words = [*" ".join(texts).split(), "\n", "", "nan", "1e999", "-", "\0", "é", "$"]
    for _ in range(1500):
        parts = rng.choice(texts).replace("\n", " \n").split(" ")
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(parts))
            parts[place : place + rng.randint(0, 1)] = [rng.choice(words)]
        try:
            problem = read_contents(saved(tmp_path, f"m.{suffix}", " ".join(parts))).problem
        except ValueError as error:
            assert f"m.{suffix}" in str(error)
        else:
            assert np.isfinite([*problem.cost, *problem.matrix.data, problem.offset]).all()
            assert not np.isnan([*problem.lower, *problem.row_lower, *problem.row_upper]).any()


def test_plain_lines_mean_what_their_tokens_do(tmp_path, monkeypatch):
    def outcome(path):
        try:
            found = read_contents(path)
        except ValueError:
            return None
        problem = found.problem
        arrays = problem.matrix.toarray(), problem.row_lower, problem.row_upper, *problem.bounds
        return found.rows, found.columns, [array.tolist() for array in arrays]

    rng, paths = random.Random(0), []
    whole = lp(rows=" c: 2 x - y + 1e-1 e1 <= 4\n d: -3 y +1 x >= -2", rest="bounds\n 1 <= x <= 3")
    words = [*whole.split(), "\n", "", "inf", "1e30", "2x", "+y", "-.5", "=", "\n y >= 1\n", "1e+2"]
    for number in range(1500):
        parts = whole.replace("\n", " \n ").split(" ")
        for _ in range(rng.randint(0, 2)):
            parts[rng.randrange(len(parts))] = rng.choice(words)
        paths.append(saved(tmp_path, f"{number}.lp", " ".join(parts)))
    quick = list(map(outcome, paths))
    for name in "ROW", "BOUND":
        monkeypatch.setattr(lp_plain, name, re.compile("(?!)"))
    assert quick == list(map(outcome, paths))
    assert sum(map(bool, quick)) > 500


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_names_survive_each_encoding(tmp_path, encoding):
    content = GUROBI + lp("max\n größe-€", " café: größe-€ <= 2")
    found = read_contents(saved(tmp_path, "m.lp", content.encode(encoding)))
    assert (found.rows, found.columns) == (["café"], ["größe-€"])
