"""Solve the blocks on Dask workers."""
