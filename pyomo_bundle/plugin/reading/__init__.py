"""Turn a Pyomo model into arrays."""
