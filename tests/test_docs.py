"""The manual's code runs, its links lead somewhere, and it lists what the code accepts."""

import gzip
import re
import shlex
from pathlib import Path

import matplotlib
import pyomo.environ as pyo
import pytest

from pyomo_bundle.cli.arguments import parser
from pyomo_bundle.cli.main import main
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS, SCALINGS
from pyomo_bundle.plugin.options.resolve import FIELDS

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    str(p.relative_to(ROOT)): p.read_text()
    for p in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))
}
SNIPPET = re.compile(r"(?<!PyPSA -->\n)```python\n(.*?)```", re.DOTALL)


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    exec(SNIPPET.search(PAGES["docs/index.md"])[1], names := {})
    return names["model"]


@pytest.mark.parametrize("page", sorted(page for page in PAGES if SNIPPET.search(PAGES[page])))
def test_the_code_runs(page, model):
    is_whole = page == "README.md" or "tutorials" in page
    names = {"__name__": "__main__"} | ({} if is_whole else {"pyo": pyo, "model": model})
    for snippet in SNIPPET.findall(PAGES[page]):
        exec(snippet, names)
    if Path(page).stem in ("round", "clusters-and-oracles", "resume"):
        found = pyo.value(names["model"].cost)
        pyo.SolverFactory("highs").solve(names["model"])
        assert found == pytest.approx(pyo.value(names["model"].cost))


def test_the_commands_run(model):
    model.write("model.mps")
    Path("model.mps.gz").write_bytes(gzip.compress(Path("model.mps").read_bytes()))
    commands = re.findall(r"^pyomo-bundle (.*)", PAGES["docs/reference/command.md"], re.MULTILINE)
    assert [main(shlex.split(command)) for command in commands] == [0, 0]


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_flag_is_documented(capsys):
    with pytest.raises(SystemExit):
        parser().parse_args(["solve", "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) - {"--help"}
    assert flags == set(re.findall(r"`(--[a-z-]+)", PAGES["docs/reference/command.md"]))


def test_the_options_and_their_defaults_are_those_of_the_code():
    page = PAGES["docs/reference/options.md"]
    tables = page[: page.index("## HiGHS's options")]
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", tables, re.MULTILINE))
    assert listed.keys() == FIELDS.keys() - {"highs_options", "solve_relaxation"}
    assert all(f'`"{name}"`' in tables for name in (*METHODS, *SCALINGS))
    for name, text in listed.items():
        if default := FIELDS[name].default_factory():
            assert text == "1e-6" if default == 1e-6 else str(default) in text
