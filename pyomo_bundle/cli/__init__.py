"""The command `pyomo-bundle`."""
