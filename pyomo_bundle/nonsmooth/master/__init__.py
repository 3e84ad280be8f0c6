"""Solve the bundle subproblem, which gives the next point."""
