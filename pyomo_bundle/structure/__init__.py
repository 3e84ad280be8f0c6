"""The problem as arrays, its block structure, and rewrites of it."""
