"""Decide what runs when."""
