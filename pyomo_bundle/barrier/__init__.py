"""A barrier method whose Newton systems are solved block by block."""
