"""Benchmarks on public instances. Run them as modules, from the root of the repository."""
