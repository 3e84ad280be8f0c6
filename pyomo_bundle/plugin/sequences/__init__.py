"""Options that take several solves. Nothing here runs unless one of them is given."""
