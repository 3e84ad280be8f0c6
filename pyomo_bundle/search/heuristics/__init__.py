"""Tactics that look for better solutions."""
