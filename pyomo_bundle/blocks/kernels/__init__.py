"""Exact compiled solvers for blocks of a known shape."""
