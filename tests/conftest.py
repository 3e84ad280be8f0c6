import logging

import pyomo.environ as pyo
import pytest

from pyomo_bundle.compiling import background

# With an empty cache, HiGHS would otherwise stand in for the kernels that are to be tested.
background.give_up()

if "highs" not in pyo.SolverFactory:  # the reference solver has another name in Pyomo 6.9.1
    pyo.SolverFactory.register("highs")(pyo.SolverFactory.get_class("appsi_highs"))


@pytest.fixture(autouse=True)
def no_hidden_crash(request, caplog):
    """A fallback must not hide an internal error, unless the test has caused one."""
    with caplog.at_level(logging.DEBUG, "pyomo_bundle.crashes"):
        yield
    crashes = [each for each in caplog.get_records("call") if each.name == "pyomo_bundle.crashes"]
    assert not crashes or request.node.get_closest_marker("crashes"), crashes[0].exc_text
