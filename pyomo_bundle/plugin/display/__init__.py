"""Pictures, and tables for notebooks."""
