"""A sparse dual simplex method for many small LPs that are solved over and over."""
