"""Workers that raise the bound."""
