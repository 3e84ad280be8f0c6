import pyomo.environ as pyo
import pytest
from plugin_models import assignment, highs_optimum, solve

from examples import server_location
from pyomo_bundle import decompose, detect

CLEAN = (
    "PRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\nfits[0]\nfits[1]\nBLOCK 2\nfits[2]\nMASTERCONSS\nonce[0]\n"
)


def blocks(model, path):
    decompose(model, path)
    found = solve(model).bundle.decomposition
    return [[row.name for row in block.constraints] for block in found.blocks], len(found.coupling)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.lower().encode(),
        CLEAN.upper().encode(),
        ("\\ é\n" + CLEAN.replace("\n", " \\ a note\n\n\t")).encode("cp1252"),
        CLEAN.rstrip().encode(),
    ],
)
def test_untidy_files_read_like_a_clean_one(data, tmp_path):
    (path := tmp_path / "a.dec").write_bytes(data)
    assert blocks(assignment(), path) == ([["fits[0]", "fits[1]"], ["fits[2]"]], 6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fits[2]", "fit[2]", r"line 9: .*no row 'fit\[2\]'.*nearest name is 'fits\[2\]'"),
        ("fits[2]", "fits[0]", "line 9: .*already in line 6"),
        ("fits[1]", "fits[0]", "line 7: .*already in line 6"),
        ("BLOCK 2", "BLOCK two", "line 8: a whole number"),
        ("BLOCK 2", "BLOCK 3", "line 8: there is no block 3"),
        (CLEAN[CLEAN.index("BLOCK 2") :], "", "cut short"),
        (CLEAN, "", "lists no block"),
    ],
)
def test_faults_are_given_with_their_line(old, new, message, tmp_path):
    (path := tmp_path / "a.dec").write_text(CLEAN.replace(old, new))
    with pytest.raises(ValueError, match=message):
        decompose(assignment(), path)


@pytest.mark.parametrize(
    "build", [assignment, lambda: server_location.build(server_location.generate(3, 8, 4))]
)
def test_a_written_file_reads_back(build, tmp_path):
    model, path = build(), tmp_path / "a.dec"
    written = detect(model)[0]
    written.write(path)
    decompose(model := build(), path)
    results = solve(model)
    pyo.assert_optimal_termination(results)
    assert results.problem.upper_bound == pytest.approx(highs_optimum(build()), rel=1e-4)
    for part in "blocks", "coupling", "linking":
        assert len(getattr(results.bundle.decomposition, part)) == len(getattr(written, part))
