import pyomo.environ as pyo

from pyomo_bundle.compiling import background

# With an empty cache, HiGHS would otherwise stand in for the kernels that are to be tested.
background.give_up()

if "highs" not in pyo.SolverFactory:  # the reference solver has another name in Pyomo 6.9.1
    pyo.SolverFactory.register("highs")(pyo.SolverFactory.get_class("appsi_highs"))
