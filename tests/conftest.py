from pyomo_bundle.compiling import background

# With an empty cache, HiGHS would otherwise stand in for the kernels that are to be tested.
background.give_up()
