"""Restate a problem, and map the results back."""
