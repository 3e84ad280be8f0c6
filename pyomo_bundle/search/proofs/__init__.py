"""Tactics that raise the bound."""
