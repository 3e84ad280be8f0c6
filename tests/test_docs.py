"""The code in the README and in the page on rounding runs as it stands."""

import re
from pathlib import Path

import pyomo.environ as pyo
import pytest

from examples import generalized_assignment

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("page", ["README.md", "docs/rounding.md"])
def test_the_code_ends_with_the_optimum_in_the_model(page):
    names = {
        "pyo": pyo,
        "model": generalized_assignment.build(generalized_assignment.generate(3, 9)),
    }
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert snippets
    for snippet in snippets:
        exec(snippet, names)
    found = pyo.value(names["model"].cost)
    pyo.SolverFactory("highs").solve(names["model"])
    assert found == pytest.approx(pyo.value(names["model"].cost))
