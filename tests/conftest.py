import pytest

from pyomo_bundle.solve import plan as engine


@pytest.fixture
def unaided(monkeypatch):
    """Keep HiGHS off the whole model, so that the decomposition must do all the work."""
    monkeypatch.setattr(engine, "HIGHS_PATIENCE", 1e9)
