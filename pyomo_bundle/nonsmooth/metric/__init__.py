"""The proximal term: its weight and its dynamic scaling."""
