import logging
import signal

import pyomo.environ as pyo
import pytest

from pyomo_bundle.compiling import background
from pyomo_bundle.compiling.ahead import all_kernels, signature_of

# With an empty cache, HiGHS would otherwise stand in for the kernels that are to be tested.
background.give_up()
# A job that a shell starts in the background ignores Ctrl-C, and some tests wait for it.
signal.signal(signal.SIGINT, signal.default_int_handler)

if "highs" not in pyo.SolverFactory:  # the reference solver has another name in Pyomo 6.9.1
    pyo.SolverFactory.register("highs")(pyo.SolverFactory.get_class("appsi_highs"))


@pytest.fixture(autouse=True)
def no_hidden_crash(request, caplog):
    """A fallback must not hide an internal error, unless the test has caused one."""
    with caplog.at_level(logging.DEBUG, "pyomo_bundle.crashes"):
        yield
    crashes = [each for each in caplog.get_records("call") if each.name == "pyomo_bundle.crashes"]
    assert not crashes or request.node.get_closest_marker("crashes"), crashes[0].exc_text


@pytest.fixture(autouse=True, scope="session")
def kernels_are_called_as_annotated():
    """Otherwise `pyomo-bundle compile` would leave some of the compiling to a solve."""
    yield
    for kernel in all_kernels():
        used = getattr(kernel._dispatcher, "signatures", ())
        assert set(used) <= {signature_of(kernel)}, kernel.__name__
