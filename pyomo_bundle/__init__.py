"""A decomposition solver for Pyomo."""
