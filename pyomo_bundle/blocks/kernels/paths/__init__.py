"""Blocks that are one path with resources, such as a vehicle's route."""
