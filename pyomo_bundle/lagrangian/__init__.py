"""The dual function, its valid bounds and its primal aggregates."""
