import gc
import sys

import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from plugin_models import assignment, highs_optimum, solve

from pyomo_bundle import decompose, detect


def test_the_matrix_is_drawn(tmp_path):
    ax = solve(assignment()).bundle.decomposition.plot(Figure().subplots())
    ax.figure.savefig(tmp_path / "matrix.png")
    assert ax.images and "3 blocks" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_curves_end_at_the_optimum(sense):
    ax = solve(assignment(sense)).bundle.plot(Figure().subplots())
    ends = [line.get_ydata()[-1] for line in ax.lines]
    assert ends == pytest.approx([highs_optimum(assignment(sense))] * 2, rel=1e-4)


def test_names_stay_text_in_a_notebook(tmp_path):
    model, name = assignment(), "<b>$\\a$&"
    rows = model.once
    model.del_component(rows)
    model.add_component(name, rows)
    decompose(model, coupling=[rows])
    results = solve(model).bundle
    for shown in results, results.decomposition:
        assert "<b>" not in shown._repr_html_()
        shown.plot(Figure().subplots()).figure.savefig(tmp_path / "picture.png")
    assert "&lt;b&gt;" in results.decomposition._repr_html_()


def test_a_decomposition_keeps_its_names_after_the_model_is_dropped():
    found = detect(assignment())[0]
    gc.collect()
    assert "(once)" in found._repr_html_()


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=r"pyomo-bundle\[plot\]"):
        solve(assignment()).bundle.plot()
