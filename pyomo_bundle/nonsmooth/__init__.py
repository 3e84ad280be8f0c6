"""Minimise a sum of convex functions given by oracles."""
