"""Convex costs, and the tangents that stand in for them."""
