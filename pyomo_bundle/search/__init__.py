"""Close the gap of a MIP, starting from its Lagrangian relaxation."""
