"""Search over the linking variables: regularised Benders decomposition."""
