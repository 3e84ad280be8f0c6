"""A model's block structure in the user's terms: annotated, detected or read from a file."""
