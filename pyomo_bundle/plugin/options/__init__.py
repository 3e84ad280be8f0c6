"""Gather the options from wherever Pyomo lets users give them."""
