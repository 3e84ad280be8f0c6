"""Carry what one solve learned to the next."""
