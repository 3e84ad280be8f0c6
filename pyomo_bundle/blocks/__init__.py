"""Minimise a linear cost over one block, and over all of them."""
