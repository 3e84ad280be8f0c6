"""Solve with HiGHS, and check what it claims."""
