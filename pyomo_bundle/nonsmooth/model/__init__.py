"""The cutting model: the stored cuts, and which of them the master gets."""
