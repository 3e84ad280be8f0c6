"""Separable convex problems with linear constraints."""
