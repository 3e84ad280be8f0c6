"""A dynamic programme for a unit that is switched on and off, whatever its formulation."""
