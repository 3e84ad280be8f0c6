"""The model files that the command reads."""
