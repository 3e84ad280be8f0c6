"""All that knows Pyomo."""

from pyomo.common import dependencies

# Pyomo answers the first import of SciPy by importing scipy.stats and more, which takes longer than
# a small solve. Without this callback it does so when it first uses SciPy itself.
getattr(dependencies.DeferredImportCallbackFinder, "_callbacks", {}).pop("scipy", None)
