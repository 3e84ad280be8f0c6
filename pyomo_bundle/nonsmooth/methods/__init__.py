"""The methods, which differ in where they evaluate next."""
