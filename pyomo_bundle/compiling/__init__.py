"""Kernels, which Numba compiles when they are first needed."""
