"""A sparse dual simplex method for many small LPs that change only in their bounds."""
