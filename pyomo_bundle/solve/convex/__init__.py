"""Convex costs, as a series of linear problems."""
